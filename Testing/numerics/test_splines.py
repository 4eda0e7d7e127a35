import numpy as np
import pytest
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.numerics.rigid import rotation
from brainshift.numerics.splines import SplineBasis, bending_energy, control_lattice, evaluate, membrane_energy, refine

both = pytest.mark.parametrize("ndim", [2, 3])


def oblique_grid(ndim):
    turn = rotation(np.array([10.0, -20.0, 30.0])) if ndim == 3 else rotation(np.array([0, 0, 25.0]))[:2, :2]
    return Grid((13, 21, 17)[-ndim:], np.arange(ndim) * 3.0, turn * (2.0, 1.0, 1.3)[-ndim:])


def random_spline(grid, spacing_mm=5.0):
    lattice = control_lattice(grid, spacing_mm)
    return Image(np.random.default_rng(0).normal(size=(*lattice.shape, grid.ndim)).astype(np.float32), lattice)


@both
def test_values_agree_with_scipy(ndim):
    grid = oblique_grid(ndim)
    spline = random_spline(grid)
    index = np.moveaxis(spline.grid.to_index(grid.points()), -1, 0)
    expected = [ndimage.map_coordinates(spline.array[..., c], index, order=3, prefilter=False) for c in range(ndim)]
    np.testing.assert_allclose(evaluate(spline, grid).array, np.stack(expected, -1), atol=1e-5)


@both
@pytest.mark.parametrize("spacing_mm", [0.7, 5.0, 80.0])
def test_the_adjoint_is_the_transpose(ndim, spacing_mm):
    grid = oblique_grid(ndim)
    spline = random_spline(grid, spacing_mm)
    basis = SplineBasis(spline.grid, grid)
    values = np.random.default_rng(1).normal(size=(*grid.shape, ndim))
    forward, backward = (basis.dense(spline.array) * values).sum(), (spline.array * basis.adjoint(values)).sum()
    assert forward == pytest.approx(backward, abs=1e-3)


@both
def test_refining_keeps_the_function(ndim):
    grid = oblique_grid(ndim)
    spline = random_spline(grid)
    finer = refine(spline)
    np.testing.assert_allclose(finer.grid.spacing, 2.5)
    np.testing.assert_allclose(evaluate(finer, grid).array, evaluate(spline, grid).array, atol=1e-5)


@both
def test_fitting_recovers_a_spline(ndim):
    grid = oblique_grid(ndim)
    spline = random_spline(grid)
    basis = SplineBasis(spline.grid, grid)
    values = basis.dense(spline.array)
    np.testing.assert_allclose(basis.dense(basis.fit(values)), values, atol=5e-3)


@both
def test_energies_of_polynomials_are_their_integrals(ndim):
    lattice = control_lattice(Grid.regular((9,) * ndim), (2.0, 4.0, 1.0)[-ndim:])
    x, y = np.moveaxis(lattice.points() - lattice.centre, -1, 0)[:2]
    volume = 8.0**ndim
    assert bending_energy(Image(x * x + 3 * x * y, lattice))[0] == pytest.approx((2**2 + 2 * 3**2) * volume, rel=1e-3)
    assert bending_energy(Image(x - 2 * y, lattice))[0] == pytest.approx(0, abs=1e-2)
    assert membrane_energy(Image(x - 2 * y, lattice))[0] == pytest.approx(5 * volume, rel=1e-4)


@both
@pytest.mark.parametrize("energy", [bending_energy, membrane_energy])
def test_energy_gradients_match_differences(ndim, energy):
    spline = random_spline(oblique_grid(ndim))
    step = np.random.default_rng(2).normal(size=spline.array.shape)
    ahead, behind = (energy(spline.with_array(spline.array + side * step))[0] for side in (1, -1))
    assert (energy(spline)[1] * step).sum() == pytest.approx((ahead - behind) / 2, rel=1e-3)


def test_a_turned_grid_is_refused():
    with pytest.raises(ValueError, match="parallel"):
        SplineBasis(control_lattice(Grid.regular((9, 9)), 4.0), oblique_grid(2))
