"""The error radius: a power law in a few figures of the fit, calibrated on pairs of real scans."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.volume.estimation import Estimate
from brainshift.methods.auto.volume.fit.gauss_newton import bending_of
from brainshift.methods.auto.volume.fit.solver import laplacian
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.filters import enlarge, gaussian, smooth
from brainshift.numerics.morphology import distance_to

MEANING = (
    "A radius meant to hold at least 90% of the errors, calibrated on simulated operations on real scans. "
    "It is an estimate, not a guarantee."
)
# By dimension: the factors of `predictors` in the radius's logarithm. Testing/experiments/auto_radius.py fits them.
_LAW = {2: (1.39, 0.41, 0.27, 1.6, 0.75, 1.28), 3: (1.27, 0.48, 0.48, 1.16, 0.55, 0.41)}
_LARGEST_MM = 30.0
# What is added where a thick body of tissue has found no match. No simulated shift has such a place to learn from.
_UNMATCHED_MM = 10.0
_PER_MM_OUTSIDE = 1.5
# The law has seen no two scans much more alike than this.
_LEAST_MISMATCH = 0.25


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
    """At each node: 1; the logarithms of the looseness, of the bending, and of the structure's usual mismatch, which
    tells how unlike the two scans are; and the nearness to the brain's surface and to the cavity."""
    fit, lattice = found.fit, found.fit.shift.grid
    per_mm, ones = 1 / lattice.spacing, np.ones(lattice.shape, np.float32)
    depth = pair.depth_on(lattice, fit.shift)
    looseness = _looseness(gaussian(fit.evidence, [0, *(3.0 * per_mm)]), pair.ndim)
    bending = bending_of(laplacian(fit.shift.array, lattice), lattice)
    mismatches = fit.mismatch[depth > 4]
    mismatch = ones * np.float32(max(np.median(mismatches) if mismatches.size else 1, _LEAST_MISMATCH))
    surface, beside = np.exp(-np.maximum(depth, 0) / 5), np.zeros_like(ones)
    if cavity := found.finding.cavity:
        beside = enlarge(cavity.with_array(np.exp(-distance_to(cavity, 40.0).array / 8)), lattice).array
    return np.stack([ones, *np.log([looseness, bending, mismatch]), surface, beside])


def _looseness(blocks: Array, ndim: int) -> Array:
    """The trace of H⁻¹: large where the scans leave any direction undecided."""
    a, b, c = blocks[:3] + np.float32(0.01)
    d, e, f = blocks[3:]
    if ndim == 2:
        return np.asarray((a + b) / np.maximum(a * b - d * d, 1e-9))
    minors = np.maximum([b * c - f * f, a * c - e * e, a * b - d * d], 1e-9)
    return np.asarray(minors.sum(axis=0) / np.maximum(a * minors[0] - d * (d * c - e * f) + e * (d * f - b * e), 1e-9))
