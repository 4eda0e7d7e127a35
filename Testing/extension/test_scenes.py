"""A run in the scene, and the scene on disk."""

import re
import shutil
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
import slicer

from brainshift.cli.main import main
from brainshift.core.errors import InputError
from brainshift.scene import shapes
from brainshift.scene.mrml import hierarchy, nodes_of, placed_points_ras
from brainshift.scene.run import Run
from brainshift.scene.sharing import Sharing
from support import scenes
from support.host.rendering import SliceView
from support.scenes import RAS


def test_each_output_becomes_its_kind_of_node_and_each_run_has_one_folder(logic, folders):
    runs = [logic.open_result(folders["ok"]) for _ in range(2)]
    kinds = {key.removeprefix("output/"): node.GetNodeTagName() for key, node in runs[1].nodes().items()}
    expected = {"grey": "Volume", "level": "GridTransform", "removed": "Segmentation", "test_points": "MarkupsFiducial"}
    assert kinds.items() >= (expected | {"cells": "Model", "sizes": "Table", "figures": "Table"}).items()
    assert runs[1]["output/cells"].GetMesh().GetNumberOfPolys() == 4
    assert np.allclose(placed_points_ras(runs[1]["output/test_points"])[0], RAS * scenes.CENTRE, atol=1.3)
    figures = runs[1]["figures"]
    rows = {figures.GetCellText(row, 0): figures.GetCellText(row, 1) for row in range(figures.GetNumberOfRows())}
    assert (rows["Largest shift"], rows["CC"]) == ("7.5 mm", "unknown")
    tree = hierarchy(logic.scene)
    homes = [{tree.GetItemParent(tree.GetItemByDataNode(node)) for node in run.nodes().values()} for run in runs]
    assert [[tree.GetItemName(item) for item in home] for home in homes] == [[run.name] for run in runs]
    assert not runs[0]["resection"].GetDisplayVisibility()


def test_a_result_that_cannot_be_shown_leaves_no_node(logic, folders, tmp_path, monkeypatch):
    hierarchy(logic.scene)
    before = nodes_of(logic.scene, "vtkMRMLNode")
    damaged = shutil.copytree(folders["ok"], tmp_path / "damaged")
    (damaged / "field.nrrd").write_bytes(b"NRRD")
    with pytest.raises(InputError, match=r"field\.nrrd is damaged"):
        logic.open_result(damaged)

    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr(shapes, "add_table", out_of_memory)
    with pytest.raises(MemoryError):
        logic.open_result(folders["ok"])
    assert nodes_of(logic.scene, "vtkMRMLNode") == before


def test_a_replaced_result_folder_is_not_taken_for_the_runs_own(logic, folders, tmp_path):
    run = logic.open_result(folders["ok"])
    copy = run.save_folder(tmp_path / "kept")
    assert run.checked_folder() == copy
    shutil.copy(folders["failed"] / "result.json", copy)
    with pytest.raises(InputError, match="gone or replaced"):
        run.checked_folder()
    logic.scene.Clear()
    assert copy.is_dir()


def test_the_scene_command_writes_a_bundle_that_reloads_whole(bare, logic, folders, tmp_path, capfd):
    bundle = tmp_path / "result.mrb"
    assert main(["scene", str(folders["failed"]), "-o", str(bundle)]) == 3
    assert not capfd.readouterr().err
    view = SliceView(bare)
    original = logic.open_result(folders["failed"])
    keys, warnings, picture = set(original.nodes()), original.warnings, view.pixels()
    bare.scene.Clear()
    bare.read(bundle)

    (run,) = Run.all(bare.scene)
    assert (set(run.nodes()), run.warnings, run.verdict) == (keys, warnings, "failed")
    points = np.random.default_rng(1).uniform(-28, 28, (100, 3))
    expected = RAS * scenes.by_itk(folders["failed"] / "field.nrrd", points)
    assert np.linalg.norm(scenes.by_scene(run.transform, RAS * points) - expected, axis=1).max() < 0.25
    tree = hierarchy(bare.scene)
    assert {tree.GetItemName(tree.GetItemParent(tree.GetItemByDataNode(n))) for n in run.nodes().values()} == {run.name}
    # With no code of ours run on it, as in a Slicer that lacks the extension, it draws the same.
    assert (np.abs(view.pixels() - picture).max(axis=-1) > 8).mean() < 0.01
    view.close()
    with zipfile.ZipFile(bundle) as archive:
        (text,) = (archive.read(name).decode() for name in archive.namelist() if name.endswith(".mrml"))
    assert all(bare.scene.GetClassNameByTag(tag) for tag in set(re.findall(r"^ <(\w+)$", text, re.MULTILINE)))


def test_the_scene_command_refuses_in_one_sentence(folders, tmp_path, capsys):
    (tmp_path / "taken.mrb").write_text("mine")
    for result, name, cause in [
        (folders["ok"], "scene.mrml", "must end in .mrb"),
        (tmp_path, "scene.mrb", "not a result folder"),
        (folders["ok"], "taken.mrb", "exists already"),
    ]:
        assert main(["scene", str(result), "-o", str(tmp_path / name)]) == 2
        assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_scans_dicom_is_found_in_slicers_database(logic, folders, tmp_path, monkeypatch):
    files, identifiers = {"1.1": "/a/first.dcm", "2.1": "/b/first.dcm"}, {"/a/first.dcm": "A", "/b/first.dcm": "B"}
    database = SimpleNamespace(fileForInstance=files.get, fileValue=lambda path, tag: identifiers[path])
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    run = logic.open_result(folders["ok"])
    for side, key, instances in (("fixed", "current", "1.1 1.2"), ("moving", "posed", "2.1 2.2")):
        run[key].SetAttribute("DICOM.instanceUIDs", instances)
        run.node.SetNodeReferenceID(side, run[key].GetID())
    options = Sharing(moving_dicom="/chosen").options(tmp_path, run, dicom=True)
    assert options[-2:] == ["--fixed-dicom=/a/first.dcm", "--moving-dicom=/chosen"]
    with pytest.raises(InputError, match="different DICOM patient IDs"):
        logic.register(run["current"], run["posed"])
