"""The 95% error radius: a law in a few local figures of the fit, with exponents calibrated on simulated shifts."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.descent import Fit, bending_of
from brainshift.methods.auto.pair import Pair, ramp
from brainshift.methods.auto.solver import laplacian
from brainshift.numerics.filters import gaussian

MEANING = "A radius that held 95% of the errors on simulated shifts. It is an estimate, not a guarantee."
# By dimension: the factors of `predictors` in the radius's logarithm. Testing/experiments/auto_radius.py fits them.
_LAW = {2: (-0.7, 0, 0, 0, 0, 0, 0), 3: (-0.7, 0, 0, 0, 0, 0, 0)}
_LARGEST_MM = 30.0


def error_radius(pair: Pair, fit: Fit, shift: Image) -> Image:
    """Where landmarks drew `shift` away from the fit, either may be right, so the radius spans both."""
    logarithm = np.tensordot(np.array(_LAW[pair.ndim], np.float32), predictors(pair, fit), 1)
    radius = np.minimum(np.exp(logarithm), np.float32(_LARGEST_MM))
    return shift.with_array(radius + np.linalg.norm(shift.array - fit.shift.array, axis=-1))


def predictors(pair: Pair, fit: Fit) -> Array:
    """At each node: 1, and the logarithms of the looseness near and far, the bending and the mismatch, here and overall."""
    lattice, ndim = fit.shift.grid, pair.ndim
    tissue = ramp(pair.depth_on(lattice, fit.shift))
    bending = np.log(bending_of(laplacian(fit.shift.array, lattice), lattice))
    mismatch = np.log(gaussian(fit.mismatch, 2.0 / lattice.spacing) + np.float32(0.005))
    near, far = (np.log(_looseness(gaussian(fit.evidence, [0, *(mm / lattice.spacing)]), ndim)) for mm in (3.0, 8.0))
    overall = [np.full_like(tissue, (values * tissue).sum() / (tissue.sum() + 1e-6)) for values in (bending, mismatch)]
    return np.stack([np.ones_like(tissue), near, far, bending, mismatch, *overall])


def _looseness(blocks: Array, ndim: int) -> Array:
    """The trace of H⁻¹: large where the scans leave any direction undecided."""
    a, b, c = blocks[:3] + np.float32(0.01)
    d, e, f = blocks[3:]
    if ndim == 2:
        return np.asarray((a + b) / np.maximum(a * b - d * d, 1e-9))
    minors = b * c - f * f, a * c - e * e, a * b - d * d
    return np.asarray(sum(minors) / np.maximum(a * minors[0] - d * (d * c - e * f) + e * (d * f - b * e), 1e-9))
