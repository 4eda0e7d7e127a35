import numpy as np
import pytest
from scipy import linalg

from brainshift.core.grid import Grid
from brainshift.core.transform import Affine
from brainshift.methods.fem.continuation import Surroundings, continued_field, faded_field, shift_in_fixed
from brainshift.methods.fem.sparse import System
from brainshift.numerics.fields import carry, jacobian
from brainshift.numerics.rigid import rotation
from support.fem_bodies import ball, ball_body, dense, interpolation_matrix, matches_of

pytestmark = pytest.mark.parametrize("ndim", [2, 3])


def test_the_mesh_fills_a_ball_and_follows_its_surface(ndim):
    mesh = ball_body(ndim, 40.0, 10.0).mesh
    radii = np.linalg.norm(mesh.vertices_lps[np.unique(mesh.boundary())], axis=1)
    assert mesh.volumes.min() > 0.25 * np.median(mesh.volumes)
    assert mesh.volumes.sum() == pytest.approx(np.pi * 40**2 if ndim == 2 else 4 / 3 * np.pi * 40**3, rel=0.06)
    assert np.abs(radii - 40).mean() < 1.5


def test_the_boundary_encloses_the_volume_of_the_elements(ndim):
    mesh = ball_body(ndim).mesh
    cones = np.linalg.det(mesh.vertices_lps[mesh.boundary()]) / (2 if ndim == 2 else 6)
    assert cones.min() > 0
    assert cones.sum() == pytest.approx(mesh.volumes.sum())


def test_rasterising_agrees_with_solving_eq_5_in_every_element(ndim):
    mesh = ball_body(ndim).mesh
    grid = Grid((9,) * ndim, np.full(ndim, -19.3), 5.1 * rotation(np.array([0, 0, 20.0]))[:ndim, :ndim])
    vectors = np.random.default_rng(0).normal(size=mesh.vertices_lps.shape)
    owners, values = mesh.rasterise(grid, vectors)
    systems = np.pad(mesh.vertices_lps[mesh.elements], ((0, 0), (0, 0), (0, 1)), constant_values=1).swapaxes(1, 2)
    inverses = np.linalg.inv(systems)
    assert 0 < (owners >= 0).mean() < 1
    for index in np.ndindex(grid.shape):
        weights = inverses @ np.append(grid.to_lps(index), 1)
        best = weights.min(axis=1).argmax()
        assert owners[index] == (best if weights[best].min() >= 0 else -1)
        expected = weights[best] @ vectors[mesh.elements[best]] if owners[index] >= 0 else 0
        np.testing.assert_allclose(values[index], expected, atol=1e-5)


def test_rigid_motion_and_nothing_else_stores_no_energy(ndim):
    body = ball_body(ndim)
    spin = np.random.default_rng(0).normal(size=(ndim, ndim))
    np.testing.assert_allclose(body.forces(body.mesh.vertices_lps @ (spin - spin.T) + 3.0), 0, atol=1e-7)
    stiffness = dense(body, body.stiffness)
    np.testing.assert_allclose(stiffness, stiffness.T, atol=1e-9)
    energies = np.linalg.eigvalsh(stiffness)
    assert energies.min() > -1e-8
    assert (energies < 1e-8).sum() == ndim * (ndim + 1) // 2


def test_patch_a_linear_displacement_of_the_surface_is_reproduced_within(ndim):
    body = ball_body(ndim, 25.0)
    exact = body.mesh.vertices_lps @ np.random.default_rng(0).normal(0, 0.05, (ndim, ndim)) + 1.0
    free = np.ones(exact.shape, bool)
    free[np.unique(body.mesh.boundary())] = False
    stiffness, inner = dense(body, body.stiffness), free.ravel()
    found = np.linalg.solve(stiffness[inner][:, inner], -stiffness[inner][:, ~inner] @ exact[~free])
    assert inner.sum() > 10
    np.testing.assert_allclose(found, exact[free], atol=1e-9)


def test_a_uniform_strain_stores_the_energy_of_hookes_law(ndim):
    modulus, ratio = 694.0, 0.45
    body = ball_body(ndim, modulus_pa=modulus, poisson_ratio=ratio)
    slope = np.random.default_rng(0).normal(0, 0.05, (ndim, ndim))
    strain, displacements = (slope + slope.T) / 2, body.mesh.vertices_lps @ slope
    stress = modulus / (1 + ratio) * (strain + ratio / (1 - 2 * ratio) * np.trace(strain) * np.eye(ndim))
    work = np.sum(displacements * body.forces(displacements))
    assert work == pytest.approx(np.sum(stress * strain) * body.mesh.volumes.sum())


def test_springs_and_conjugate_gradients_agree_with_dense_algebra(ndim):
    body, random = ball_body(ndim), np.random.default_rng(0)
    matches, roots = matches_of(body, np.sin, 60), random.normal(0, 50, (60, ndim, ndim))
    springs, h = roots @ roots.swapaxes(1, 2), interpolation_matrix(body, matches)
    blocks = body.pattern.with_springs(body.stiffness, matches.elements, matches.weights, springs)
    expected = dense(body, body.stiffness) + h.T @ linalg.block_diag(*springs) @ h
    np.testing.assert_allclose(dense(body, blocks), expected, atol=1e-7)
    forces = random.normal(0, 1000, body.mesh.vertices_lps.shape)
    found = System(body.pattern, blocks).solve(forces, np.zeros_like(forces), 1e-9)
    np.testing.assert_allclose(found.ravel(), np.linalg.solve(expected, forces.ravel()), atol=1e-6)


@pytest.mark.parametrize("step_mm", [4.0, 12.0])
def test_the_field_continues_without_a_jump_or_a_fold_and_fades_to_nothing(ndim, step_mm):
    mesh, grid = ball_body(ndim).mesh, ball(ndim, 20.0).grid
    surroundings, step = Surroundings.of(mesh, grid), step_mm * np.eye(ndim)[0]
    displacements = np.tile(step, (len(mesh.vertices_lps), 1))
    field = faded_field(continued_field(mesh, surroundings, displacements), surroundings, mesh.moved(step), 10.0)
    radii = np.linalg.norm(grid.points(), axis=-1)
    np.testing.assert_allclose(field.array[radii < 17] - step, 0, atol=1e-4)
    assert np.abs(field.array[radii > 49]).max() == 0
    assert max(np.abs(np.diff(field.array, axis=axis)).max() for axis in range(ndim)) < 2.0

    pose = Affine(rotation(np.array([0, 0, 30.0]))[:ndim, :ndim], np.full(ndim, 3.0))
    shift, before = shift_in_fixed(field, pose, grid), 0.6 * mesh.vertices_lps
    np.testing.assert_allclose(pose(carry(pose.inverse()(before + step), shift)), before, atol=0.05)
    assert jacobian(shift, least=True).array.min() > 0
