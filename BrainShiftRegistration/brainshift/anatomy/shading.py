"""A coil's shading of the current scan, found against the pre-operative one in whatever contrast.

The flexible coils of a theatre can make the brain beside them several times as bright as its far side. Every method
allows for a mild bias itself, but no one curve between the contrasts, and no one level for fluid, survives that.
"""

from __future__ import annotations

import itertools

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.core.transform import Affine
from brainshift.numerics.filters import enlarge, shrink
from brainshift.numerics.intensity import contrast_curve, normalise
from brainshift.numerics.sampling import resample

# The brightest part of the brain over the darkest, up to which a scan is left as it is.
_MILD = 1.5
_VOXEL_MM = 6.0
_DEGREE, _ROUNDS = 3, 8
_FEWEST_SAMPLES, _MOST_SAMPLES = 1000, 4000
_LEVELS = np.linspace(0, 2, 257)
_DARK = 0.05
# Shading is smooth over this distance, and a tumour or a lobe of white matter is not much wider.
_BROAD_MM = 18.0


def without_shading(fixed: Image, moving: Image, pose: Affine, brain: Image) -> tuple[Image, list[Concern]]:
    """The fixed volume, evened out if it needs to be, and a word on that. `brain` is the moving scan's."""
    logs = _log_shading(fixed, moving, pose, brain) if fixed.ndim == 3 else None
    if logs is None:
        return fixed, []
    background = np.float32(np.percentile(fixed.array[::2, ::2, ::2], 2))
    even = (fixed.array - background) * np.exp(-enlarge(logs, fixed.grid).array) + background
    factor = np.exp(np.ptp(logs.array))
    words = f"The scans' shading differs {factor:.1f}-fold across the brain; that was evened out for the comparison."
    return fixed.with_array(even), [Concern(words, code="shading")]


def own_shading(scan: Image, brain: Image) -> Image:
    """The level of one scan's tissue from place to place, on a coarse grid. The scan has its brain's median at 1."""
    coarse = shrink(scan, np.maximum(_VOXEL_MM * 2 / 3, scan.grid.spacing), 1.0)
    logs, inside = np.log(np.maximum(coarse.array, _DARK)), resample(brain, coarse.grid, nearest=True).array
    level = coarse.with_array(np.zeros_like(logs))
    for tolerance in (0.4, 0.25, 0.2):
        weights = inside * np.exp(-0.5 * ((logs - enlarge(level, coarse.grid).array) / tolerance) ** 2)
        total, count = (shrink(coarse.with_array(it), _BROAD_MM * 2 / 3, _BROAD_MM) for it in (weights * logs, weights))
        level = total.with_array(total.array / (count.array + np.float32(1e-3)))
    return level.with_array(np.exp(level.array))


def _log_shading(fixed: Image, moving: Image, pose: Affine, brain: Image) -> Image | None:
    """A polynomial, held beyond the brain to the range that it has within. None if that is mild, or cannot be told."""
    current, before = (normalise(shrink(scan, np.maximum(_VOXEL_MM, scan.grid.spacing))) for scan in (fixed, moving))
    grid = current.grid
    expected = resample(before, grid, pose).array
    inside = resample(brain, grid, pose, nearest=True).array & (current.array > _DARK)
    if inside.sum() < _FEWEST_SAMPLES:
        return None
    some = np.flatnonzero(inside)[:: 1 + inside.sum() // _MOST_SAMPLES]
    places = np.indices(grid.shape).reshape(grid.ndim, -1).T
    places = (places - places[some].mean(axis=0)) / (places[some].std(axis=0) + 1)
    terms = _monomials(places[some])
    factors = _fitted(terms, current.array.take(some), expected.take(some))
    low, high = np.percentile(terms @ factors, [0.5, 99.5])
    if high - low <= np.log(_MILD):
        return None
    logs = np.clip(_monomials(places) @ factors, low, high)
    return Image(logs.reshape(grid.shape).astype(np.float32), grid)


def _monomials(places: Array) -> Array:
    axes = [np.ones(len(places)), *places.T]
    return np.column_stack([a * b * c for a, b, c in itertools.combinations_with_replacement(axes, _DEGREE)])


def _fitted(terms: Array, current: Array, expected: Array) -> Array:
    """The shading and the contrast curve in turn. The cavity and the gap over sunken cortex are outliers to both."""
    logs = np.zeros(len(terms))
    for _ in range(_ROUNDS):
        foretold = np.interp(expected, _LEVELS, contrast_curve(expected, current * np.exp(-logs), _LEVELS))
        ratios = np.log(current / np.maximum(foretold, _DARK))
        misses = np.abs(ratios - logs)
        weights = 1 / (1 + (misses / (2 * np.median(misses) + 1e-3)) ** 2) ** 2
        factors = np.linalg.lstsq((terms.T * weights) @ terms, (terms.T * weights) @ ratios)[0]
        factors[0] -= np.median(terms @ factors)
        logs = terms @ factors
    return np.asarray(factors)
