"""The sections of Brain Shift Export."""

from __future__ import annotations

from typing import Any

import qt
import slicer.util
from slicer.i18n import tr as _

from brainshift.core.errors import InputError
from brainshift.panels import bound, controls
from brainshift.panels.controls import Choice, Form, Switches
from brainshift.panels.panel import Panel
from brainshift.panels.results import chosen_run
from brainshift.scene.mrml import Node
from brainshift.scene.plan import plan_nodes
from brainshift.scene.sharing import FORMATS, Sharing, structure_names


class Exporting:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._settings = panel, panel.settings
        # Neither is saved with the scene, and each holds for one result alone.
        self._overridden: Node | None = None
        self._one_patient: Node | None = None

    def add_result(self) -> None:
        panel, form = self._panel, Form(self._panel.layout)

        def open_result() -> None:
            if folder := controls.choose_folder(_("Choose a result folder")):
                panel.tell(panel.adopt(panel.logic.open_result(folder)))

        def override(on: bool) -> None:
            self._overridden = self._settings.node("run") if on else None

        text = _("Export or send this FAILED result all the same")
        box = form.add(controls.check_box("allow_failed", text, panel.editing(override)))
        box.styleSheet = "color: #d02020; font-weight: bold"
        form.add(panel.button("open_result", _("Open result folder…"), "", open_result))

        def refresh() -> None:
            run = self._settings.run()
            box.setVisible(run is not None and run.verdict == "failed")
            box.checked = run is not None and run.node is self._overridden

        panel.refreshers.append(refresh)

    def add_contents(self) -> None:
        panel, settings, form = self._panel, self._settings, Form(self._panel.layout, _("Contents"))

        def burn(name: str, on: bool) -> None:
            settings.set_value("burn", [other for other in self._burnt() if other != name] + [name] * on)

        tip = _("Pre-operative segmentations, which are carried to the new anatomy. The cavity is always included.")
        structures = bound.node_list(panel, "structures", lambda: self._candidates("vtkMRMLSegmentationNode"))
        form.add(structures, _("Structures:"), tip)
        burnt = Switches("burn", panel.editing(burn))
        form.add(burnt.widget, _("Burn in:"), _("Drawn into the scan itself, for navigators that ignore DICOM SEG."))
        form.add(bound.flag_box(panel, "axial", _("Resample to axial slices with square pixels")))
        panel.refreshers.append(lambda: burnt.show({name: name for name in self._names()}, self._burnt()))

    def add_study(self) -> None:
        panel, form = self._panel, Form(self._panel.layout, _("DICOM study"))
        hint = _("From Slicer's DICOM database")
        tip = _("Gives the patient, study and frame of reference. It is checked against the result.")
        form.add(bound.folder_box(panel, "fixed_dicom", hint), _("Current scan:"), tip)
        form.add(bound.folder_box(panel, "moving_dicom", hint), _("Pre-operative scan:"), _("For the registration."))
        form.add(bound.flag_box(panel, "new_study", _("The scans were never DICOM: make a new study")))

        def allow(on: bool) -> None:
            self._one_patient = self._settings.node("run") if on else None

        box = form.add(controls.check_box("same_patient", _("Go on if the patient IDs differ"), panel.editing(allow)))
        panel.refreshers.append(lambda: box.setChecked(self._is_run(self._one_patient)))

    def add_export(self) -> None:
        panel, form = self._panel, Form(self._panel.layout, _("To a folder"))
        titles = {
            "image": _("Updated scan, as a DICOM series"),
            "seg": _("Structures, as DICOM SEG"),
            "registration": _("Field, as a DICOM registration"),
            "fields": _("Fields for ANTs and Slicer"),
        }
        for name in FORMATS:
            form.add(bound.flag_box(panel, f"format_{name}", titles[name], default=name == "image"))

        def formats() -> list[str]:
            return [name for name in FORMATS if self._settings.value(f"format_{name}", name == "image")]

        def check() -> None:
            Sharing(**self._options()).check(chosen_run(panel), formats())
            if not formats():
                raise InputError(_("Tick what to export."))

        def export() -> None:
            if folder := controls.choose_new_folder(_("Choose where to export"), "brainshift-export"):
                job = panel.logic.start_export(chosen_run(panel), folder, formats(), **self._options())
                panel.start(job, _("Starting"), "\n".join)

        button = form.add(panel.button("export", _("Export…"), "", export))
        form.add(panel.gate(button, check))

    def add_send(self) -> None:
        panel, settings, form = self._panel, self._settings, Form(self._panel.layout, _("To a navigator"))
        route = Choice("route", panel.editing(lambda name: settings.set_value("route", name)))
        form.add(route.widget, _("By:"))
        form.add(bound.text_box(panel, "address", _("host:port")), _("Address:"))
        title = form.add(bound.text_box(panel, "called_ae", ""), _("Its AE title:"))
        points = bound.node_list(panel, "points", lambda: self._candidates("vtkMRMLMarkupsNode"))
        form.add(points, _("Points:"), _("Pre-operative points, which are carried to the new anatomy."))
        button = form.add(panel.button("send", _("Send…"), _("Asks before anything leaves this computer."), self._send))
        form.add(panel.gate(button, self._check_send))

        def refresh() -> None:
            route.show([("DICOM C-STORE", "dicom"), ("OpenIGTLink", "igtl")], settings.value("route", "dicom"))
            form.show_row(title, self._by_dicom)
            form.show_row(points, not self._by_dicom)

        panel.refreshers.append(refresh)

    @property
    def _by_dicom(self) -> bool:
        return bool(self._settings.value("route", "dicom") == "dicom")

    def _text(self, key: str) -> str:
        return str(self._settings.value(key, "")).strip()

    def _is_run(self, node: Node | None) -> bool:
        return node is not None and node is self._settings.node("run")

    def _candidates(self, class_name: str) -> list[Node]:
        return [node for node in plan_nodes(self._panel.scene) if node.IsA(class_name)]

    def _names(self) -> list[str]:
        run = self._settings.run()
        return structure_names(run, self._settings.nodes("structures")) if run else []

    def _burnt(self) -> list[str]:
        return [name for name in self._settings.value("burn", []) if name in self._names()]

    def _options(self) -> dict[str, Any]:
        return {
            "structures": self._settings.nodes("structures"),
            "burn": self._burnt(),
            "allow_failed": self._is_run(self._overridden),
            "allow_different_patients": self._is_run(self._one_patient),
            **{key: self._settings.value(key, False) for key in ("axial", "new_study")},
            **{key: self._text(key) for key in ("fixed_dicom", "moving_dicom")},
        }

    def _check_send(self) -> None:
        Sharing(**self._options()).check(chosen_run(self._panel), ("image",) if self._by_dicom else ())
        if not self._text("address"):
            raise InputError(_("Give the navigator's address."))
        if self._by_dicom and not self._text("called_ae"):
            raise InputError(_("Give the navigator's AE title."))

    def _send(self) -> None:
        run, address = chosen_run(self._panel), self._text("address")
        # The address may have come with a scene that someone else saved.
        question = _("Send {name}, whose verdict is {verdict}, to {address}? It is not encrypted.").format(
            name=run.name, verdict=run.verdict.upper(), address=address
        )
        if slicer.util.confirmOkCancelDisplay(question, textFormat=qt.Qt.PlainText):
            called, points = (self._text("called_ae"), []) if self._by_dicom else (None, self._settings.nodes("points"))
            job = self._panel.logic.start_send(run, address, called, points=points, **self._options())
            self._panel.start(job, _("Connecting"), "\n".join, _("Cancelled. Part of the data may have arrived."))
