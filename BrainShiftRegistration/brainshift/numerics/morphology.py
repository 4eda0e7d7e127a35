"""Masks: growing, shrinking and connected parts, with radii in millimetres."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.kernels import in_parallel, inline, kernel


def distance_to(mask: Image, reach_mm: float) -> Image:
    """The distance in mm to the nearest voxel of the mask; infinite beyond `reach_mm`, which sets the cost."""
    squared = _squared_distance(mask, reach_mm)
    squared[~_within(squared, reach_mm)] = np.inf
    return mask.with_array(np.sqrt(squared, out=squared))


def dilate(mask: Image, radius_mm: float) -> Image:
    return mask.with_array(_within(_squared_distance(mask, radius_mm), radius_mm))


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


def _within(squared: Array, reach_mm: float) -> Array:
    return np.asarray(squared <= reach_mm**2 + 1e-3)


def _squared_distance(mask: Image, reach_mm: float) -> Array:
    """Exact up to `reach_mm`, and no less than the truth beyond it."""
    shape, spacing = mask.grid.shape, mask.grid.spacing.astype(np.float32)
    rows = np.ascontiguousarray(mask.array, bool).reshape(-1, shape[-1])
    squared, spare = np.empty(rows.shape, np.float32), np.empty(rows.shape, np.float32)
    in_parallel(_along_rows, len(rows), rows, spacing[-1], squared, parts=2)
    for axis in range(mask.ndim - 1):
        folded = int(np.prod(shape[:axis])), shape[axis], -1
        taps = min(int(reach_mm / spacing[axis] + 1e-4), shape[axis] - 1)
        source, target = squared.reshape(folded), spare.reshape(folded)
        in_parallel(_across_rows, folded[0] * folded[1], source, taps, spacing[axis], target, parts=2)
        squared, spare = spare, squared
    return squared.reshape(shape)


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
def _along_rows(start: int, stop: int, mask: Array, spacing: float, out: Array) -> None:
    """The squared distance to the nearest marked voxel of the same row."""
    size, far = mask.shape[1], 1 << 40
    for row in range(start, stop):
        marked, target = mask[row], out[row]
        last = -far
        for i in range(size):
            last = i if marked[i] else last
            target[i] = i - last
        last = far
        for i in range(size - 1, -1, -1):
            last = i if marked[np.uint64(i)] else last
            target[np.uint64(i)] = min(target[np.uint64(i)], np.float32(last - i))
        for i in range(size):
            target[i] = (target[i] * spacing) * (target[i] * spacing)


@kernel
def _across_rows(start: int, stop: int, source: Array, taps: int, spacing: float, out: Array) -> None:
    """The middle axis of a squared distance transform: the least of neighbour + step²."""
    for job in range(start, stop):
        outer, i = divmod(job, source.shape[1])
        here, target = source[outer, i], out[outer, i]
        for j in range(len(target)):
            target[j] = here[j]
        for tap in range(1, taps + 1):
            cost = np.float32((tap * spacing) ** 2)
            before, after = source[outer, max(i - tap, 0)], source[outer, min(i + tap, source.shape[1] - 1)]
            for j in range(len(target)):
                target[j] = min(target[j], min(before[j], after[j]) + cost)
