"""Finding the head, and the brain within it, by thresholds and morphology."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.numerics.filters import enlarge, shrink, smooth
from brainshift.numerics.intensity import normalise, otsu_threshold
from brainshift.numerics.lesions import with_lesions
from brainshift.numerics.morphology import close, dilate, erode, fill_holes, largest_part

_WORKING_MM = 2.0
# A brain that fills this much of its head has been stripped already.
_STRIPPED_SHARE = 0.72
# Intensities, as shares of the tissue's median.
_BONE, _DARKEST, _DARKEST_IF_EVEN, _BRIGHTEST = 0.25, 0.62, 0.8, 1.5
_SPREADS = 4.0
_STEEPEST_PER_MM = 0.01


def brain_of(moving: Image, guidance: Guidance) -> Image:
    """The user's brain mask, or else the automatic one."""
    return guidance.moving_brain or find_brain(moving)


def find_head(scan: Image) -> Image:
    """All that is not background, holes filled, on the scan's grid."""
    return _on_grid(_head(_working_copy(scan)), scan)


def find_brain(scan: Image) -> Image:
    """The brain with its ventricles and any tumour, on the scan's grid. In a slice, the whole head."""
    return find_brain_checked(scan)[0]


def find_brain_checked(scan: Image) -> tuple[Image, bool]:
    """The brain, and whether it came clear of the scalp, or there was none."""
    small = _working_copy(scan)
    head = _head(small)
    brain, parted = _strip(small, head) if scan.ndim == 3 else (head, True)
    return _on_grid(brain, scan), parted


def _working_copy(scan: Image) -> Image:
    spacing = _WORKING_MM if scan.ndim == 3 else max(scan.grid.spacing * scan.grid.shape) / 256
    return normalise(shrink(scan, np.maximum(spacing, scan.grid.spacing), 0.35 * spacing))


def _on_grid(mask: Image, scan: Image) -> Image:
    return scan.with_array(enlarge(smooth(mask, 0.6 * mask.grid.spacing.min()), scan.grid).array >= 0.5)


def _head(small: Image) -> Image:
    bright = small.with_array(small.array > min(0.5 * otsu_threshold(small.array[small.array < 1]), 0.2))
    return fill_holes(largest_part(close(bright, 2 * small.grid.spacing.min()), 0.2))


def _strip(small: Image, head: Image) -> tuple[Image, bool]:
    """Erode the tissue until the bridges to the scalp break, keep the core, and grow it back within the tissue."""
    inner = erode(head, 20.0).array & (small.array > 0.15)
    if inner.sum() < 100:
        return head, False
    even = _evened(small, inner)
    # Where grey and white matter look alike, as in proton density, a higher limit keeps the skull's marrow out.
    darkest = np.clip(1 - _SPREADS * float(np.median(np.abs(even[inner] - 1))), _DARKEST, _DARKEST_IF_EVEN)
    tissue = small.with_array(head.array & (even > darkest) & (even < _BRIGHTEST))
    scalp = head.array & ~erode(head, 6.0).array
    for radius_mm in (3.0, 4.0, 5.0, 6.0, 7.0):
        core = largest_part(erode(tissue, radius_mm), 0.3)
        if parted := bool((core.array & scalp).sum() < 0.001 * core.array.sum()):
            break
    if not core.array.any():
        return head, False
    grown = small.with_array(dilate(core, radius_mm + 3.0).array & tissue.array)
    brain = fill_holes(close(largest_part(grown, 0.3), 8.0))
    if brain.array.sum() > _STRIPPED_SHARE * head.array.sum():
        return head, True
    return with_lesions(brain, even > _BONE, head), parted


def _evened(small: Image, inner: Array) -> Array:
    """The scan with its tissue at 1 everywhere, by taking out the exponential slope that a coil leaves across it."""
    places, logs = np.argwhere(inner)[::5], np.log(small.array[inner][::5])
    terms = np.column_stack([places - places.mean(axis=0), np.ones(len(places))])
    fit = np.array([0, 0, 0, np.median(logs)])
    for _ in range(3):
        tissue = np.abs(logs - terms @ fit) < np.log(_BRIGHTEST)
        fit = np.linalg.lstsq(terms[tissue], logs[tissue])[0]
    steepest = _STEEPEST_PER_MM * small.grid.spacing
    slopes = np.clip(fit[:3], -steepest, steepest)
    ramps = [
        np.exp(-slope * np.arange(size), dtype=np.float32) for slope, size in zip(slopes, inner.shape, strict=True)
    ]
    even = small.array * ramps[0][:, None, None] * ramps[1][:, None] * ramps[2]
    return np.asarray(even / np.median(even[inner]))
