"""The error radius: a power law in the evidence at each place. Testing/experiments/auto_radius.py fits it."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.changes.network import ERROR, MATCHING
from brainshift.methods.auto.volume.estimation import Estimate
from brainshift.methods.auto.volume.fit.gauss_newton import bending_of
from brainshift.methods.auto.volume.fit.solver import laplacian
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.filters import enlarge, gaussian, smooth
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.sampling import resample

MEANING = (
    "A radius meant to hold at least 90% of the errors, calibrated on simulated operations on real scans. "
    "It is an estimate, not a guarantee."
)
LAWS = Path(__file__).with_name("radius.json")
_LARGEST_MM = 30.0
# Round new fluid that may be a cavity, the fit may have followed the wrong edge by about a tumour's radius.
_UNEXPLAINED_MM = 10.0
# Past the brain nothing was compared, and no case has a truth to calibrate on.
_PER_MM_OUTSIDE = 1.5


def error_radius(pair: Pair, found: Estimate, shift: Image) -> Image:
    """Where landmarks drew `shift` away from what the scans alone gave, either may be right: the radius spans both."""
    fitted = found.fit.shift
    radius = radius_by(_laws()[f"{pair.ndim}D"], predictors(pair, found))
    if (unexplained := found.regions.widened.array | found.regions.doubtful.array).any():
        nearby = enlarge(smooth(found.regions.changes.image(unexplained), 4.0), fitted.grid).array
        radius += _UNEXPLAINED_MM * np.minimum(3 * nearby, 1)
    radius += _PER_MM_OUTSIDE * np.maximum(-pair.depth_on(fitted.grid, shift) - pair.rim_mm, 0)
    drawn = np.linalg.norm(shift.array - fitted.array, axis=-1)
    return fitted.with_array(np.minimum(radius, np.float32(_LARGEST_MM)) + drawn)


def radius_by(law: dict[str, float], values: dict[str, Array]) -> Array:
    logarithm = sum(np.float32(law[name]) * value for name, value in values.items())
    return np.asarray(np.maximum(np.exp(logarithm + np.float32(law["constant"])), np.float32(law["least_mm"])))


def on_scan(radius: Image, grid: Grid, pose: Affine, shift: Image, moving_view: Grid) -> Image:
    """On the fixed scan's grid, and infinite where the moving scan has no view."""
    out = enlarge(radius, grid).array.copy()
    coarse = grid.with_spacing(np.maximum(shift.grid.spacing, grid.spacing))
    view = moving_view.padded(2 * float(coarse.spacing.max()))
    unseen = ~view.contains(pose(coarse.points() + enlarge(shift, coarse).array))
    if unseen.any():
        out[enlarge(Image(unseen.astype(np.float32), coarse), grid).array > 0.5] = np.inf
    return Image(out, grid)


def predictors(pair: Pair, found: Estimate) -> dict[str, Array]:
    """At each node of the shift. The lengths are those over which each kind of evidence is felt, in millimetres."""
    fit, regions, lattice = found.fit, found.regions, found.fit.shift.grid
    changes, depth, per_mm = regions.changes, pair.depth_on(lattice, fit.shift), 1 / lattice.spacing

    def averaged(values: Array) -> Array:
        return enlarge(smooth(changes.image(values), 3.0), lattice).array

    def nearness(mask: Array, length_mm: float) -> Array:
        return np.asarray(np.exp(-distance_to(Image(mask, lattice), 5 * length_mm).array / length_mm))

    compared = (fit.evidence[:3].sum(axis=0) > 0) & (depth > 4)
    mismatch = np.float32(np.median(fit.mismatch[compared]) if compared.any() else 1)
    unseen = np.ones(lattice.shape, bool)
    unseen[(slice(1, -1),) * pair.ndim] = False
    unseen = (unseen | resample(regions.hidden, lattice).array) & (depth > 0)
    nearby = gaussian(fit.mismatch * compared, 5.0 * per_mm) + np.float32(0.05) * mismatch
    nearby /= gaussian(compared, 5.0 * per_mm) + np.float32(0.05)
    return {
        "looseness": np.log(_looseness(gaussian(fit.evidence, [0, *(3.0 * per_mm)]), pair.ndim)),
        "wide_looseness": np.log(_looseness(gaussian(fit.evidence, [0, *(8.0 * per_mm)]), pair.ndim)),
        "bending": np.log(bending_of(laplacian(fit.shift.array, lattice), lattice)),
        "last_step": np.log(gaussian(fit.last_step_mm, 6.0 * per_mm) + np.float32(0.01)),
        "usual_mismatch": np.full(lattice.shape, np.log(mismatch + 0.05), np.float32),
        # It rises from scans that share their noise to those that do not.
        "two_scans": np.full(lattice.shape, np.clip(np.log(mismatch + 0.05), -1, -0.7), np.float32),
        "local_mismatch": np.log((nearby + np.float32(0.05)) / (mismatch + np.float32(0.05))),
        "error_seen": averaged(changes.outputs[..., ERROR] * changes.judged),
        "unmatched": averaged(1 - changes.shares[MATCHING]),
        "surface": np.exp(-np.maximum(depth, 0) / 5),
        "cavity": nearness(resample(regions.cavity, lattice).array, 8.0),
        "unseen": nearness(unseen, 8.0),
    }


@cache
def _laws() -> dict[str, dict[str, float]]:
    return dict(json.loads(LAWS.read_text(encoding="utf-8")))


def _looseness(blocks: Array, ndim: int) -> Array:
    """The trace of H⁻¹: large where the scans leave any direction undecided."""
    a, b, c = blocks[:3] + np.float32(0.01)
    d, e, f = blocks[3:]
    if ndim == 2:
        return np.asarray((a + b) / np.maximum(a * b - d * d, 1e-9))
    minors = np.maximum([b * c - f * f, a * c - e * e, a * b - d * d], 1e-9)
    return np.asarray(minors.sum(axis=0) / np.maximum(a * minors[0] - d * (d * c - e * f) + e * (d * f - b * e), 1e-9))
