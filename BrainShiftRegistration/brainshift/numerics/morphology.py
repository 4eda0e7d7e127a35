"""Masks: growing, shrinking and connected parts, with radii in millimetres."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.kernels import in_parallel, inline, kernel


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


def label_parts(mask: Array) -> tuple[Array, int]:
    """Number the parts that share a face from 1. `scipy.ndimage.label` does so too, but takes 0.3 s to import."""
    volume = np.ascontiguousarray(mask, bool).reshape((1, 1, *mask.shape)[-3:])
    labels = np.zeros(volume.shape, np.int32)
    count = _label(volume, np.empty(volume.size // 2 + len(volume) * volume.shape[1] + 1, np.int32), labels)
    return labels.reshape(mask.shape), count


def largest_part(mask: Image, share: float = 1.0) -> Image:
    """The largest connected part, with any that is at least `share` of its size."""
    labels, count = label_parts(mask.array)
    if count < 2:
        return mask
    sizes = np.bincount(labels[mask.array])
    return mask.with_array((sizes >= share * sizes.max())[labels])


def parts_touching(mask: Image, seeds: Array) -> Image:
    labels, count = label_parts(mask.array)
    kept = np.zeros(count + 1, bool)
    kept[labels[seeds & mask.array]] = True
    return mask.with_array(kept[labels])


def fill_holes(mask: Image) -> Image:
    edge = np.ones(mask.grid.shape, bool)
    edge[(slice(1, -1),) * mask.ndim] = False
    return mask.with_array(~parts_touching(mask.with_array(~mask.array), edge).array)


@inline
def _root(parents: Array, label: int) -> int:
    while parents[label] != label:
        parents[label] = parents[parents[label]]
        label = parents[label]
    return label


@kernel
def _label(mask: Array, parents: Array, labels: Array) -> int:
    """Union-find over the runs along the last axis. A part's root is its first run."""
    runs = parents[0] = 0
    for z in range(mask.shape[0]):
        for y in range(mask.shape[1]):
            for x in range(mask.shape[2]):
                if not mask[z, y, x]:
                    continue
                if x == 0 or not mask[z, y, x - 1]:
                    runs += 1
                    parents[runs] = runs
                labels[z, y, x] = runs
                for other in (labels[z, y - 1, x] if y else 0, labels[z - 1, y, x] if z else 0):
                    if other and parents[other] != parents[runs]:
                        first, second = _root(parents, other), _root(parents, runs)
                        parents[max(first, second)] = min(first, second)
    count = 0
    for run in range(1, runs + 1):
        count += parents[run] == run
        parents[run] = count if parents[run] == run else parents[parents[run]]
    flat = labels.reshape(-1)
    for i in range(len(flat)):
        flat[i] = parents[flat[i]]
    return count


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
