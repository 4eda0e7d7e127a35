"""MRI, CT or ultrasound, told from the voxels. MRI has no fixed scale or shape, so it is whatever is neither other."""

from __future__ import annotations

import numpy as np

from brainshift.anatomy.fan import empty_level
from brainshift.anatomy.hounsfield import is_ct
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.numerics.filters import gaussian

_SAMPLES = 150_000

_LARGEST_SWEEP_ML = 800.0  # An adult's brain is over 1000.
_COARSEST_SWEEP_MM = 1.6
_CUT_BY_THE_BOX = 0.12  # Of the outline. Six real sweeps have a few hundredths; a crop has a quarter.
_END_FRAMES = 0.3  # A sweep that is stored frame by frame has this much more on one pair of faces.
_NARROW_MM = 22.0  # The standard deviation along the second axis: about 13 in a sweep, 30 across a brain.
_SYMMETRIC = 0.9  # A box or a ball, turned about its centre, covers all of itself; a fan about 0.8.
# Six real sweeps measure 1.3 to 2.9 and 0.17 to 0.29. Pieces of 14 MRI scans measure under 0.95, and -0.2 to 0.3.
_SPECKLED, _BRIGHT_LINES = 1.15, 0.08
_PATCH_MM = 22.0
_SAME_OUTLINE, _FEWEST_FRAMES = 0.997, 8


def kind_of(image: Image) -> Kind:
    """A slice is never ultrasound: only a tracked volume can be registered."""
    step = max(1, round((image.grid.size / _SAMPLES) ** (1 / image.ndim)))
    some = image.cropped((slice(None, None, step),) * image.ndim)
    if is_ct(some.array.ravel()):
        return "ct"
    return "ultrasound" if image.ndim == 3 and _is_sweep(image, some) else "mri"


def is_clip(image: Image) -> bool:
    """Whether a volume is 2D ultrasound frames in time: every one has the very same outline, and that is lopsided."""
    if image.ndim != 3:
        return False
    ground = image.array[::4, ::4, ::4].min()
    for axis in range(3):
        frames = np.moveaxis(image.array, axis, 0)
        first, middle, last = (frames[number] > ground for number in (0, len(frames) // 2, -1))
        same = np.mean((first == middle) & (middle == last)) > _SAME_OUTLINE
        if len(frames) >= _FEWEST_FRAMES and same and 0.15 < first.mean() < 0.85:
            outline = first[np.ix_(first.any(axis=1), first.any(axis=0))]
            return bool((outline & outline[::-1, ::-1]).sum() < _SYMMETRIC * outline.sum())
    return False


def _is_sweep(image: Image, some: Image) -> bool:
    """A small body with three of four signs, since a real sweep may lack any one and a piece of an MRI may have two.

    It floats in an empty box, is shaped like a fan, is speckled, and its detail is bright lines.
    """
    ground = empty_level(some)
    filled = some.with_array(some.array > ground)
    if image.grid.spacing.max() > _COARSEST_SWEEP_MM or not 0 < filled.filled_size < 1000 * _LARGEST_SWEEP_ML:
        return False
    points = some.grid.to_lps(np.argwhere(filled.array))
    centre = points.mean(axis=0)
    floats = _share_cut(filled.array[filled.extent()]) < _CUT_BY_THE_BOX
    if not (by_shape := int(floats) + _fan_shaped(filled, points, centre)):
        return False
    speckle, lines = _texture(image.cropped(image.grid.box_around([centre], _PATCH_MM)), ground)
    return by_shape + (speckle > _SPECKLED) + (lines > _BRIGHT_LINES) >= 3


def _share_cut(filled: Array) -> float:
    """How much of the outline lies on the faces of its own box, as that of a slab or a crop does."""
    on_faces = sorted(int(filled.take((0, -1), axis).sum()) for axis in range(3))
    outline = sum(on_faces) + sum(int(np.diff(filled, axis=axis).sum()) for axis in range(3))
    return sum(on_faces[:2]) / outline + max(on_faces[2] / outline - _END_FRAMES, 0)


def _fan_shaped(filled: Image, points: Array, centre: Array) -> bool:
    if len(points) < 4 or np.linalg.eigvalsh(np.cov(points.T))[1] > _NARROW_MM**2:
        return False
    opposite = 2 * centre - points
    index = np.round(filled.grid.to_index(opposite[filled.grid.contains(opposite)])).astype(int)
    index = np.clip(index, 0, np.array(filled.grid.shape) - 1)
    return bool(filled.array[tuple(index.T)].sum() < _SYMMETRIC * len(points))


def _texture(patch: Image, ground: float) -> tuple[float, float]:
    """The grain under 0.6 mm against the detail up to 1.5 mm, and how far that detail leans to the bright side."""
    patch = patch.cropped(tuple(slice(None, None, max(1, int(0.5 / size))) for size in patch.grid.spacing))
    filled = patch.array > ground
    sigmas = [size / patch.grid.spacing for size in (0.6, 1.5)]
    weights = [gaussian(filled, sigma) for sigma in sigmas]
    inside = filled & (weights[1] > 0.97 * weights[1].max())  # Under 1 where frames left gaps.
    if inside.sum() < 500:
        return 0.0, 0.0
    values = patch.array - ground
    fine, coarse = (gaussian(values, s)[inside] / weight[inside] for s, weight in zip(sigmas, weights, strict=True))
    detail = fine - coarse
    dark, bright = np.percentile(detail, [1, 99])
    if (usual := np.median(np.abs(detail))) <= 1e-5 * coarse.max():
        return 0.0, 0.0
    return float(np.median(np.abs(values[inside] - fine)) / usual), float((bright + dark) / (bright - dark))
