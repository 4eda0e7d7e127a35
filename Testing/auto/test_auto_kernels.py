import numpy as np
import pytest
from scipy import ndimage, sparse

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.volume.fit.forces import gather, warp
from brainshift.methods.auto.volume.fit.solver import BLOCK_COLUMNS, BLOCK_ROWS, laplacian, solve
from brainshift.methods.auto.volume.fit.structure import Structure
from brainshift.numerics.fields import carry
from brainshift.numerics.rigid import rotation
from brainshift.numerics.self_similarity import describe

SHAPES = [(7, 9), (5, 6, 7)]


def laplacian_matrix(grid):
    def line(count):
        steps = sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count))
        return -(steps.T @ steps)

    matrix = line(grid.shape[0])
    for count in grid.shape[1:]:
        matrix = sparse.kronsum(line(count), matrix)
    return matrix.toarray() / grid.spacing[0] ** 2


@pytest.mark.parametrize("shape", SHAPES)
def test_the_laplacian_is_that_of_the_lattice_graph(shape):
    grid, values = Grid.regular(shape, 4.0), np.random.default_rng(0).random(shape, np.float32)
    assert laplacian(values, grid).ravel() == pytest.approx(laplacian_matrix(grid) @ values.ravel(), abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_step_solves_the_dense_normal_equations_and_spares_held_nodes(shape):
    random, grid, ndim = np.random.default_rng(1), Grid.regular(shape, 2.0), len(shape)
    factors = np.zeros((grid.size, 3, 4))
    factors[:, :ndim] = random.normal(size=(grid.size, ndim, 4))
    blocks, pull = factors @ factors.transpose(0, 2, 1), factors[..., 0]
    stiffness, strain = random.uniform(1, 9, shape), random.normal(size=(*shape, ndim))
    free = random.random(shape) > 0.2
    evidence = np.vstack([blocks[:, BLOCK_ROWS, BLOCK_COLUMNS].T, pull.T]).reshape(9, *shape)

    bend = np.kron(laplacian_matrix(grid), np.eye(ndim))
    weighted = bend.T * np.repeat(stiffness.ravel(), ndim)
    matrix = sparse.block_diag(list(blocks[:, :ndim, :ndim])).toarray() + weighted @ bend
    right, moves = pull[:, :ndim].ravel() - weighted @ strain.ravel(), np.repeat(free.ravel(), ndim)
    expected = np.zeros(len(right))
    expected[moves] = np.linalg.solve(matrix[np.ix_(moves, moves)], right[moves])

    assert solve(grid, evidence, stiffness, strain, free, 300).ravel() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_warp_and_its_slope_agree_with_scipy(shape):
    random, ndim = np.random.default_rng(2), len(shape)
    moving = Image(random.random((20,) * ndim, np.float32), Grid.regular((20,) * ndim, 1.5, -8.0))
    samples = Grid.regular(shape, (1.0, 1.5, 2.0)[:ndim])
    lattice = samples.with_spacing(4.0)
    shift = Image(random.normal(size=(*lattice.shape, ndim)).astype(np.float32), lattice)
    pose = Affine(rotation(np.array([0, 0, 12.0]))[:ndim, :ndim], np.full(ndim, 0.7))
    wanted = random.random(shape) > 0.2

    def slow(nudge):
        index = moving.grid.to_index(pose(carry(samples.points(), shift) + nudge))
        return wanted * ndimage.map_coordinates(moving.array.astype(float), np.moveaxis(index, -1, 0), order=1)

    values, slopes = warp(moving, pose, shift, Image(wanted, samples))
    assert values == pytest.approx(slow(0), abs=1e-5)
    for axis, nudge in enumerate(1e-6 * np.eye(ndim)):
        assert slopes[axis].reshape(shape) == pytest.approx((slow(nudge) - slow(-nudge)) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_gathering_shares_each_sample_out_by_hat_functions(shape):
    random, samples = np.random.default_rng(3), Grid.regular(shape, 1.5)
    lattice = samples.with_spacing(4.0)
    slopes = random.normal(size=(3, *(1, *shape)[-3:])).astype(np.float32)
    weights, pulls = random.uniform(0.1, 1, (2, *shape))
    apart = np.abs(lattice.points().reshape(-1, 1, len(shape)) - samples.points().reshape(-1, len(shape)))
    hats, flat = np.maximum(1 - apart / 4, 0).prod(axis=-1), slopes.reshape(3, -1)
    terms = np.vstack([weights.ravel() * flat[list(BLOCK_ROWS)] * flat[list(BLOCK_COLUMNS)], pulls.ravel() * flat])
    assert gather(slopes, weights, pulls, samples, lattice).reshape(9, -1) == pytest.approx(terms @ hats.T, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_terms_of_the_structure_agree_with_scipy(shape):
    random, ndim, grid = np.random.default_rng(4), len(shape), Grid.regular(shape, 2.0)
    fixed, moving = (Image(random.random(shape, np.float32), grid) for _ in range(2))
    lattice, valid = grid.with_spacing(4.0), np.ones(shape, np.float32)
    shift = Image(random.uniform(-1, 1, (*lattice.shape, ndim)).astype(np.float32), lattice)
    terms, _ = Structure(fixed, moving, Affine.identity(ndim), shift, valid, True).terms_and_weights(shift, 0)

    own, other = describe(fixed.array, valid > 0), describe(np.pad(moving.array, 4, "edge"), np.pad(valid > 0, 4))
    index = np.moveaxis(grid.to_index(carry(grid.points(), shift)), -1, 0) + 4
    residuals = own - [ndimage.map_coordinates(channel, index, order=1) for channel in other]
    slopes = np.zeros((3, *own.shape))
    slopes[:ndim] = [ndimage.correlate1d(own, [-0.25, 0, 0.25], -1 - n, mode="nearest") for n in range(ndim)]
    expected = [*(slopes[list(BLOCK_ROWS)] * slopes[list(BLOCK_COLUMNS)]), *(residuals * slopes)]
    assert np.moveaxis(terms.reshape(*shape, 9), -1, 0) == pytest.approx(np.sum(expected, axis=1), abs=0.01)
