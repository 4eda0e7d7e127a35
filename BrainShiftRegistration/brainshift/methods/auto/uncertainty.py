"""The 95% error radius: a power law in a few local figures of the fit, calibrated on simulated shifts."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.estimation import Estimate
from brainshift.methods.auto.pair import Pair
from brainshift.methods.auto.solver import laplacian
from brainshift.numerics.filters import enlarge, gaussian, smooth
from brainshift.numerics.morphology import dilate, opened
from brainshift.numerics.sampling import resample

MEANING = "A radius that held 95% of the errors on simulated shifts. It is an estimate, not a guarantee."
# By dimension: the factors of `predictors` in the radius's logarithm. Testing/experiments/auto_radius.py fits them.
_LAW = {2: (2.93, 0.26, 0.45, 0.32, 0.64, 0.0, 0.0), 3: (1.79, 0.53, -0.04, 0.63, 0.31, 0.19, 0.37)}
_LARGEST_MM = 30.0
# What is added where a thick body of tissue has found no match. No simulated shift has such a place to learn from.
_UNMATCHED_MM = 10.0


def error_radius(pair: Pair, found: Estimate, shift: Image) -> Image:
    """Where landmarks drew `shift` away from the fit, either may be right, so the radius spans both."""
    logarithm = np.tensordot(np.array(_LAW[pair.ndim], np.float32), predictors(pair, found), 1)
    radius = np.exp(logarithm) + _UNMATCHED_MM * enlarge(_unexplained(found), shift.grid).array
    drawn = np.linalg.norm(shift.array - found.fit.shift.array, axis=-1)
    return shift.with_array(np.minimum(radius, np.float32(_LARGEST_MM)) + drawn)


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


def _unexplained(found: Estimate) -> Image:
    """From 0 to 1: nearness to a thick difference between the scans that is not the cavity."""
    differing = found.differing
    if found.cavity:
        differing = differing.with_array(differing.array & ~dilate(resample(found.cavity, differing.grid), 4.0).array)
    nearness = smooth(opened(differing, 3.0), 4.0)
    return nearness.with_array(np.minimum(3 * nearness.array, 1))


def _looseness(blocks: Array, ndim: int) -> Array:
    """The trace of H⁻¹: large where the scans leave any direction undecided."""
    a, b, c = blocks[:3] + np.float32(0.01)
    d, e, f = blocks[3:]
    if ndim == 2:
        return np.asarray((a + b) / np.maximum(a * b - d * d, 1e-9))
    minors = np.maximum([b * c - f * f, a * c - e * e, a * b - d * d], 1e-9)
    return np.asarray(minors.sum(axis=0) / np.maximum(a * minors[0] - d * (d * c - e * f) + e * (d * f - b * e), 1e-9))
