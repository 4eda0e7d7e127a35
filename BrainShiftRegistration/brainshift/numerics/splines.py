"""Uniform cubic B-splines in 2D and 3D, worked one axis at a time.

A spline is an `Image` of coefficients on a lattice of control points, with or without a last axis of components. It
is defined from the lattice's second point to its last but one, and is constant beyond.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.numerics.filters import combine_along

# A banded matrix as `combine_along` takes it: each row's central column, and the weights round it.
_Band = tuple[Array, Array]

# Row i holds the polynomial, in rising powers, of the i-th of the four control points that act on a cell.
_PIECES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


def control_lattice(grid: Grid, spacing_mm: ArrayLike) -> Grid:
    """The smallest lattice, parallel to the grid and centred on it, whose spline is defined on all of it."""
    factor = np.asarray(spacing_mm, float) / grid.spacing
    span = (np.array(grid.shape) - 1) / factor
    cells = np.maximum(np.ceil(span - 1e-6), 1)
    origin = grid.to_lps(((span - cells) / 2 - 1) * factor)
    return Grid(tuple(int(count) + 3 for count in cells), origin, grid.axes * factor)


class SplineBasis:
    """The linear map from coefficients on a lattice to values on a parallel grid. Results are float32."""

    def __init__(self, lattice: Grid, grid: Grid) -> None:
        scale = np.linalg.solve(lattice.axes, grid.axes)
        if np.abs(scale - np.diag(np.diag(scale))).max() > 1e-6:
            raise ValueError("A spline's lattice must be parallel to the grid on which it is evaluated.")
        self.lattice, self.grid = lattice, grid
        first = lattice.to_index(grid.origin)
        self._matrices = [
            _basis(first[axis] + scale[axis, axis] * np.arange(grid.shape[axis]), lattice.shape[axis])
            for axis in range(grid.ndim)
        ]
        self._forward = [_band(matrix) for matrix in self._matrices]

    @cached_property
    def _backward(self) -> list[_Band]:
        return [_band(matrix.T) for matrix in self._matrices]

    @cached_property
    def _solvers(self) -> list[Array]:
        # A trace of curvature settles the control points that the grid barely reaches.
        return [
            np.linalg.pinv(np.vstack([m, 1e-3 * np.diff(np.eye(m.shape[1]), 2, axis=0)]))[:, : len(m)].astype("f4")
            for m in self._matrices
        ]

    def dense(self, coefficients: Array) -> Array:
        """The spline at every voxel."""
        # The largest pass runs along the first axis, whose lines are longest.
        return _applied(coefficients, self._forward, range(self.grid.ndim)[::-1])

    def adjoint(self, values: Array) -> Array:
        """The transpose of `dense`: turns a gradient by voxel into the gradient by coefficient."""
        return _applied(values, self._backward, range(self.grid.ndim))

    def fit(self, values: Array) -> Array:
        """The coefficients whose spline is nearest to the values in least squares."""
        out = np.asarray(values, np.float32)
        for axis, solver in enumerate(self._solvers):
            out = np.moveaxis(np.tensordot(solver, out, (1, axis)), 0, axis)
        return np.ascontiguousarray(out)


def evaluate(spline: Image, grid: Grid) -> Image:
    """The spline on a grid that is parallel to its lattice."""
    return Image(SplineBasis(spline.grid, grid).dense(spline.array), grid)


def refine(spline: Image) -> Image:
    """Exactly the same function, on a lattice of half the spacing."""
    lattice = spline.grid
    finer = Grid(
        tuple(2 * count - 3 for count in lattice.shape), lattice.to_lps([0.5] * lattice.ndim), lattice.axes / 2
    )
    return Image(_applied(spline.array, [_halving(count) for count in lattice.shape], range(lattice.ndim)), finer)


def bending_energy(spline: Image) -> tuple[float, Array]:
    """The integral of all squared second derivatives, ∫ Σᵢⱼ (∂ᵢ∂ⱼu)² dx in mm, and its gradient by coefficient."""
    return _roughness(spline, 2)


def membrane_energy(spline: Image) -> tuple[float, Array]:
    """The integral of all squared first derivatives, ∫ Σᵢ (∂ᵢu)² dx in mm, and its gradient by coefficient."""
    return _roughness(spline, 1)


def _roughness(spline: Image, order: int) -> tuple[float, Array]:
    # `terms[n]` sums the ways to spend n derivatives on the axes seen so far; a mixed derivative counts twice.
    terms = {0: np.ascontiguousarray(spline.array, np.float32)}
    for axis, (count, spacing) in enumerate(zip(spline.grid.shape, spline.grid.spacing, strict=True)):
        sums: dict[int, Array] = {}
        for spent, term in terms.items():
            for more in range(order - spent if axis == spline.ndim - 1 else 0, order - spent + 1):
                centres, weights = _gram(count, more)
                scale = spacing ** (1 - 2 * more) * (2 if spent and more else 1)
                part = combine_along(term, axis, centres, weights * scale)
                sums[spent + more] = sums[spent + more] + part if spent + more in sums else part
        terms = sums
    return float(np.sum(terms[order] * spline.array, dtype=float)), 2 * terms[order]


def _basis(positions: Array, count: int, derivative: int = 0) -> Array:
    """Each control point's weight at each position along one axis, shape (positions, count)."""
    positions = np.clip(positions, 1, count - 2)
    cells = np.minimum(positions.astype(int), count - 3)
    pieces = np.polynomial.polynomial.polyder(_PIECES.T, derivative)
    matrix = np.zeros((len(positions), count))
    weights = np.polynomial.polynomial.polyval(positions - cells, pieces).T
    np.put_along_axis(matrix, cells[:, None] + np.arange(-1, 3), weights, axis=1)
    return matrix


@cache
def _gram(count: int, derivative: int) -> _Band:
    """∫ Bᵢ⁽ᵈ⁾ Bⱼ⁽ᵈ⁾ along one axis. Four Gauss points in each cell are exact for a product of cubics."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    matrix = _basis((np.arange(1, count - 2)[:, None] + (nodes + 1) / 2).ravel(), count, derivative)
    return _band(matrix.T @ (matrix * np.tile(weights / 2, count - 3)[:, None]))


@cache
def _halving(count: int) -> _Band:
    """The two-scale relation: a cubic B-spline is the sum of five of half its width."""
    offsets = np.arange(2 * count - 3)[:, None] + 1 - 2 * np.arange(count)
    return _band(np.array([6, 4, 1, 0])[np.minimum(np.abs(offsets), 3)] / 8)


def _band(matrix: Array) -> _Band:
    used = np.abs(matrix) > 1e-12
    first = used.argmax(axis=1)
    last = np.where(used.any(axis=1), matrix.shape[1] - 1 - used[:, ::-1].argmax(axis=1), first)
    taps = int((last - first).max()) + 1
    first = np.minimum(first, matrix.shape[1] - taps)
    return first + (taps - 1) // 2, np.take_along_axis(matrix, first[:, None] + np.arange(taps), axis=1)


def _applied(array: Array, bands: Sequence[_Band], axes: Sequence[int]) -> Array:
    out = np.ascontiguousarray(array, np.float32)
    for axis in axes:
        out = combine_along(out, axis, *bands[axis])
    return out
