"""`evaluate`, on a result whose field is known exactly: the truth moves 4 mm along L, the result 3, the pose 1."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import ndimage

import brainshift
from brainshift.cli.main import main
from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.outputs import CAVITY, Segmentation
from brainshift.core.result import Registration
from brainshift.core.transform import Affine
from brainshift.io.nrrd import write_nrrd
from brainshift.workflow.evaluation import label_figures


@dataclasses.dataclass
class Case:
    grid: Grid

    def along_l(self, distance_mm):
        field = np.zeros((*self.grid.shape, self.grid.ndim), np.float32)
        field[..., 0] = distance_mm
        return Image(field, self.grid)

    def slabs(self, *ranges):
        """Labels 1, 2, ... that fill ranges of L."""
        labels = np.zeros(self.grid.shape, np.uint8)
        for label, (first, stop) in enumerate(ranges, 1):
            labels[..., first:stop] = label
        return Image(labels, self.grid)

    def result(self, **changes):
        grid = self.grid
        moving = 100 * ndimage.gaussian_filter(np.random.default_rng(0).random(grid.shape, np.float32), 2)
        parts = {
            "pose": Affine(np.eye(grid.ndim), np.eye(grid.ndim)[0]),
            "shift": self.along_l(2),
            "field": self.along_l(3),
            "inverse": self.along_l(-3),
            "moving": Image(moving, grid),
            "fixed": Image(np.roll(moving, -4, -1), grid),
            "warped": Image(np.roll(moving, -3, -1), grid),
            "brain": Image(self.slabs((5, 50)).array > 0, grid),
            "largest_shift_lps": tuple(grid.centre),
        }
        return Registration(**parts | changes, method="fem", parameters={}, checksums={}, timings={})


@pytest.fixture(params=[(20, 60), (8, 10, 60)], ids=["2D", "3D"])
def case(request):
    return Case(Grid.regular(request.param))


def test_similarity_covers_the_brain_before_and_after(case):
    result = case.result()
    figures = brainshift.evaluate(result)
    fixed = result.fixed.array[..., 5:50].ravel()
    for group, first in (("similarity", 8), ("similarity_rigid", 6)):
        moved = result.moving.array[..., first : first + 45].ravel()
        assert figures[group]["cc"] == pytest.approx(np.corrcoef(fixed, moved)[0, 1], abs=1e-5)
        assert figures[group]["ssd"] == pytest.approx(np.mean((fixed - moved) ** 2), rel=1e-4)
        assert figures[group]["sad"] == pytest.approx(np.mean(np.abs(fixed - moved)), rel=1e-4)


@pytest.mark.parametrize("slope", [0.2, -1.5])
def test_the_jacobian_of_a_stretch_or_a_fold(case, slope):
    result = case.result(field=case.along_l(slope * np.arange(60)))
    figures = brainshift.evaluate(result)["jacobian"]
    assert [figures[name] for name in ("min", "mean", "max", "sd")] == pytest.approx([1 + slope] * 3 + [0], abs=1e-4)
    assert figures["folded_voxels"] == (result.brain.array.sum() if slope < -1 else 0)


def test_landmark_errors_by_zone_and_against_the_uncertainty(case):
    points = np.full((4, case.grid.ndim), 4.0)
    points[:, 0] = 10, 20, 30, 40
    pairs = Landmarks(points, points + np.outer([4, 4, 6, 8], np.eye(case.grid.ndim)[0]), ("near", "far", "far", "far"))
    radii = Image(np.array([np.inf, 2], np.float32)[case.slabs((15, 35)).array], case.grid)
    figures = brainshift.evaluate(case.result(uncertainty=radii), landmarks=pairs)
    assert figures["landmarks_far"] == pytest.approx(
        {
            "count": 3,
            "unregistered_mean_mm": 6,
            "rigid_mean_mm": 5,
            "mean_mm": 3,
            "p95_mm": 4.8,
            "max_mm": 5,
            "radius_known_percent": 200 / 3,
            "within_radius_percent": 50,
        }
    )
    assert figures["landmarks_near"]["radius_known_percent"] == 0
    assert "within_radius_percent" not in figures["landmarks_near"]


def test_dice_of_a_structure_and_of_the_cavity(case):
    result = case.result(resection=Segmentation(case.slabs((10, 20)), (CAVITY,)))
    masks = {"fixed_mask": case.slabs((26, 36)), "moving_mask": case.slabs((30, 40)), "cavity": case.slabs((14, 24))}
    figures = brainshift.evaluate(result, **masks)
    assert figures["overlap"] == pytest.approx({"dice_rigid": 0.7, "dice": 0.9})
    assert figures["cavity"] == pytest.approx({"dice": 0.6})


def test_mapping_error_over_the_brain_and_the_whole_image(case):
    truth = case.along_l(np.where(np.arange(60) < 50, 4, 10))
    figures = brainshift.evaluate(case.result(), true_field=truth)
    assert figures["mapping"] == pytest.approx({"me_mm": 1, "whole_image_me_mm": 2})


def test_tos_and_vsc_against_fixed_labels_or_the_true_field(case):
    result, before = case.result(), case.slabs((14, 24), (34, 54))
    by_field = brainshift.evaluate(result, moving_labels=before, true_field=case.along_l(4))
    assert by_field["labels"] == pytest.approx({"regions": 2, "tos": 28 / 30, "vsc": 0})
    by_labels = brainshift.evaluate(result, moving_labels=before, fixed_labels=case.slabs((10, 22), (32, 50)))
    assert by_labels["labels"] == pytest.approx({"regions": 2, "tos": 28 / 30, "vsc": 2 * (2 + 2) / 60})


def test_regions_of_50_voxels_or_fewer_are_left_out():
    true, estimated = np.repeat([7, 9, 0], [51, 50, 20]), np.repeat([0, 7, 8], [1, 60, 60])
    assert label_figures(true, estimated) == pytest.approx({"regions": 1, "tos": 50 / 51, "vsc": 18 / 111})
    with pytest.raises(brainshift.InputError, match="no region of more than 50"):
        label_figures(true[1:], estimated[1:])


def test_input_that_gives_no_figure_is_refused(case):
    slab, field = case.slabs((10, 20)), case.along_l(4)
    other = Case(Grid.regular((6,) * (4 - case.grid.ndim) + (60,)))
    elsewhere = Case(Grid.regular(case.grid.shape, origin=500))
    refusals = [
        ({"fixed_mask": slab}, "together"),
        ({"cavity": slab}, "finds no cavity"),
        ({"moving_labels": slab}, "TOS and VSC need"),
        ({"fixed_labels": slab, "true_field": field}, "TOS and VSC need"),
        ({"true_field": slab}, "displacement field"),
        ({"true_field": other.along_l(4)}, "displacement field"),
        ({"true_field": case.along_l(np.nan)}, "not finite"),
        ({"true_field": elsewhere.along_l(4)}, "does not cover"),
        ({"true_field": field, "moving_labels": case.result().moving}, "no label map"),
        ({"true_field": field, "moving_labels": other.slabs((1, 9))}, "but its scan is"),
        ({"true_field": field, "moving_labels": case.slabs()}, "is empty"),
        ({"true_field": field, "moving_labels": elsewhere.slabs((1, 9))}, "outside its scan"),
    ]
    for arguments, message in refusals:
        with pytest.raises(brainshift.InputError, match=message):
            brainshift.evaluate(case.result(), **arguments)
    with pytest.raises(brainshift.InputError, match="nothing to evaluate"):
        brainshift.evaluate(case.result(brain=slab.with_array(slab.array > 9)))


def test_the_command_reads_files_and_prints_text_or_json(case, tmp_path, capsys):
    brainshift.save_result(case.result(), tmp_path / "result")
    write_nrrd(tmp_path / "truth.nrrd", case.along_l(4))
    write_nrrd(tmp_path / "labels.nrrd", case.slabs((14, 24)))
    words = ["evaluate", str(tmp_path / "result"), "--moving-labels", str(tmp_path / "labels.nrrd")]
    assert main(words) == 2
    words += ["--true-field", str(tmp_path / "truth.nrrd")]
    assert main([*words, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["mapping"]["me_mm"], figures["labels"]["tos"]) == pytest.approx((1, 0.9))
    assert main(words) == 0
    assert ["TOS", "0.9"] in [line.split() for line in capsys.readouterr().out.splitlines()]
