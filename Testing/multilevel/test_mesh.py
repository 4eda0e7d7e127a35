"""The mesh of local models, and the weighted NCC that chooses its stiffness."""

import itertools

import numpy as np
import pytest

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.methods.multilevel.mesh import MeshEnergy, MeshProbe, cell_walls, shape_residuals, vertex_weights
from brainshift.methods.multilevel.weighted_ncc import WindowWeights, direction_bins, main_directions
from brainshift.numerics.fields import jacobian

both = pytest.mark.parametrize("ndim", [2, 3])


def lattice_and_points(ndim, count=200):
    lattice = Grid.regular((4, 5, 6)[:ndim], 16.0, -20.0)
    return lattice, lattice.to_lps(np.random.default_rng(0).random((count, ndim)) * (np.array(lattice.shape) - 1))


def test_the_constraint_is_the_papers_sum_over_right_triangles():
    lattice, _ = lattice_and_points(2)
    moves = np.random.default_rng(1).normal(size=(*lattice.shape, 2))
    before, after = (points @ [1, 1j] for points in (lattice.points(), lattice.points() + moves))
    expected = 0
    for i, j, a, b in itertools.product(range(3), range(4), (0, 1), (0, 1)):
        v1, v0, v = (i + a, j + b), (i + 1 - a, j + b), (i + a, j + 1 - b)
        quarter_turn = (before[v] - before[v1]) / (before[v0] - before[v1])
        expected += abs(after[v] - after[v1] - quarter_turn * (after[v0] - after[v1])) ** 2
    assert np.sum((shape_residuals(lattice) @ moves.ravel()) ** 2) == pytest.approx(expected)


def test_in_3d_a_slight_turn_and_a_scale_are_free_but_a_shear_is_not():
    lattice, _ = lattice_and_points(3)
    points, residuals = lattice.points(), shape_residuals(lattice)
    assert np.abs(residuals @ (np.cross([0.1, 0.2, 0.3], points) + 0.2 * points + 5).ravel()).max() < 1e-9
    assert np.abs(residuals @ (points[..., ::-1] * [0.1, 0, 0]).ravel()).max() > 0.5


@both
def test_a_point_is_the_convex_sum_of_its_cells_vertices(ndim):
    lattice, points = lattice_and_points(ndim)
    weights = vertex_weights(lattice, points)
    assert weights.data.min() >= 0
    np.testing.assert_allclose(weights @ lattice.points().reshape(-1, ndim), points, atol=1e-9)


@both
def test_cells_reproduce_a_homography_or_an_affine_map(ndim):
    lattice, points = lattice_and_points(ndim)
    matrix = np.eye(ndim) + np.random.default_rng(2).uniform(-0.2, 0.2, (ndim, ndim))

    def moves(x):
        return (x @ matrix + 3) / (1 + (0.003 * x[..., :1] if ndim == 2 else 0)) - x

    found = MeshProbe(lattice, points).displacements(Image(moves(lattice.points()), lattice))
    np.testing.assert_allclose(found, moves(points), atol=1e-6)


@both
def test_a_softer_mesh_follows_its_matches_more_closely(ndim):
    lattice, points = lattice_and_points(ndim, 600)
    moves = 3 * np.sin(np.roll(points, 1, axis=1) / 30)
    energy, probe = MeshEnergy(lattice, points, points + moves), MeshProbe(lattice, points)
    soft, stiff = (np.abs(probe.displacements(energy.minimum(weight)) - moves).mean() for weight in (0.01, 3.0))
    assert soft < 0.05 < stiff / 3


def test_matches_that_cross_do_not_fold_the_mesh():
    lattice, points = lattice_and_points(2)
    target = points + np.where(points[:, :1] < 12, 20, -20) * [1, 0]
    assert jacobian(MeshEnergy(lattice, points, target).minimum(0.01), least=True).array.min() > 0


def test_a_cubes_walls_are_twelve_triangles():
    used = np.zeros((3, 3, 3), bool)
    used[1:, 1:, 1:] = True
    assert cell_walls(used).shape == (12, 3)


@both
def test_the_main_direction_of_a_ramp_is_its_slope(ndim):
    grid = Grid.regular((20,) * ndim, (2.0, 1.0, 1.5)[:ndim])
    slope = direction_bins(ndim)[5]
    directions = main_directions(Image((grid.points() @ slope).astype(np.float32), grid), 1.0)
    assert (directions.array[(slice(7, -7),) * ndim] == 5).all()


def test_the_weighted_ncc_is_equation_7():
    random = np.random.default_rng(3)
    offsets = np.indices((5, 5)).reshape(2, -1).T - 2.0
    values, directions = random.random((2, 25)), random.integers(0, 36, (2, 25))
    terms = []
    for row, bins in zip(values, directions, strict=True):
        turn = 10 * np.minimum((bins - bins[12]) % 36, (bins[12] - bins) % 36)
        terms.append(np.delete(np.exp(-turn / 60) * np.exp(-np.hypot(*offsets.T) / 8) * (row - row.mean()), 12))
    expected = terms[0] @ terms[1] / np.sqrt((terms[0] @ terms[0]) * (terms[1] @ terms[1]))
    first, second = WindowWeights(offsets, 8.0, 60.0).patterns(values, directions)
    assert first @ second == pytest.approx(expected, abs=1e-5)
