import json

import numpy as np
import pytest
import SimpleITK as sitk

import brainshift
from brainshift.cli.main import main
from brainshift.io.itk_images import to_itk
from support.simulated_slices import simulated_slice


@pytest.fixture
def scan():
    return to_itk(simulated_slice(20).moving)


@pytest.fixture
def command(tmp_path, scan):
    path = str(tmp_path / "scan.nrrd")
    sitk.WriteImage(scan, path)
    return lambda name, *more: main(["jsm", "--fixed", path, "--moving", path, "-o", str(tmp_path / name), *more])


def test_the_command_writes_the_map_on_the_fixed_grid_and_replaces_it_only_if_asked(command, scan, tmp_path, capsys):
    assert command("jsm.nrrd", "--progress", "json") == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines() if line.startswith("{")]
    assert lines[-1]["fraction"] == 1
    written = sitk.ReadImage(tmp_path / "jsm.nrrd")
    values = sitk.GetArrayFromImage(written)
    assert (written.GetSize(), written.GetOrigin()) == (scan.GetSize(), scan.GetOrigin())
    assert values[values > 0].min() > 0.999
    assert not values[:3].any()
    assert command("jsm.nrrd") == 2
    assert command("jsm.nrrd", "--overwrite") == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["jsm.png"], "must end in .nrrd"),
        (["scan.nrrd", "--overwrite"], "is one of the scans"),
        (["jsm.nrrd", "--radius", "nan"], "saliency_radius_mm must be"),
    ],
)
def test_bad_input_is_refused(command, capsys, words, cause):
    assert command(*words) == 2
    assert cause in capsys.readouterr().err


def test_the_headers_align_the_scans_and_what_is_out_of_view_has_no_information(scan):
    half = sitk.Flip(scan[:, :100], [True, False])
    jsm = brainshift.joint_saliency(scan, half).array
    assert np.median(jsm[jsm > 0]) > 0.99
    assert not jsm[100:].any()


def test_misalignment_lowers_the_map_and_no_overlap_is_refused(scan):
    moved = sitk.Image(scan)
    moved.SetOrigin((6.0, 5.0))
    jsm = brainshift.joint_saliency(scan, moved).array
    assert jsm[jsm > 0].mean() < 0.75
    moved.SetOrigin((900.0, 0.0))
    with pytest.raises(brainshift.InputError, match="do not overlap"):
        brainshift.joint_saliency(scan, moved)
