import dataclasses

import numpy as np
import pytest
from scipy import linalg

from brainshift.core.progress import Progress
from brainshift.methods.fem.parameters import FemParameters
from brainshift.methods.fem.solvers import solve, untangle
from support.fem_bodies import ball_body, dense, interpolation_matrix, matches_of

pytestmark = pytest.mark.parametrize("ndim", [2, 3])


def sag(points, depth_mm=6.0):
    """A dent in the side of a ball."""
    axis = np.eye(points.shape[1])[0]
    return -depth_mm * np.exp(-((points - 30 * axis) ** 2).sum(axis=1) / (2 * 25**2))[:, None] * axis


def solved(body, matches, **changes):
    return solve(body, matches, FemParameters(**changes), Progress())


def test_approximation_solves_eq_8_with_the_springs_of_eq_6(ndim):
    body, random = ball_body(ndim), np.random.default_rng(0)
    roots = random.normal(size=(200, ndim, ndim))
    tensors = roots @ roots.swapaxes(1, 2) / (roots**2).sum(axis=(1, 2), keepdims=True)
    matches = dataclasses.replace(matches_of(body, sag, 200), tensors=tensors, correlation=random.uniform(0.5, 1, 200))
    alpha = 694 * body.mesh.volumes.sum() / (4.0 if ndim == 3 else 8.0) ** 2
    h, s = interpolation_matrix(body, matches), linalg.block_diag(*(alpha / 200 * matches.correlation * tensors.T).T)
    expected = np.linalg.solve(dense(body, body.stiffness) + h.T @ s @ h, h.T @ s @ matches.displacements_mm.ravel())
    found = solved(body, matches, solver="approximation", rejection_steps=0, smoothing_length_mm=4.0)
    np.testing.assert_allclose(found.displacements_mm.ravel(), expected, atol=0.03)


def test_interpolation_solves_eq_14_where_some_vertices_have_no_match(ndim):
    body = ball_body(ndim)
    matches = matches_of(body, sag, 8)
    h, k = interpolation_matrix(body, matches), dense(body, body.stiffness) / 1e4
    system = np.block([[k, h.T @ h], [h.T @ h, 0 * k]])
    expected = np.linalg.lstsq(system, np.append(np.zeros(len(k)), h.T @ matches.displacements_mm.ravel()))[0]
    found = solved(body, matches, solver="interpolation", rejection_steps=0)
    assert not h.any(axis=0).all()
    np.testing.assert_allclose(found.displacements_mm.ravel(), expected[: len(k)], atol=0.05)


def test_the_gradual_solver_goes_from_approximation_to_interpolation(ndim):
    body = ball_body(ndim)
    matches = matches_of(body, sag, 1500)
    h, settings = interpolation_matrix(body, matches), {"rejection_steps": 0, "smoothing_length_mm": 4.0}
    interpolation = np.linalg.lstsq(h, matches.displacements_mm.ravel())[0].reshape(-1, ndim)
    path = [solved(body, matches, settling_steps=steps, **settings).displacements_mm for steps in (0, 1, 3, 200)]
    np.testing.assert_array_equal(path[0], solved(body, matches, solver="approximation", **settings).displacements_mm)
    gaps = [np.linalg.norm(step - interpolation, axis=1).mean() for step in path]
    assert gaps[0] > gaps[1] > gaps[2] > gaps[3]
    assert gaps[3] < 0.1 * gaps[0]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_quarter_of_wrong_matches_is_survived(ndim, preset):
    body, random = ball_body(ndim, 35.0), np.random.default_rng(0)
    count = 16 * len(body.mesh.vertices_lps)
    matches = matches_of(body, lambda points: sag(points) + random.normal(0, 0.2, points.shape), count)
    wrong = np.arange(count) % 4 == 0
    matches.displacements_mm[wrong] = random.uniform(-20, 20, (wrong.sum(), ndim))

    def error_mm(solution):
        return np.linalg.norm(solution.displacements_mm - sag(body.mesh.vertices_lps), axis=1).mean()

    robust = solve(body, matches, FemParameters.build(preset), Progress())
    assert robust.kept[wrong].mean() < 0.03
    assert robust.kept[~wrong].mean() > 0.9
    clean = solved(body, dataclasses.replace(matches, plausible=~wrong), rejection_steps=0)
    assert error_mm(robust) < error_mm(solved(body, matches, rejection_steps=0)) / 3
    # The paper's forces remember the wrong matches. Released, the fit is as good as if there had been none.
    assert (error_mm(robust) < 1.1 * error_mm(clean)) == (preset == "default")


def test_rejection_takes_its_share_but_spares_matches_within_the_tolerance(ndim):
    body = ball_body(ndim)
    matches = matches_of(body, sag, 400)
    assert solved(body, matches, rejected_fraction=0.25, rejection_tolerance_voxels=0).kept.sum() == 300
    assert solved(body, matches).kept.all()


def test_a_block_on_an_edge_does_not_pull_along_it(ndim):
    body = ball_body(ndim)
    matches = matches_of(body, lambda points: np.ones_like(points), 300)
    normals = np.eye(ndim)[np.arange(300) % ndim]
    matches.tensors[:] = normals[:, :, None] * normals[:, None, :]
    matches.displacements_mm[:] += 9 * (1 - normals)
    np.testing.assert_allclose(solved(body, matches).displacements_mm, 1, atol=0.03)


@pytest.mark.parametrize("solver", ["gradual", "approximation", "interpolation"])
def test_no_solver_inverts_an_element_even_if_the_matches_ask_for_a_mirror(ndim, solver):
    body = ball_body(ndim)
    matches = matches_of(body, lambda points: -2 * points * np.eye(ndim)[0], 600)
    solution = solved(body, matches, solver=solver, smoothing_length_mm=1.0)
    assert solution.untangled_elements > 0
    assert body.mesh.moved(solution.displacements_mm).volumes.min() > 0


def test_untangling_leaves_distant_vertices_alone(ndim):
    mesh = ball_body(ndim, 40.0).mesh
    radii = np.linalg.norm(mesh.vertices_lps, axis=1)
    displacements = sag(mesh.vertices_lps)
    displacements[radii.argmin()] += 15
    mended, count, scale = untangle(mesh, displacements)
    assert scale == 1
    assert count > 0
    assert mesh.moved(mended).volumes.min() > 0
    np.testing.assert_array_equal(mended[radii > 25], displacements[radii > 25])


def test_a_mesh_that_cannot_be_mended_in_place_says_how_far_it_was_scaled_back(ndim, monkeypatch):
    monkeypatch.setattr("brainshift.methods.fem.solvers._UNTANGLING_ROUNDS", 0)
    mesh = ball_body(ndim, 40.0).mesh
    inside_out = -2 * mesh.vertices_lps * np.eye(mesh.ndim)[0]
    mended, _, scale = untangle(mesh, inside_out)
    assert 0.95 * 0.475 < scale <= 0.475  # The volume is 1 - 2 scale, and must reach 5%.
    assert mended == pytest.approx(scale * inside_out)
