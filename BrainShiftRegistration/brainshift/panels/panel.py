"""What every panel does: it follows the scene, runs one job at a time, and says what happened."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import qt
import slicer
import slicer.util
from slicer.i18n import tr as _

from brainshift.core.about import DISCLAIMER
from brainshift.core.captions import VERDICT_MEANINGS
from brainshift.core.errors import BrainShiftError
from brainshift.panels import controls
from brainshift.panels.controls import Layout, Widget
from brainshift.scene.logic import Job, Logic, Run
from brainshift.scene.mrml import Node
from brainshift.scene.settings import Settings

_T = TypeVar("_T")
_POLL_MS = 100


class Panel:
    """Controls write to `settings`, and `refresh` makes them show it. Each section adds its part to `refreshers`."""

    def __init__(self, layout: Layout, logic: Logic) -> None:
        self.layout, self.logic, self.scene = layout, logic, logic.scene
        self.settings = Settings(self.scene)
        self.refreshers: list[Callable[[], None]] = []
        self.job: Job[Any] | None = None
        self._done: Callable[[Any], str] = str
        self._if_cancelled = ""
        self._active = self._refreshing = False
        self._watched: list[tuple[Any, int]] = []
        self._poller, self._deferred = qt.QTimer(), qt.QTimer()
        self._poller.interval = _POLL_MS
        self._poller.connect("timeout()", self._poll)
        self._deferred.setSingleShot(True)
        self._deferred.connect("timeout()", self.refresh)
        self._bar = qt.QProgressBar()
        self._bar.objectName = "progress"
        self._cancel = controls.button("cancel", _("Cancel"), _("Stop the work and leave nothing behind."), self.cancel)
        self._progress = controls.side_by_side(self._bar, self._cancel)
        self._status = controls.label(name="status")

    def add_status(self) -> None:
        """Where progress and messages appear."""
        self.layout.addWidget(self._progress)
        self.layout.addWidget(self._status)
        self._status.hide()

    def finish_layout(self) -> None:
        self.layout.addStretch(1)
        self.layout.addWidget(controls.label(DISCLAIMER))

    def enter(self) -> None:
        self._active = True
        self.refresh()

    def exit(self) -> None:
        """A job goes on while the user is in another module."""
        self._active = False
        self._unwatch()

    def cleanup(self) -> None:
        self.exit()
        self.cancel()
        self._deferred.stop()

    def refresh(self) -> None:
        if not self._active or self._refreshing or self.scene.IsBatchProcessing():
            return
        self._refreshing = True
        try:
            self._unwatch()
            scene = self.scene
            self.watch(scene, scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent)
            holder = self.settings.parameter_node
            events = (holder.ReferenceAddedEvent, holder.ReferenceModifiedEvent, holder.ReferenceRemovedEvent)
            self.watch(holder, "ModifiedEvent", *events)
            self._progress.setVisible(self.job is not None)
            for refresher in self.refreshers:
                refresher()
        finally:
            self._refreshing = False

    def watch(self, node: Node, *events: int | str) -> None:
        """Refresh after any of these events, until the next refresh."""
        self._watched += [(node, node.AddObserver(event, lambda *_: self._deferred.start(0))) for event in events]

    def editing(self, change: Callable[..., object]) -> Callable[..., None]:
        """For a control's signal. Controls also signal when we set them, and while a scene closes or loads."""

        def edited(*values: Any) -> None:
            if self._active and not self._refreshing and not self.scene.IsBatchProcessing():
                self.attempt(lambda: change(*values))

        return edited

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what the user asked; a failure is shown, never only logged."""
        try:
            action()
        except Exception as error:
            expected = isinstance(error, BrainShiftError | OSError)
            if not expected:
                logging.exception("A Brain Shift panel failed.")
            message = str(error) if expected else f"{type(error).__name__}: {error}"
            self.tell(message, failed=True)
            self.refresh()
            slicer.util.errorDisplay(message, textFormat=qt.Qt.PlainText)
        self.refresh()

    def button(self, name: str, text: str, tip: str, action: Callable[[], object]) -> Widget:
        return controls.button(name, text, tip, lambda: self.attempt(action))

    def gate(self, button: Widget, check: Callable[[], object]) -> Widget:
        """Disable a button while `check` raises, and return the label that gives the reason."""
        reason = controls.label(name=f"{button.objectName}_reason")
        reason.styleSheet = "font-style: italic"

        def refresh() -> None:
            try:
                check()
                problem = "" if self.logic.installed else _("Install the packages first.")
            except BrainShiftError as error:
                problem = str(error)
            controls.say(reason, problem)
            button.enabled = not problem and self.job is None

        self.refreshers.append(refresh)
        return reason

    def start(self, job: Job[_T], stage: str, done: Callable[[_T], str], if_cancelled: str = "") -> None:
        """`done` takes the job's result and returns what to tell the user."""
        self._if_cancelled = if_cancelled or _("Cancelled.")
        self.job, self._done, job.stage = job, done, stage
        self.tell("")
        self._show_progress(job)
        self._poller.start()

    def cancel(self) -> None:
        if self.job is not None:
            self.job.cancel()
            self._poll()

    def tell(self, message: str, *, failed: bool = False) -> None:
        self._status.styleSheet = "color: #d02020; font-weight: bold" if failed else ""
        controls.say(self._status, message)

    def adopt(self, run: Run) -> str:
        """Make a new run the one that the panels show. A doubtful verdict must be acknowledged."""
        self.settings.set_node("run", run.node)
        self.refresh()
        if run.verdict != "ok":
            display = slicer.util.errorDisplay if run.verdict == "failed" else slicer.util.warningDisplay
            words = [f"{run.verdict.upper()}. {VERDICT_MEANINGS[run.verdict]}", *run.warnings]
            display("\n\n".join(words), windowTitle=_("Brain shift verdict"), textFormat=qt.Qt.PlainText)
        return ""

    def _poll(self) -> None:
        job = self.job
        if job is None:
            return
        if job.working():
            self._show_progress(job)
            return
        self._poller.stop()
        self.job = None

        def finish() -> None:
            job.poll()
            self.tell(self._if_cancelled if job.cancelled else self._done(job.result))

        self._bar.format = _("Loading the result")
        self._bar.repaint()
        self.attempt(finish)

    def _show_progress(self, job: Job[Any]) -> None:
        # pip reports no fraction, and a busy bar shows no text, so the bar just waits at zero.
        self._bar.value = round(100 * job.fraction)
        self._bar.format = f"{job.stage}  %p%" if job.fraction else job.stage

    def _unwatch(self) -> None:
        for node, observer in self._watched:
            node.RemoveObserver(observer)
        self._watched = []
