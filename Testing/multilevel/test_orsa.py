"""The global model, ORSA and its two passes."""

import math

import numpy as np
import pytest

from brainshift.methods.multilevel.global_level import fit_globally
from brainshift.methods.multilevel.homography import Homography, fit, plausible, symmetric_residuals
from brainshift.methods.multilevel.orsa import chance_density, log10_tests, orsa
from brainshift.methods.multilevel.parameters import MultilevelParameters
from support.multilevel import corners, planted_matches

both = pytest.mark.parametrize("ndim", [2, 3])


@both
def test_four_exact_pairs_fix_the_model(ndim):
    source, target, true_map = planted_matches(ndim, 4, 0, seed=1, noise_mm=0)
    np.testing.assert_allclose(Homography(fit(source, target))(corners(ndim)), true_map(corners(ndim)), atol=1e-4)


def test_the_residual_is_the_mean_of_both_directions():
    doubling = np.diag([2.0, 2.0, 1.0])
    residual = symmetric_residuals(doubling, np.array([[1.0, 0.0]]), np.array([[2.0, 4.0]]))
    assert residual == pytest.approx([(4 + 2) / 2])
    assert Homography(5 * doubling).scale_at(np.ones(2)) == pytest.approx(2)


def test_mirrors_horizons_and_collapses_are_implausible():
    horizon = np.array([[1, 0, 0], [0, 1, 0], [0.02, 0, 1]])
    models = [np.diag([1.3, 1.1, 1]), np.diag([-1, 1, 1]), horizon, np.diag([0.1, 0.1, 1]), np.diag([3, 0.5, 1])]
    assert plausible(np.array(models), corners(2)).tolist() == [True, False, False, False, False]


def test_the_number_of_tests_is_the_product_of_binomials():
    expected = [math.log10(26 * math.comb(30, k) * math.comb(k, 4)) for k in range(5, 31)]
    np.testing.assert_allclose(log10_tests(30), expected)


@both
def test_the_chance_of_a_small_residual_is_not_understated(ndim):
    source, target = np.random.default_rng(0).uniform(-100, 100, (2, 100_000, ndim))
    seen = np.mean(symmetric_residuals(np.eye(ndim + 1), source, target) < 20)
    assert seen < chance_density(source, target) * 20**ndim < 4 * seen


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_known_model_is_recovered_among_70_percent_wrong_matches(ndim, seed):
    source, target, true_map = planted_matches(ndim, 200, 0.7, seed)
    found = orsa(source, target, 20.0, corners(ndim), 4000)
    assert np.linalg.norm(found.model(source) - true_map(source), axis=1).mean() < 0.4
    assert found.inliers[140:].sum() >= 55
    assert found.inliers[:140].sum() <= 1


@both
@pytest.mark.parametrize("count", [0, 4, 5, 12, 200])
def test_no_model_is_found_in_pure_noise(ndim, count):
    source, target = np.random.default_rng(count).uniform(-100, 100, (2, count, ndim))
    assert orsa(source, target, 20.0, corners(ndim), 4000) is None


@both
def test_points_on_a_line_give_no_model(ndim):
    points = np.linspace(-50, 50, 30)[:, None] * np.ones(ndim)
    assert orsa(points, points, 20.0, corners(ndim), 300) is None


def test_the_second_pass_keeps_deformed_tissue_and_drops_near_misses():
    random = np.random.default_rng(0)
    source = random.uniform(-100, 100, (500, 2))
    target = source + 7 * np.sin(source[:, ::-1] / 45) + random.normal(0, 0.2, source.shape)
    angles = random.uniform(0, 2 * np.pi, 50)
    target[:50] += 8 * np.column_stack([np.cos(angles), np.sin(angles)])
    found = fit_globally(source, target, corners(2), MultilevelParameters(), 1.0)
    kept = np.isin(source[:, 0], found.fixed_lps[:, 0])
    assert found.loose_inliers > 490
    assert not kept[:50].any()
    assert kept[50:].mean() > 0.98
