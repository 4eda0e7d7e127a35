import numpy as np
import pytest
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.numerics.saliency import MISMATCH, _local_saliency, agreement, joint_saliency, jsm_on


def edge(grid, degrees):
    """A step through the centre, whose normal is turned in the plane of the first and last axes."""
    offsets, angle = grid.points() - grid.centre, np.radians(degrees)
    across = offsets[..., 0] * np.cos(angle) + offsets[..., -1] * np.sin(angle)
    return Image(np.tanh(across / 2).astype(np.float32), grid)


def middle(image):
    return image.array[tuple(count // 2 for count in image.grid.shape)]


@pytest.mark.parametrize("degrees", [0, 30, 60])
@pytest.mark.parametrize("grid", [Grid.regular((65, 65)), Grid.regular((33, 33, 33), (1.0, 1.0, 1.5))])
def test_two_edges_give_the_cosine_of_their_angle(grid, degrees):
    jsm = joint_saliency(edge(grid, 10), edge(grid, 10 + degrees))
    assert middle(jsm) == pytest.approx(np.cos(np.radians(degrees)), abs=0.08)


def test_contrast_and_intensity_scale_do_not_matter():
    scan = edge(Grid.regular((65, 65)), 25)
    jsm = joint_saliency(scan, scan.with_array(900 - 700 * scan.array)).array
    assert jsm[jsm > 0].min() > 0.99


def test_flat_is_no_information_but_structure_in_one_scan_only_is_mismatch():
    scan = edge(Grid.regular((65, 65)), 0)
    flat = scan.with_array(np.full(scan.grid.shape, 7, np.float32))
    assert not joint_saliency(flat, flat).array.any()
    jsm = joint_saliency(scan, flat)
    assert middle(jsm) == np.float32(MISMATCH)
    assert not jsm.array[:, :10].any()


def test_local_saliency_is_the_sum_of_squared_differences_from_the_neighbours():
    values = np.random.default_rng(0).random((5, 6, 7), np.float32)
    cross = ndimage.generate_binary_structure(3, 1)
    expected = ndimage.generic_filter(values, lambda v: ((v - v[3]) ** 2).sum(), footprint=cross, mode="nearest")
    np.testing.assert_allclose(_local_saliency(Image(values, Grid.regular(values.shape))).array, expected, atol=1e-5)


def test_the_map_agrees_with_the_first_axes_of_the_inertia_matrices():
    grid, random = Grid.regular((64, 64)), np.random.default_rng(1)
    maps = [np.exp(12 * ndimage.gaussian_filter(random.normal(size=grid.shape), 3)).astype(np.float32) for _ in "ab"]
    jsm = agreement(*(Image(values, grid) for values in maps), radius_mm=5.5, threshold=0.001).array
    places, differences = np.indices(grid.shape).reshape(2, -1), []
    for place in random.integers(12, 52, (60, 2)):
        window = np.exp(-0.5 * ((places.T - place) ** 2).sum(axis=1) / 2.75**2)
        first, second = (np.linalg.eigh(np.cov(places, aweights=window * m.ravel()))[1][:, -1] for m in maps)
        differences.append(abs(jsm[tuple(place)] - abs(first @ second)))
    assert np.mean(differences) < 0.04


def test_resampling_makes_no_mismatch_at_the_edge_of_no_information():
    coarse = Image(np.repeat([[0, 0, 1, 1]], 4, axis=0).astype(np.float32), Grid.regular((4, 4), 3.0))
    assert set(np.unique(jsm_on(coarse, coarse.grid.with_spacing(1.0)).array.round(5))) == {0, 1}
