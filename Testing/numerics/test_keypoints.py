import numpy as np
import pytest
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.numerics.keypoints import _mark_extrema, find_keypoints, scale_space
from brainshift.numerics.rigid import rotation


def blob(grid, centre, sigma_mm):
    return np.exp(-0.5 * ((grid.points() - centre) ** 2).sum(axis=-1) / sigma_mm**2).astype(np.float32)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "grid",
    [
        Grid.regular((70, 60), (0.8, 1.1), 5.0),
        Grid((24, 40, 40), np.array([3.0, -9, 2]), rotation(np.array([10, 20, 5.0])) @ np.diag([1.7, 1, 1])),
    ],
)
def test_a_blob_is_found_at_its_place_and_scale(grid, sign):
    centre = grid.centre + 0.37
    found = find_keypoints(Image(0.5 + 0.4 * sign * blob(grid, centre, 3.5), grid))
    assert np.linalg.norm(found.points_lps[0] - centre) < 0.2
    # The scale-normalised Laplacian of a Gaussian blob peaks at σ √(2 / n).
    assert found.scale_mm[0] == pytest.approx(3.5 * np.sqrt(2 / grid.ndim), rel=0.08)
    assert found.bright[0] == (sign > 0)


def test_contrast_and_mask_choose_among_blobs_and_the_strongest_comes_first():
    grid = Grid.regular((50, 100))
    scan = Image(0.2 * blob(grid, [25, 25], 3) + blob(grid, [75, 25], 3), grid)
    both = find_keypoints(scan, contrast=0.015)
    np.testing.assert_allclose(both.points_lps, [[75, 25], [25, 25]], atol=0.1)
    assert both.strength[0] / both.strength[1] == pytest.approx(5, rel=0.01)
    assert len(find_keypoints(scan, contrast=0.05)) == 1
    left = find_keypoints(scan, contrast=0.015, within=Image(grid.points()[..., 0] < 50, grid))
    np.testing.assert_allclose(left.points_lps, [[25, 25]], atol=0.1)


def test_a_ridge_is_rejected_by_its_curvatures():
    grid = Grid.regular((61, 121))
    offsets = (grid.points() - grid.centre) / [30, 2.5]
    scan = Image(np.exp(-0.5 * (offsets**2).sum(axis=-1)).astype(np.float32), grid)
    assert len(find_keypoints(scan, edge_ratio=1e4)) > 0
    assert len(find_keypoints(scan)) == 0


@pytest.mark.parametrize("shape", [(30, 30), (12, 12, 12), (2, 20, 20), (3, 2)])
def test_a_flat_scan_has_none(shape):
    found = find_keypoints(Image(np.ones(shape, np.float32), Grid.regular(shape)))
    assert found.points_lps.shape == (0, len(shape))


def test_each_level_is_smoothed_as_much_as_it_says():
    grid = Grid.regular((129, 129))
    for octave in scale_space(Image(blob(grid, grid.centre, 4.0), grid), octaves=2):
        for image, sigma_mm in zip(octave.images, octave.sigmas_mm, strict=True):
            assert image.array.max() == pytest.approx(16 / (16 + sigma_mm**2 - 0.25), rel=0.02)


@pytest.mark.parametrize("depth", [1, 9])
def test_extrema_agree_with_rank_filters(depth):
    stack = np.random.default_rng(0).normal(size=(5, depth, 14, 15)).astype(np.float32)
    marks = np.zeros(stack.shape, bool)
    _mark_extrema(0, depth * 14, stack, np.float32(0.5), marks)
    peaks, pits = stack == ndimage.maximum_filter(stack, 3), stack == ndimage.minimum_filter(stack, 3)
    inner = np.zeros(stack.shape, bool)
    inner[1:-1, slice(1, -1) if depth > 1 else slice(None), 1:-1, 1:-1] = True
    assert marks.any()
    np.testing.assert_array_equal(marks, inner & (peaks | pits) & (np.abs(stack) > 0.5))
