"""Masks: growing, shrinking and connected parts, with radii in millimetres."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.kernels import in_parallel, kernel


def distance_to(mask: Image, reach_mm: float) -> Image:
    """The distance in mm to the nearest voxel of the mask; infinite beyond `reach_mm`, which sets the cost."""
    squared = np.where(mask.array, np.float32(0), np.float32(np.inf))
    for axis, spacing in enumerate(mask.grid.spacing):
        outer = int(np.prod(squared.shape[:axis]))
        source, out = np.ascontiguousarray(squared).reshape(outer, -1), np.empty((outer, squared.size // outer), "f4")
        stride = source.shape[1] // squared.shape[axis]
        taps = min(int(reach_mm / spacing + 1e-4), squared.shape[axis] - 1)
        in_parallel(_spread, outer, source, stride, taps, np.float32(spacing), out, parts=2)
        squared = out.reshape(squared.shape)
    squared[squared > reach_mm**2 + 1e-3] = np.inf
    return mask.with_array(np.sqrt(squared))


def dilate(mask: Image, radius_mm: float) -> Image:
    return mask.with_array(np.isfinite(distance_to(mask, radius_mm).array))


def erode(mask: Image, radius_mm: float) -> Image:
    """The edge of the grid does not erode."""
    return mask.with_array(~dilate(mask.with_array(~mask.array), radius_mm).array)


def close(mask: Image, radius_mm: float) -> Image:
    return erode(dilate(mask, radius_mm), radius_mm)


def opened(mask: Image, radius_mm: float) -> Image:
    return dilate(erode(mask, radius_mm), radius_mm)


def largest_part(mask: Image, share: float = 1.0) -> Image:
    """The largest connected part, with any that is at least `share` of its size."""
    labels, count = ndimage.label(mask.array)
    if count < 2:
        return mask
    sizes = np.bincount(labels[mask.array])
    return mask.with_array((sizes >= share * sizes.max())[labels])


def parts_touching(mask: Image, seeds: Array) -> Image:
    labels, count = ndimage.label(mask.array)
    kept = np.zeros(count + 1, bool)
    kept[labels[seeds & mask.array]] = True
    return mask.with_array(kept[labels])


def fill_holes(mask: Image) -> Image:
    edge = np.ones(mask.grid.shape, bool)
    edge[(slice(1, -1),) * mask.ndim] = False
    return mask.with_array(~parts_touching(mask.with_array(~mask.array), edge).array)


@kernel
def _spread(start: int, stop: int, source: Array, stride: int, taps: int, spacing: float, out: Array) -> None:
    """One axis of a squared distance transform: the least of neighbour + step²."""
    size = source.shape[1]
    for row in range(start, stop):
        line, target = source[row], out[row]
        for i in range(size):
            target[i] = line[i]
        for tap in range(1, taps + 1):
            cost, offset = np.float32((tap * spacing) ** 2), tap * stride
            later, later_target = line[offset:], target[offset:]
            for i in range(size - offset):
                target[i] = min(target[i], later[i] + cost)
            for i in range(size - offset):
                later_target[i] = min(later_target[i], line[i] + cost)
