"""The sections from the choice of scans to the Register button."""

from __future__ import annotations

from pathlib import Path

from slicer.i18n import tr as _

from brainshift.methods import DEFAULT_METHOD, METHOD_NAMES, find_method
from brainshift.panels import bound, controls
from brainshift.panels.controls import Choice, Form
from brainshift.panels.installing import add_download
from brainshift.panels.panel import Panel
from brainshift.scene import landmarks
from brainshift.scene.inputs import Inputs

_VOLUME = "vtkMRMLScalarVolumeNode"
_POINTS = "vtkMRMLMarkupsFiducialNode"


class Registering:
    """With no `method`, the user chooses one, and it runs with its defaults."""

    def __init__(self, panel: Panel, method: str | None) -> None:
        self._panel, self._settings, self._own_method = panel, panel.settings, method

    @property
    def method(self) -> str:
        return self._own_method or str(self._settings.value("method", DEFAULT_METHOD))

    def add_scans(self) -> None:
        panel, form = self._panel, Form(self._panel.layout, _("Scans"))
        form.add(
            bound.node_box(panel, "moving", _VOLUME), _("Pre-operative scan:"), _("The scan of the plan (moving).")
        )
        form.add(
            bound.node_box(panel, "fixed", _VOLUME), _("Current scan:"), _("Taken during or after surgery (fixed).")
        )
        tip = _("Optional: a segment of the pre-operative scan.")
        form.add(bound.mask_box(panel, "moving_brain", _("Find it automatically")), _("Brain:"), tip)
        form.add(bound.mask_box(panel, "moving_tumour", _("None")), _("Tumour:"), tip)
        if self._own_method is None:
            self._add_method(form)
        self._add_override(form)
        sample_tip = _("A real brain with simulated surgery. Nothing is downloaded.")
        sample = panel.button("load_sample", _("Load sample"), sample_tip, self._load_sample)
        opening = panel.button("open_result", _("Open result folder…"), _("Show an earlier result."), self._open)
        form.add(controls.side_by_side(sample, opening))

    def add_preparation(self) -> None:
        panel, form = self._panel, Form(self._panel.layout, _("Before surgery"), folded=True)
        tip = _("Does all that needs only the pre-operative scan, so that registration in theatre is quicker.")
        prepare = form.add(panel.button("prepare", _("Prepare…"), tip, self._prepare))
        form.add(panel.gate(prepare, self._check_preparation))
        folder = bound.folder_box(panel, "prepared", _("None"), lambda: f"{self.method}.prepared")
        form.add(folder, _("Prepared folder:"), _("Register uses it. Clear this box to register without it."))
        add_download(panel, form)

    def add_guidance(self) -> None:
        panel, form = self._panel, Form(self._panel.layout, _("Corrections"), folded=True)
        count = controls.label(name="landmark_count")
        marks = controls.side_by_side(
            panel.button("mark_moving", _("Mark in pre-operative scan"), "", lambda: self._mark("moving")),
            panel.button("mark_fixed", _("Mark in current scan"), "", lambda: self._mark("fixed")),
        )
        how = _("Where the result is wrong, mark the same anatomy in each scan, and register again.")
        cavity_tip, initial_tip = _("A segment of the current scan."), _("An earlier result for these two scans.")
        rows = {
            "landmarks": [
                form.add(controls.label(how)),
                form.add(marks),
                form.add(bound.node_box(panel, "moving_landmarks", _POINTS), _("Pre-operative points:")),
                form.add(bound.node_box(panel, "fixed_landmarks", _POINTS), _("Current points:")),
                form.add(count),
            ],
            "fixed_cavity": [form.add(bound.mask_box(panel, "fixed_cavity", _("None")), _("Cavity:"), cavity_tip)],
            "initial": [form.add(bound.run_box(panel, "initial"), _("Start from:"), initial_tip)],
        }

        def refresh() -> None:
            takes = find_method(self.method).takes
            form.box.setVisible(any(name in takes for name in rows))
            for name, widgets in rows.items():
                for widget in widgets:
                    form.show_row(widget, name in takes)
            for points in filter(None, (self._settings.node(f"{side}_landmarks") for side in ("fixed", "moving"))):
                panel.watch(points, points.PointPositionDefinedEvent, points.PointRemovedEvent)
            count.text = _("Pairs marked: {count}").format(count=landmarks.pair_count(self._settings))

        panel.refreshers.append(refresh)

    def add_button(self, text: str) -> None:
        panel = self._panel
        button = panel.button(
            "register", text, _("Register the pre-operative scan to the current one."), self._register
        )
        button.minimumHeight = 36
        button.styleSheet = "font-weight: bold"
        using = controls.label(name="using")
        for widget in (button, panel.gate(button, lambda: self._inputs().check()), using):
            panel.layout.addWidget(widget)

        def refresh() -> None:
            # These are set in folded sections, and must not act unseen.
            titles = {
                "prepared": _("the prepared folder"),
                "landmarks": _("the landmarks"),
                "fixed_cavity": _("the cavity"),
                "initial": _("an earlier result"),
            }
            inputs = self._inputs()
            used = ", ".join(title for name, title in titles.items() if getattr(inputs, name))
            controls.say(using, used and _("Also uses {used}.").format(used=used))

        panel.refreshers.append(refresh)

    def _add_method(self, form: Form) -> None:
        choice = Choice("method", self._panel.editing(lambda name: self._settings.set_value("method", name)))
        form.add(choice.widget, _("Method:"))

        def refresh() -> None:
            choice.show([(find_method(name).title, name) for name in METHOD_NAMES], self.method)
            choice.widget.toolTip = find_method(self.method).summary

        self._panel.refreshers.append(refresh)

    def _add_override(self, form: Form) -> None:
        def allow(on: bool) -> None:
            self._settings.allow_different_patients = on

        text = _("The patient IDs differ, but this is one patient")
        box = form.add(controls.check_box("same_patient", text, self._panel.editing(allow)))
        box.styleSheet = "color: #d02020; font-weight: bold"

        def refresh() -> None:
            box.setVisible(self._settings.patients_differ)
            box.checked = self._settings.allow_different_patients

        self._panel.refreshers.append(refresh)

    def _inputs(self) -> Inputs:
        fixed, moving = self._settings.node("fixed"), self._settings.node("moving")
        options = self._settings.registration(self.method, tuned=self._own_method is not None)
        return Inputs(fixed=fixed, moving=moving, method=self.method, **options)

    def _check_preparation(self) -> None:
        options = self._settings.preparation(self.method, tuned=self._own_method is not None)
        Inputs(moving=self._settings.node("moving"), method=self.method, **options).check_moving()

    def _register(self) -> None:
        self._panel.start(self._panel.logic.start_register(**vars(self._inputs())), _("Starting"), self._panel.adopt)

    def _prepare(self) -> None:
        method = self.method

        def done(folder: Path) -> str:
            self._settings.set_value(f"{method}.prepared", str(folder))
            return _("Prepared in {folder}. Save the scene to keep the choices for surgery.").format(folder=folder)

        if folder := controls.choose_new_folder(_("Choose where to keep the preparation"), f"prepared-{method}"):
            options = self._settings.preparation(method, tuned=self._own_method is not None)
            job = self._panel.logic.start_prepare(self._settings.node("moving"), folder, method, **options)
            self._panel.start(job, _("Starting"), done)

    def _load_sample(self) -> None:
        self._settings.choose_scans(*self._panel.logic.load_sample())

    def _open(self) -> None:
        if folder := controls.choose_folder(_("Choose a result folder")):
            self._panel.tell(self._panel.adopt(self._panel.logic.open_result(folder)))

    def _mark(self, side: str) -> None:
        self._panel.logic.show_scan(landmarks.begin_marking(self._settings, side))
        self._panel.tell(_("Click the landmark in a slice view."))
