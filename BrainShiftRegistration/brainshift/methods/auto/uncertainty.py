"""The 95% error radius: a power law in a few local figures of the fit, calibrated on simulated shifts."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.estimation import Estimate
from brainshift.methods.auto.pair import Pair
from brainshift.methods.auto.solver import laplacian
from brainshift.numerics.filters import enlarge, gaussian, smooth

MEANING = "A radius that held 95% of the errors on simulated shifts. It is an estimate, not a guarantee."
# By dimension: the factors of `predictors` in the radius's logarithm. Testing/experiments/auto_radius.py fits them.
_LAW = {2: (2.71, 0.24, 0.47, 0.28, 0.64, 0.0, 0.0), 3: (1.95, 0.48, 0.0, 0.65, 0.34, 0.16, 0.35)}
_LARGEST_MM = 30.0
# What is added where a thick body of tissue has found no match. No simulated shift has such a place to learn from.
_UNMATCHED_MM = 10.0
_PER_MM_OUTSIDE = 1.5


def error_radius(pair: Pair, found: Estimate, shift: Image) -> Image:
    """Where landmarks drew `shift` away from what the scans alone gave, either may be right: the radius spans both."""
    radius = np.exp(np.tensordot(np.array(_LAW[pair.ndim], np.float32), predictors(pair, found), 1))
    radius += _UNMATCHED_MM * np.minimum(3 * enlarge(smooth(found.unexplained, 4.0), shift.grid).array, 1)
    # Past the brain nothing was compared, which the law would take for a perfect match.
    radius += _PER_MM_OUTSIDE * np.maximum(-pair.depth_on(shift.grid, shift) - pair.rim_mm, 0)
    drawn = np.linalg.norm(shift.array - found.fit.shift.array, axis=-1)
    return shift.with_array(np.minimum(radius, np.float32(_LARGEST_MM)) + drawn)


def on_scan(radius: Image, grid: Grid, pose: Affine, shift: Image, moving_view: Grid) -> Image:
    """On the fixed scan's grid, and infinite where the moving scan has no view."""
    out = enlarge(radius, grid).array.copy()
    coarse = grid.with_spacing(np.maximum(shift.grid.spacing, grid.spacing))
    view = moving_view.padded(2 * float(coarse.spacing.max()))
    unseen = ~view.contains(pose(coarse.points() + enlarge(shift, coarse).array))
    if unseen.any():
        out[enlarge(Image(unseen.astype(np.float32), coarse), grid).array > 0.5] = np.inf
    return Image(out, grid)


def predictors(pair: Pair, found: Estimate) -> Array:
    """At each node: 1; the logarithms of the looseness near and far, the roughness, the mismatch and the slice
    thickness; and the nearness to the brain's surface."""
    fit, lattice = found.fit, found.fit.shift.grid
    per_mm, ones = 1 / lattice.spacing, np.ones(lattice.shape, np.float32)
    near, far = (_looseness(gaussian(fit.evidence, [0, *(mm * per_mm)]), pair.ndim) for mm in (3.0, 8.0))
    ripple = laplacian(fit.shift.array, lattice)
    ripple -= gaussian(ripple, 4.0 * per_mm)
    roughness = np.sqrt(gaussian(np.einsum("...i,...i", ripple, ripple), 5.0 * per_mm) + np.float32(1e-7))
    mismatch = gaussian(fit.mismatch, 2.0 * per_mm) + np.float32(0.005)
    thickness = ones * np.float32(max(pair.fixed.grid.spacing.max(), pair.moving.grid.spacing.max()))
    surface = np.exp(-np.maximum(pair.depth_on(lattice, fit.shift), 0) / 5)
    return np.stack([ones, *np.log([near, far, roughness, mismatch, thickness]), surface])


def _looseness(blocks: Array, ndim: int) -> Array:
    """The trace of H⁻¹: large where the scans leave any direction undecided."""
    a, b, c = blocks[:3] + np.float32(0.01)
    d, e, f = blocks[3:]
    if ndim == 2:
        return np.asarray((a + b) / np.maximum(a * b - d * d, 1e-9))
    minors = np.maximum([b * c - f * f, a * c - e * e, a * b - d * d], 1e-9)
    return np.asarray(minors.sum(axis=0) / np.maximum(a * minors[0] - d * (d * c - e * f) + e * (d * f - b * e), 1e-9))
