"""From files as people save them to the result of a clean copy, or to exit status 2 and one sentence."""

import json

import nibabel
import numpy as np
import pytest
from PIL import Image as Pillow

import brainshift
from brainshift.cli.main import main
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.nrrd import write_nrrd
from brainshift.numerics.fields import carry
from support.files import VALUES, save_nifti, save_slices, small_slice
from support.sample import sample_truth, small_scan

SAME_MM = 0.1


def as_nifti(scan):
    to_lps = nibabel.affines.from_matvec(scan.grid.axes[:, ::-1], scan.grid.origin)
    return nibabel.Nifti1Image(scan.array.T, np.diag([-1, -1, 1, 1]) @ to_lps)


def test_volumes_in_other_orders_scales_and_places_give_the_same_result(tmp_path):
    fixed, moving = (small_scan(name, 3.0) for name in ("fixed", "moving"))
    clean = brainshift.register(fixed, moving)
    turned = as_nifti(fixed).as_reoriented([[2, -1], [0, 1], [1, -1]])
    values = turned.get_fdata()[..., None] * 1e-9
    save_nifti(tmp_path / "é 脳.nii.gz", np.where(values == 0, np.nan, values), turned.affine.round(4))
    far = Image(moving.array * 300 - 1000, Grid(moving.grid.shape, moving.grid.origin + 700, moving.grid.axes))
    nibabel.save(nibabel.MGHImage.from_image(as_nifti(far)), tmp_path / "far.mgz")
    result = brainshift.register(tmp_path / "é 脳.nii.gz", tmp_path / "far.mgz")
    points = sample_truth("brain").fixed_lps
    apart_mm = np.linalg.norm(carry(points, result.field) - 700 - carry(points, clean.field), axis=1)
    assert apart_mm.mean() < SAME_MM
    assert result.field.grid.shape == turned.shape[::-1]
    assert result.verdict == clean.verdict
    assert any("NaN" in warning for warning in result.warnings)


def test_colour_pictures_give_the_result_of_their_grey_values(tmp_path):
    scans = []
    for name, suffix in (("fixed", "png"), ("moving", "tif")):
        grey = np.kron(small_slice(name).array / small_slice(name).array.max() * 255, np.ones((2, 2))).astype(np.uint8)
        Pillow.fromarray(np.dstack([grey, grey, 0 * grey])).save(tmp_path / f"{name}.{suffix}")
        scans.append(Image(grey, Grid.regular(grey.shape)))
    clean = brainshift.register(*scans)
    pictures = ["--fixed", str(tmp_path / "fixed.png"), "--moving", str(tmp_path / "moving.tif")]
    assert main(["register", *pictures, "-o", str(tmp_path / "result")]) == (0 if clean.verdict == "ok" else 3)
    field = brainshift.load_result(tmp_path / "result").field
    assert np.linalg.norm(field.array - clean.field.array, axis=-1)[clean.brain.array].mean() < SAME_MM
    warnings = json.loads((tmp_path / "result/result.json").read_text())["warnings"]
    assert "The fixed scan is in colour; its brightness was used." in warnings


@pytest.mark.parametrize(
    ("option", "file", "cause"),
    [
        ("--fixed", "missing.nii", "does not exist"),
        ("--fixed", "words.nii", "not an image"),
        ("--moving", "blank.nrrd", "blank"),
        ("--moving", "short.nii.gz", "cut short"),
        ("--moving", "volume.nii", "is 2D, but"),
        ("--moving-tumour", "blank.nrrd", "empty"),
        ("--landmarks", "xyz.csv", "--coordinates"),
        ("--settings", "words.nii", "name = value"),
        ("--prepared", "words.nii", "is a file"),
    ],
)
def test_bad_input_gets_status_2_and_one_sentence(tmp_path, capfd, option, file, cause):
    (tmp_path / "words.nii").write_text("some words")
    (tmp_path / "xyz.csv").write_text("fixed_x,fixed_y,moving_x,moving_y\n1,2,3,4")
    write_nrrd(tmp_path / "blank.nrrd", small_slice("moving").with_array(0 * small_slice("moving").array))
    save_nifti(tmp_path / "volume.nii", VALUES)
    (tmp_path / "short.nii.gz").write_bytes(save_nifti(tmp_path / "short.nii.gz").read_bytes()[:-30])
    status = main(["register", *save_slices(tmp_path), option, str(tmp_path / file), "-o", str(tmp_path / "result")])
    out, err = capfd.readouterr()
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert str(tmp_path / file) in err
    assert cause in err
    assert not (tmp_path / "result").exists()
