import numpy as np
import pytest
from scipy.spatial.distance import cdist

from brainshift.core.grid import Grid
from brainshift.numerics.fields import jacobian
from brainshift.numerics.rbf import WendlandSystem, fit_wendland, least_support_mm


def basis(points, centres, support_mm):
    r = cdist(points, centres) / support_mm
    return np.where(r < 1, (1 - r) ** 4 * (4 * r + 1), 0)


def scattered(ndim, count=40):
    random = np.random.default_rng(ndim)
    return random.uniform(0, 100, (count, ndim)), random.normal(size=(count, ndim)), random.uniform(0.5, 2, count)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_fit_solves_the_weighted_system_and_sums_its_basis(ndim):
    centres, values, weights = scattered(ndim)
    matrix = basis(centres, centres, 35)
    expected = np.linalg.solve(matrix + np.diag(0.3 / weights), values)
    fit = fit_wendland(centres, values, 35, 0.3, weights)
    grid = Grid.regular((23,) * ndim, 7.0, -20.0)
    np.testing.assert_allclose(fit.coefficients, expected, atol=1e-6)
    summed = basis(grid.points().reshape(-1, ndim), centres, 35) @ expected
    np.testing.assert_allclose(fit.field(grid).array.reshape(-1, ndim), summed, atol=1e-4)
    assert fit.roughness == pytest.approx(np.trace(expected.T @ matrix @ expected), rel=1e-4)


def test_no_smoothing_interpolates_and_nothing_moves_beyond_the_support():
    centres, values, _ = scattered(3)
    fit = fit_wendland(centres, values, 40)
    np.testing.assert_allclose(fit(centres), values, atol=1e-4)
    assert not fit([141.0, 50, 50]).any()


def test_left_out_residuals_equal_those_of_refitting():
    centres, values, _ = scattered(2, 15)
    misses, _ = WendlandSystem(centres, 60, 0.1).left_out(values)
    for n in range(15):
        others = np.arange(15) != n
        predicted = fit_wendland(centres[others], values[others], 60, 0.1)(centres[n])
        np.testing.assert_allclose(misses[n], values[n] - predicted, atol=1e-4)


def test_no_centres_give_zero_and_coincident_ones_their_mean():
    assert not fit_wendland(np.empty((0, 2)), np.empty((0, 2)), 10)(np.ones((3, 2))).any()
    fit = fit_wendland(np.zeros((2, 2)), np.array([[1.0], [3.0]]), 10, 0.001)
    assert fit([0.0, 0.0]) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("factor", "folds"), [(1.05, False), (0.9, True)])
def test_the_least_support_is_where_a_lone_centre_starts_to_fold(ndim, factor, folds):
    grid = Grid.regular((41,) * ndim, 0.5)
    fit = fit_wendland(grid.centre[None], np.full((1, ndim), 5.0), factor * least_support_mm(5.0, ndim))
    assert (jacobian(fit.field(grid)).array.min() <= 0) == folds
