"""The panels, by clicks on real Qt, with results made by hand."""

import sys
import types

import numpy as np
import pytest
import slicer

from brainshift.core.image import Image
from brainshift.methods import METHOD_NAMES, find_method
from brainshift.scene import views
from brainshift.scene.mrml import placed_points_ras
from brainshift.scene.run import Run
from brainshift.scene.settings import Settings
from support import scenes
from support.host.pythonqt import QtCore, QtWidgets
from support.scenes import CENTRE, RAS


def add_scans(application, *names):
    image = Image(np.ones((6, 6, 6), np.float32), scenes.Grid.regular((6, 6, 6)))
    return [scenes.volume_node(application.scene, name, image) for name in names or ("Before", "Now")]


def choose_scans(panel):
    panel.choose("moving", "Before")
    panel.choose("fixed", "Now")


def open_result(application, panel, folder):
    application.folders.append(folder)
    panel.click("open_result")
    return Run.all(application.scene)[-1]


def test_the_host_refuses_what_pythonqt_refuses(application):
    import qt

    box = qt.QSpinBox()
    for misuse in (
        lambda: box.value(),
        lambda: setattr(box, "valeu", 1),
        lambda: setattr(box, "value", "1"),
        lambda: box.setRange(min=0, max=1),
        lambda: box.connect("valueChanged(double)", print),
        lambda: qt.Qt.TextFormat.PlainText,
        lambda: setattr(qt.QTimer(), "singleShot", True),
        lambda: slicer.qMRMLNodeComboBox().SIGNALS,
    ):
        with pytest.raises((AttributeError, TypeError, ValueError)):
            misuse()


def test_register_is_disabled_with_the_reason_until_the_inputs_will_do(application):
    panel = application.open("BrainShiftRegistration")
    _, now, _ = add_scans(application, "Before", "Now", "Other")
    assert panel["method"].currentText() == find_method("auto").title
    for box, name, reason in [
        ("moving", "None", "Choose the pre-operative scan."),
        ("moving", "Before", "Choose the current scan."),
        ("fixed", "Before", "The pre-operative scan and the current scan are the same volume."),
        ("fixed", "Now", ""),
    ]:
        panel.choose(box, name)
        assert (panel.text("register_reason"), panel["register"].isEnabled()) == (reason, not reason)
    application.scene.RemoveNode(now)
    assert (panel["fixed"].currentText(), panel["register"].isEnabled()) == ("None", False)


def test_different_patient_ids_stop_a_run_until_overridden_for_that_pair(application):
    panel = application.open("BrainShiftRegistration")
    for node, identifier in zip(add_scans(application, "Before", "Now", "Same", "Third"), "1213", strict=True):
        scenes.from_patient(node, identifier)
    choose_scans(panel)
    assert "different DICOM patient IDs" in panel.text("register_reason")
    panel.click("same_patient")
    assert panel["register"].isEnabled()
    panel.choose("fixed", "Third")
    assert not panel["register"].isEnabled()
    panel.choose("fixed", "Same")
    assert panel["register"].isEnabled()
    assert not panel["same_patient"].isVisible()


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_methods_module_shows_every_parameter_under_each_preset(application, name):
    panel, parameters = application.open(f"BrainShift{name.capitalize()}"), find_method(name).parameters

    def shown(item):
        widget = panel[f"parameter_{item.name}"]
        assert item.name in widget.toolTip()
        if isinstance(widget, QtWidgets.QAbstractSpinBox):
            assert (widget.minimum(), widget.maximum(), widget.suffix().strip()) == (item.low, item.high, item.unit)
        return widget.property(widget.metaObject().userProperty().name())

    if panel["preset"].count() > 1:
        panel.choose("preset", "As in the paper")
        assert {item.name: shown(item) for item in parameters.describe()} == parameters.build("paper").as_dict()
    panel.click("reset")
    assert {item.name: shown(item) for item in parameters.describe()} == parameters().as_dict()


def test_settings_survive_saving_closing_and_reloading(application, tmp_path):
    panel = application.open("BrainShiftFem")
    item = next(item for item in find_method("fem").parameters.describe() if type(item.default) is int)
    name, value = f"parameter_{item.name}", int(item.high if item.high != item.default else item.low)
    add_scans(application)
    plan = application.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Plan")
    plan.GetSegmentation().AddEmptySegment("", "Lesion")
    choose_scans(panel)
    panel.choose("moving_tumour", "Lesion in Plan")
    panel.type(name, str(value))
    application.bare.write(tmp_path / "saved.mrb")
    application.scene.Clear()
    assert (panel["fixed"].currentText(), panel[name].value()) == ("None", item.default)
    add_scans(application, "Takes the first ID")
    application.bare.read(tmp_path / "saved.mrb")
    chosen = [panel[box].currentText() for box in ("moving", "fixed", "moving_tumour")]
    assert (chosen, panel[name].value()) == (["Before", "Now", "Lesion in Plan"], value)
    settings = Settings(application.scene)
    assert settings.registration("fem", tuned=True)["parameters"] == {item.name: value}
    assert "parameters" not in settings.registration("fem", tuned=False)


@pytest.mark.parametrize(("verdict", "dialog"), [("ok", None), ("check", "warningDisplay"), ("failed", "errorDisplay")])
def test_the_verdict_is_a_banner_and_a_doubtful_one_a_dialog_too(application, folders, verdict, dialog):
    panel = application.open("BrainShiftRegistration")
    open_result(application, panel, folders[verdict])
    assert panel.text("verdict").startswith(verdict.upper())
    assert panel.text("figures") == "Largest shift: 7.5 mm\nMean shift: 1.2 mm\nCavity volume: 3.0 ml"
    assert [kind for kind, _ in application.dialogs] == [dialog] * bool(dialog)
    assert ("<b>scans</b>" in panel.text("warnings")) == bool(dialog)
    assert panel["warnings"].textFormat() == QtCore.Qt.TextFormat.PlainText


def test_the_switches_set_the_views_and_follow_them(application, folders, tmp_path):
    panel = application.open("BrainShiftMultilevel")
    first = open_result(application, panel, folders["check"])
    run = open_result(application, panel, folders["ok"])
    for title, key in [("Uncertainty", "uncertainty"), ("Grey", "output/grey"), ("Current scan alone", "")]:
        panel.click("overlays", title)
        assert views.shown_layers(application.scene)[:2] == (run["current"], run.get(key))
        assert [name for name, switch in panel.switches("overlays").items() if switch.isChecked()] == [title]
    panel["fade"].setValue(80)
    panel.choose("glyphs", "Grid")
    panel.click("objects", "Lines")
    panel.click("objects", "Resection")
    assert (views.shown_layers(application.scene)[2], run.shown_glyphs) == (0.8, "grid")
    assert (run["output/lines"].GetDisplayVisibility(), run["resection"].GetDisplayVisibility()) == (1, 0)
    panel.choose("tables", "Sizes")
    assert application.scene.GetFirstNodeByClass("vtkMRMLTableViewNode").GetTableNode() is run["output/sizes"]
    application.folders.append(tmp_path)
    panel.click("save_result")
    panel.click("report")
    assert application.opened_urls == [str(tmp_path / "brainshift-result" / "report.html")]
    panel.choose("run", first.name)
    assert (first.shown_overlay, run.shown_glyphs, panel.text("verdict")[:5]) == ("shift", None, "CHECK")
    application.scene.RemoveNode(first["shift"])
    assert "Shift in mm" not in panel.switches("overlays")


def test_a_folder_that_is_no_result_is_refused_in_a_dialog(application, tmp_path):
    panel = application.open("BrainShiftRegistration")
    application.folders.append(tmp_path)
    panel.click("open_result")
    assert application.dialogs == [("errorDisplay", f"{tmp_path} is not a result folder: it holds no result.json.")]


def test_landmarks_are_placed_in_pairs_and_the_view_goes_to_the_expected_partner(application, folders):
    panel = application.open("BrainShiftRegistration")
    before, now = add_scans(application)
    choose_scans(panel)
    open_result(application, panel, folders["ok"])
    panel.unfold("Corrections")
    panel.click("mark_fixed")
    assert views.shown_layers(application.scene)[0] is now
    application.click_in_view(RAS * CENTRE)
    assert "come in pairs" in panel.text("register_reason")
    panel.click("mark_moving")
    partner = RAS * scenes.true_pose(3)(CENTRE + scenes.true_shift(CENTRE))
    assert views.shown_layers(application.scene)[0] is before
    assert application.scene.GetNodeByID("vtkMRMLSliceNodeRed").GetSliceOffset() == pytest.approx(partner[2], abs=0.1)
    application.click_in_view(partner)
    assert (panel.text("landmark_count"), panel.text("using")) == ("Pairs marked: 1", "Also uses the landmarks.")
    lists = Settings(application.scene).registration("auto", tuned=False)["landmarks"]
    assert np.allclose([placed_points_ras(points)[0] for points in lists], [RAS * CENTRE, partner])


def test_picking_a_point_shows_its_feasible_set(application, folders):
    panel = application.open("BrainShiftLipschitz")
    run = open_result(application, panel, folders["ok"])
    for offset, number, cells in ((1, 0, 3), (22, 1, 2)):
        panel.click("pick")
        application.click_in_view(RAS * (CENTRE + np.array([offset, 0, 0])))
        assert panel.text("feasible").startswith(f"Test point {number}:")
        assert run["feasible_set"].GetPolyData().GetNumberOfCells() == 6 * cells


def test_a_failed_result_is_not_exported_without_an_override_of_its_own(application, folders):
    panel = application.open("BrainShiftExport")
    assert "no result yet" in panel.text("export_reason")
    open_result(application, panel, folders["failed"])
    assert "failed its checks" in panel.text("export_reason")
    assert "failed its checks" in panel.text("send_reason")
    panel.click("allow_failed")
    assert "needs the current scan's DICOM" in panel.text("export_reason")
    panel.click("new_study")
    assert (panel["export"].isEnabled(), panel.text("send_reason")) == (True, "Give the navigator's address.")
    open_result(application, panel, folders["failed"])
    assert not panel["export"].isEnabled()


def test_the_sample_is_loaded_by_its_button_and_by_the_sample_data_module(application, monkeypatch):
    sources = []
    logic = types.SimpleNamespace(registerCustomSampleDataSource=lambda **source: sources.append(source))
    monkeypatch.setitem(sys.modules, "SampleData", types.SimpleNamespace(SampleDataLogic=logic))
    slicer.modules.sampledata = object()
    application.load("BrainShiftRegistration")
    application.signals["startupCompleted()"][0]()
    panel = application.open("BrainShiftRegistration")
    for load in (lambda: panel.click("load_sample"), lambda: sources[0]["customDownloader"](sources[0])):
        application.scene.Clear()
        assert not panel["register"].isEnabled()
        load()
        assert panel["register"].isEnabled()
        assert panel["moving_tumour"].currentText().startswith("Tumour in Sample plan")
