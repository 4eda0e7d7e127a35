import numpy as np
import pytest

import brainshift
from brainshift.core.grid import Grid
from brainshift.core.guidance import NO_GUIDANCE
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.core.transform import Affine
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.sampling import sample
from brainshift.workflow.registration.fields import finish
from support.anatomy import slice_case
from support.contrasts import as_ct, padded
from support.sample import small_scan
from support.spoiling import ghosted, mirrored, noisy, shaded, shaken


def stranger(scan):
    """The same outline with other folds: the inside is cut into cubes, and each takes what lay some way off."""
    random, inside = np.random.default_rng(0), scan.array > 0
    index = np.indices(scan.grid.shape)
    offsets = random.integers(-6, 7, (3, *scan.grid.shape))[:, *(index // 5)]
    taken = scan.array[*(index + offsets) % np.reshape(scan.grid.shape, (3, 1, 1, 1))]
    return scan.with_array(inside * np.where(taken > 0, taken, np.median(scan.array[inside])))


SPOILT = {
    "another person": (stranger, "different people"),
    "mirrored": (mirrored, "mirrored"),
    "a thin slab": (lambda scan: scan.cropped(np.s_[44:56, :, :]), "overlap too little"),
    "shaken": (lambda scan: shaken(scan, 3.0), "motion"),
    "ghosts": (lambda scan: ghosted(scan, 15.0), "motion"),
    "coarse": (lambda scan: shrink(scan, 5.0), "too coarse"),
    "smeared": (lambda scan: scan.with_array(gaussian(scan.array, [0, 2.0, 0])), "motion"),
    "wrong voxel size": (
        lambda s: Image(s.array, Grid(s.grid.shape, s.grid.origin, s.grid.axes * 1.12)),
        "implausible",
    ),
}


@pytest.mark.parametrize("kind", SPOILT)
def test_a_spoilt_scan_is_not_ok_and_the_reason_is_named(kind):
    spoil, reason = SPOILT[kind]
    result = brainshift.register(spoil(small_scan("fixed")), small_scan("moving"))
    assert result.verdict != "ok"
    assert any(reason in concern.message for concern in result.concerns if concern.verdict != "ok"), result.warnings


@pytest.mark.parametrize("change", [lambda s: s, lambda s: shaken(s, 0.3), lambda s: s.cropped(np.s_[24:, :, :])])
def test_slight_motion_and_a_missing_base_are_ok(change):
    result = brainshift.register(change(small_scan("fixed")), small_scan("moving"))
    assert result.verdict == "ok", result.warnings


@pytest.mark.parametrize("fault", ["noise", "shading"])
def test_noise_and_shading_are_not_taken_for_motion(fault):
    scan = padded(small_scan("fixed"), 20.0)
    level = np.median(scan.array[scan.array > scan.array.mean()])
    coil = shaded(scan, scan.grid.centre + np.array([90, 0, 20]), gain=12.0)
    result = brainshift.register(noisy(scan if fault == "noise" else coil, level / 5), small_scan("moving"))
    assert "motion" not in [concern.code for concern in result.concerns]


def test_a_noisy_ct_is_not_called_a_strangers_and_a_strangers_is_not_ok():
    def registered(scan):
        ct = as_ct(scan)
        grain = gaussian(np.random.default_rng(0).normal(0, 14, ct.grid.shape), [0.4] * 3)
        return brainshift.register(ct.with_array(ct.array + grain), small_scan("moving"), fixed_kind="ct")

    assert registered(small_scan("moving")).verdict != "failed"
    assert registered(stranger(small_scan("moving"))).verdict != "ok"


@pytest.mark.parametrize("method", ["auto", "rime", "multilevel"])
def test_a_mirrored_slice_fails_whatever_the_method(method):
    case = slice_case(seed=7)
    assert brainshift.register(mirrored(case.fixed), case.moving, method).verdict != "ok"


def test_noise_fails():
    scan = small_scan("moving")
    noise = scan.with_array(np.random.default_rng(0).random(scan.grid.shape, np.float32))
    assert brainshift.register(noise, scan).verdict == "failed"


@pytest.mark.parametrize("shape", [(4, 4), (4, 40), (4, 5, 6), (4, 30, 30)])
def test_a_scan_too_small_to_judge_is_not_ok(shape):
    first, second = (Image(np.random.default_rng(n).random(shape, np.float32), Grid.regular(shape)) for n in (0, 1))
    assert brainshift.register(first, second).verdict == "failed"


@pytest.mark.parametrize(("size_mm", "width_mm", "reason"), [(20, 6, "folds tissue"), (45, 50, "moves tissue by")])
def test_an_implausible_field_is_named(size_mm, width_mm, reason):
    scan = small_scan("moving")
    bump = np.exp(-0.5 * np.sum((scan.grid.points() - scan.grid.centre) ** 2, axis=-1) / width_mm**2)
    result = Result(pose=Affine.identity(3), shift=scan.with_array((bump[..., None] * [size_mm, 0, 0]).astype("f4")))
    finished = finish(
        result, scan, scan, NO_GUIDANCE, Progress(), {"method": "auto", "parameters": {}, "checksums": {}}
    )
    assert finished.verdict != "ok"
    assert any("implausible" in warning and reason in warning for warning in finished.warnings)


def test_a_field_that_is_wrong_in_one_place_is_named_and_its_radius_widened_there():
    scan = small_scan("moving")
    place = scan.grid.centre + np.array([25, 20, 10])
    bump = np.exp(-0.5 * (np.linalg.norm(scan.grid.points() - place, axis=-1) / 22) ** 4).astype("f4")
    shift, radius = scan.with_array(bump[..., None] * np.float32([5, 0, 0])), scan.with_array(np.ones_like(bump))
    result = Result(pose=Affine.identity(3), shift=shift, uncertainty=radius)
    finished = finish(
        result, scan, scan, NO_GUIDANCE, Progress(), {"method": "auto", "parameters": {}, "checksums": {}}
    )
    assert any("still out of place" in warning for warning in finished.warnings)
    there, elsewhere = sample(finished.uncertainty, [place, place - (55, 40, 0)])
    assert there > 5
    assert elsewhere == pytest.approx(1)
