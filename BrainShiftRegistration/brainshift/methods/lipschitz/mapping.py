"""The map through the matches, by radial basis functions (section 2.4)."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.lipschitz.selection import Matches
from brainshift.numerics.fields import unfold, zero_field
from brainshift.numerics.rbf import WendlandSum, fit_wendland

_FIELD_MM = {2: 2.0, 3: 3.0}
_WIDE_SUPPORT_MM = {2: 200.0, 3: 100.0}
_MOST_WIDE_CENTRES = 1000
_NARROW_SUPPORT_STEPS = 5.0
# The variance that each sum is expected to have, against which a match's own is weighed.
_WIDE_MM2, _NARROW_MM2 = 50.0, 0.15


def fit_map(matches: Matches, grid: Grid, grid_mm: float) -> Image:
    """A wide sum bridges the gaps between the matches, and a narrow one adds the detail. The map does not fold."""
    grid = grid.with_spacing(np.maximum(grid.spacing, _FIELD_MM[grid.ndim]))
    if not len(matches.numbers):
        return zero_field(grid)
    points, shifts, variances = matches.points_lps, matches.shifts_lps, matches.variances_mm2
    for _ in range(2):
        wide = _wide_sum(points, shifts, variances, grid_mm)
        rest = shifts - wide(points)
        narrow = _narrow_sum(points, rest, variances, _NARROW_SUPPORT_STEPS * grid_mm)
        # A match that its neighbours do not bear out is less sure than its own set suggested.
        variances = variances + 2 * ((rest - narrow(points)) ** 2).sum(axis=1)
    nodes = grid.points()
    return unfold(Image(wide(nodes) + narrow(nodes), grid))


def _wide_sum(points: Array, shifts: Array, variances: Array, pool_mm: float) -> WendlandSum:
    """Fitted to the matches pooled in boxes, so that the dense system stays small."""
    while True:
        pools = np.unique(np.floor((points - points[0]) / pool_mm + 0.25), axis=0, return_inverse=True)[1].ravel()
        if pools.max() < _MOST_WIDE_CENTRES:
            break
        pool_mm *= 1.3
    weights = np.bincount(pools, 1 / variances)
    centres, values = (
        np.column_stack([np.bincount(pools, column / variances) / weights for column in rows.T])
        for rows in (points, shifts)
    )
    return fit_wendland(centres, values, _WIDE_SUPPORT_MM[points.shape[1]], 1 / _WIDE_MM2, weights)


def _narrow_sum(points: Array, shifts: Array, variances: Array, support_mm: float) -> WendlandSum:
    """Too many centres for a dense system, but each reaches few others: conjugate gradients, all axes at once."""
    noise = variances[:, None] / _NARROW_MM2

    def apply(flat: Array) -> Array:
        coefficients = flat.reshape(shifts.shape)
        return np.ravel(WendlandSum(points, coefficients, support_mm)(points) + noise * coefficients)

    size = (shifts.size, shifts.size)
    scaling = LinearOperator(size, lambda flat: np.ravel(flat.reshape(shifts.shape) / (1 + noise)), dtype=float)
    solution = cg(LinearOperator(size, apply, dtype=float), shifts.ravel(), rtol=0.02, maxiter=40, M=scaling)[0]
    return WendlandSum(points, solution.reshape(shifts.shape), support_mm)
