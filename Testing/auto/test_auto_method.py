import dataclasses
from functools import cache

import numpy as np
import pytest

import brainshift
from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.outputs import CAVITY, RESIDUAL_TUMOUR
from brainshift.core.sample import SAMPLE
from brainshift.numerics.fields import carry, jacobian
from brainshift.numerics.morphology import dilate, distance_to
from brainshift.numerics.sampling import resample, sample
from brainshift.numerics.similarity import dice
from support.anatomy import slice_case, volume_case
from support.sample import errors_mm, sample_truth

VOLUMES = {
    "resection": {"seed": 1},
    "open skull": {"seed": 2, "skull": True, "sag_mm": 14, "slice_mm": 2.5, "turn_degrees": 12},
    "contrast": {"seed": 3, "t2": True},
    "large": {"seed": 4, "sag_mm": 18, "radius_mm": 24, "collapse_mm": 9, "noise": 0.04},
}


@cache
def registered(kind):
    case = volume_case(**VOLUMES[kind])
    return case, brainshift.register(case.fixed, case.moving)


def cavity_of(result):
    return result.resection.labels.array == CAVITY.label


def test_the_sample_meets_the_targets_at_full_size():
    result = brainshift.register(SAMPLE / "fixed.nii.gz", SAMPLE / "moving.nii.gz")
    figures = brainshift.evaluate(result, landmarks=SAMPLE / "truth_points.csv", cavity=SAMPLE / "truth_cavity.nii.gz")
    assert (result.method, result.verdict) == ("auto", "ok")
    assert figures["cavity"]["dice"] >= 0.85
    assert figures["jacobian"]["folded_voxels"] == 0
    assert result.measures["round_trip_mm"] <= 0.1
    for zone, target_mm in (("near", 0.5), ("brain", 0.29)):
        errors = figures[f"landmarks_{zone}"]
        assert errors["mean_mm"] <= target_mm
        assert 90 <= errors["within_radius_percent"] <= 99.5
        assert np.median(sample(result.uncertainty, sample_truth(zone).fixed_lps)) <= 3 * errors["mean_mm"]


@pytest.mark.parametrize("kind", VOLUMES)
def test_each_kind_of_surgery_is_followed_to_half_a_voxel_without_folds(kind):
    case, result = registered(kind)
    assert errors_mm(result, case.zone("near")).mean() < 1.0
    assert errors_mm(result, case.zone("brain")).mean() < 0.6
    assert dice(cavity_of(result), case.cavity.array) > 0.8
    assert jacobian(result.field, least=True).array.min() > 0
    assert np.isfinite(sample(result.uncertainty, case.truth.fixed_lps)).all()
    assert result.verdict == "ok", result.warnings


@pytest.mark.parametrize("level", [0.55, 1.8], ids=["dark", "bright"])
def test_the_cavity_of_a_tumour_at_the_cortex_is_found(level):
    case = volume_case(seed=2, skull=True, cortical_level=level)
    result = brainshift.register(case.fixed, case.moving)
    assert dice(cavity_of(result), case.cavity.array) > 0.8
    assert errors_mm(result, case.zone("near")).mean() < 1.0


def test_the_skull_stays_while_the_brain_sags():
    case, result = registered("open skull")
    away = distance_to(case.brain, 20.0).array
    bone = result.pose.inverse()(case.brain.grid.to_lps(np.argwhere((away > 14) & (away < 20))))
    assert result.measures["largest_shift_mm"] > 10
    assert np.percentile(np.linalg.norm(sample(result.shift, bone, outside=None), axis=1), 99) < 1.5


def test_the_volume_removed_is_measured_before_the_collapse():
    case, result = registered("large")
    tumour_ml = case.tumour.array.sum() * case.tumour.grid.voxel_volume / 1000
    assert result.measures["cavity_volume_ml"] < 0.8 * tumour_ml
    assert result.measures["removed_volume_ml"] == pytest.approx(tumour_ml, rel=0.35)


def test_a_sag_with_nothing_removed_has_no_cavity():
    case = volume_case(seed=5, radius_mm=0, collapse_mm=0, sag_mm=14)
    result = brainshift.register(case.fixed, case.moving)
    assert not cavity_of(result).any()
    assert result.warnings == ["No resection cavity was found."]
    assert errors_mm(result, case.zone("brain")).mean() < 0.5


def test_new_fluid_that_continues_a_deep_pool_is_not_called_a_cavity():
    case = volume_case(seed=5, radius_mm=0, collapse_mm=0, sag_mm=0, turn_degrees=0)
    offsets = case.moving.grid.points() - case.moving.grid.centre

    def with_pool(scan, radii_mm):
        return scan.with_array(np.where(np.linalg.norm(offsets / radii_mm, axis=-1) < 1, np.float32(30), scan.array))

    widened = with_pool(case.fixed, (14, 30, 14))
    bulge = np.linalg.norm(offsets - (0, 0, 18), axis=-1) < 13
    result = brainshift.register(
        widened.with_array(np.where(bulge, 30, widened.array)), with_pool(case.moving, (14, 30, 14))
    )
    assert not cavity_of(result).any()
    assert "Refining round the cavity" in registered("resection")[1].timings.keys() - result.timings.keys()
    assert "widened ventricle" in result.warnings[0]
    assert sample(result.uncertainty, [case.moving.grid.centre + np.array([0, 0, 24])])[0] > 5


def test_tumour_that_was_left_behind_is_found():
    case = slice_case(seed=6, sag_mm=4, collapse_mm=0, turn_degrees=0, radius_mm=14)
    # A second, untouched lesion: the user's mask covers healthy-looking tissue that is still there.
    far = case.brain.grid.to_lps(np.argwhere(case.brain.array & ~dilate(case.tumour, 70.0).array).mean(axis=0))
    left = np.linalg.norm(case.brain.grid.points() - far, axis=-1) < 10
    result = brainshift.register(
        case.fixed, case.moving, moving_tumour=case.tumour.with_array(case.tumour.array | left)
    )
    assert result.measures["residual_tumour_area_mm2"] == pytest.approx(left.sum(), rel=0.2)
    assert sample(result.resection.labels, [far], nearest=True)[0] == RESIDUAL_TUMOUR.label


@pytest.mark.parametrize("option", ["moving_tumour", "fixed_cavity", "prepared", "initial"])
def test_what_the_user_adds_does_no_harm(option, tmp_path):
    case, plain = registered("resection")
    given = {"moving_tumour": case.tumour, "fixed_cavity": case.cavity, "initial": plain}.get(option)
    result = brainshift.register(
        case.fixed, case.moving, **{option: given or brainshift.prepare(case.moving, tmp_path / "p")}
    )
    for zone in ("near", "brain"):
        assert errors_mm(result, case.zone(zone)).mean() <= errors_mm(plain, case.zone(zone)).mean() + 0.02


@pytest.mark.parametrize("dispute_mm", [0.0, 5.0])
def test_landmarks_are_honoured_and_leave_the_rest_alone(dispute_mm):
    case, plain = registered("resection")
    near = case.zone("near")
    pairs = Landmarks(near.fixed_lps[:1], near.moving_lps[:1] + np.array([dispute_mm, 0, 0]))
    result = brainshift.register(case.fixed, case.moving, landmarks=pairs)
    assert np.linalg.norm(carry(pairs.fixed_lps, result.field) - pairs.moving_lps) < 0.2
    assert jacobian(result.field, least=True).array.min() > 0
    far = np.linalg.norm(case.truth.fixed_lps - pairs.fixed_lps, axis=1) > 35
    assert errors_mm(result, case.truth)[far].mean() <= errors_mm(plain, case.truth)[far].mean() + 0.02
    assert any("Landmark pair 1" in warning for warning in result.warnings) == bool(dispute_mm)
    assert sample(result.uncertainty, pairs.fixed_lps)[0] > 0.5 * dispute_mm


def test_landmarks_that_contradict_each_other_are_not_passed_as_ok():
    case = slice_case(seed=7)
    twice = np.repeat(case.truth.fixed_lps[-1:], 2, axis=0)
    pairs = Landmarks(twice, case.truth.moving_lps[-1:] + np.array([[0, 0], [8, 0]]))
    result = brainshift.register(case.fixed, case.moving, landmarks=pairs)
    assert result.verdict != "ok"
    assert any("is missed by" in warning for warning in result.warnings)


@pytest.mark.parametrize("pixel_mm", [0.1, 1.0, 3.0])
def test_a_picture_of_any_scale_registers_alike(pixel_mm):
    case = slice_case(seed=7)
    fixed, moving = (Image(scan.array, Grid.regular(scan.grid.shape, pixel_mm)) for scan in (case.fixed, case.moving))
    result = brainshift.register(fixed, moving)
    truth = dataclasses.replace(
        case.truth, fixed_lps=pixel_mm * case.truth.fixed_lps, moving_lps=pixel_mm * case.truth.moving_lps
    )
    assert errors_mm(result, truth).mean() < 0.4 * pixel_mm
    assert dice(cavity_of(result), case.cavity.array) > 0.85


def test_a_scan_against_itself_does_not_move():
    scan = volume_case(seed=1).moving
    result = brainshift.register(scan, scan)
    assert np.linalg.norm(result.field.array[result.brain.array], axis=-1).mean() < 0.1
    assert result.verdict == "ok"


def test_the_result_does_not_depend_on_the_number_of_threads():
    case, usual = registered("resection")
    assert np.array_equal(brainshift.register(case.fixed, case.moving, threads=1).field.array, usual.field.array)


def test_the_jsm_is_high_in_matched_tissue_and_absent_outside_the_brain():
    case, result = registered("resection")
    outside = ~dilate(resample(result.brain, result.jsm.grid), 6.0).array
    values = sample(result.jsm, case.zone("brain").fixed_lps, nearest=True)
    assert np.median(values[values > 0]) > 0.9
    assert not result.jsm.array[outside].any()


def test_the_radius_is_wide_where_nothing_was_compared_and_infinite_out_of_view():
    case = volume_case(seed=1)
    heights = case.brain.extent()[0]
    cut = heights.start + (heights.stop - heights.start) // 3
    points, index = case.truth.fixed_lps, case.brain.grid.to_index(case.truth.moving_lps)[:, 0]
    below, above = points[index < cut - 7], points[index > cut + 3]
    slab = brainshift.register(case.fixed, case.moving.cropped(np.s_[cut:, :, :]))
    assert np.isinf(sample(slab.uncertainty, below, nearest=True)).all()
    assert np.median(sample(slab.uncertainty, above, nearest=True)) < 2
    top = case.brain.with_array(case.brain.array & (np.arange(case.brain.grid.shape[0]) >= cut)[:, None, None])
    masked = brainshift.register(case.fixed, case.moving, moving_brain=top)
    assert np.median(sample(masked.uncertainty, below, nearest=True)) > 4


def test_a_view_filled_out_with_zeros_is_not_a_cavity_and_not_ok():
    case = volume_case(seed=1)
    heights = case.brain.extent()[0]
    shown = np.arange(case.fixed.grid.shape[0]) > heights.start + (heights.stop - heights.start) // 3
    result = brainshift.register(case.fixed.with_array(case.fixed.array * shown[:, None, None]), case.moving)
    assert dice(cavity_of(result), case.cavity.array) > 0.7
    assert result.verdict == "check"


def test_tumour_out_of_view_is_not_reported_as_gone():
    case = volume_case(seed=1)
    middle = int(np.argwhere(case.cavity.array)[:, 0].mean())
    result = brainshift.register(case.fixed.cropped(np.s_[:middle, :, :]), case.moving, moving_tumour=case.tumour)
    assert any("of the tumour is out of" in item.message and item.verdict == "check" for item in result.concerns)
