"""The section that carries the surgical plan to the new anatomy."""

from __future__ import annotations

import qt
import slicer.util
from slicer.i18n import tr as _

from brainshift.core.errors import InputError
from brainshift.panels import bound
from brainshift.panels.controls import Form
from brainshift.panels.panel import Panel
from brainshift.panels.results import chosen_run
from brainshift.scene import plan
from brainshift.scene.mrml import Node


def add_planning(panel: Panel) -> None:
    settings, form = panel.settings, Form(panel.layout, _("Plan"), folded=True)

    def check() -> None:
        chosen_run(panel).checked_folder()
        if not settings.nodes("plan"):
            raise InputError(_("Tick what to carry."))
        plan.check_preoperative(chosen_run(panel), settings.nodes("plan"), settings.allow_different_patients)

    def update() -> None:
        run = chosen_run(panel)
        question = _("This result FAILED its checks, and must not be used. Carry the plan with it all the same?")
        if run.verdict == "failed" and not slicer.util.confirmOkCancelDisplay(question, textFormat=qt.Qt.PlainText):
            return
        job = panel.logic.start_update_plan(
            run,
            settings.nodes("plan"),
            inverse=settings.value("plan_inverse", False),
            allow_different_patients=settings.allow_different_patients,
        )
        panel.start(job, _("Starting"), lambda copies: "\n".join([*_outcome(copies), *job.warnings]))

    tip = _("Scans, segmentations, points, trajectories, surfaces and tracts. Each gets an updated copy.")
    form.add(bound.node_list(panel, "plan", lambda: plan.plan_nodes(panel.scene)), _("Carry:"), tip)
    form.add(bound.flag_box(panel, "plan_inverse", _("Back, from the current scan to the pre-operative")))
    button = form.add(panel.button("update_plan", _("Update plan"), tip, update))
    form.add(panel.gate(button, check))
    panel.refreshers.append(lambda: form.box.setVisible(settings.run() is not None))


def _outcome(copies: list[Node]) -> list[str]:
    lines = []
    for copy in copies:
        lines.append(_("Added {name}.").format(name=copy.GetName()))
        if flags := plan.flagged(copy):
            lines.append(_("Do not rely on these of its points: {flags}.").format(flags=flags))
    return lines
