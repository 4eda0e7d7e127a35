"""Mutual information of sample points under a rigid map, and the climb to its nearest peak."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.numerics.kernels import inline, kernel
from brainshift.numerics.sampling import in_view, value_and_slope

# Rotations are measured by how far they move a point at this radius, so that all six unknowns are millimetres.
_LEVER_MM = 60.0


@inline
def _length(vector: Array) -> float:
    """np.sum would make loading the kernel import scipy.linalg."""
    squared = 0.0
    for i in range(len(vector)):
        squared += vector[i] * vector[i]
    return np.sqrt(squared)


@kernel
def climb(
    start: int,
    stop: int,
    poses: Array,
    scores: Array,
    points: Array,
    levels: Array,
    weights: Array,
    volume: Array,
    to_index: Array,
    bins: int,
    free: Array,
    step_mm: float,
    iterations: int,
) -> None:
    """Improve each 3 × 4 pose in place and store its score.

    `levels` are the fixed scan's bins at `points`; `volume` holds the moving scan, scaled to run from 0 to `bins` - 1.
    Steps are Newton's, with the outer product of the samples' gradients for the Hessian, stretched while that pays.
    """
    work = np.empty((len(points), 7), np.float32)
    direction, trial = np.empty(6), np.empty((3, 4))
    slopes = np.empty((bins, bins))
    for n in range(start, stop):
        pose = poses[n]
        best = _information(pose, points, levels, weights, volume, to_index, work, slopes)
        _newton_direction(levels, weights, work, slopes, free, direction)
        stretch = 2.0
        for _ in range(iterations):
            length = _length(direction) + 1e-12
            stretch = min(stretch, step_mm / length)
            if stretch * length < 0.004 * step_mm:
                break
            _moved(pose, direction, stretch, trial)
            score = _information(trial, points, levels, weights, volume, to_index, work, slopes)
            if score > best:
                best, stretch = score, stretch * 1.6
                for i in range(3):
                    for j in range(4):
                        pose[i, j] = trial[i, j]
                _newton_direction(levels, weights, work, slopes, free, direction)
            else:
                stretch *= 0.35
        scores[n] = best


@kernel
def _information(
    pose: Array,
    points: Array,
    levels: Array,
    weights: Array,
    volume: Array,
    to_index: Array,
    work: Array,
    slopes: Array,
) -> float:
    """Mutual information times the share of the samples in view, less what chance alone would give."""
    bins = len(slopes)
    joint = np.zeros((bins, bins))
    seen = total = 0.0
    for i in range(len(points)):
        a = pose[0, 0] * points[i, 0] + pose[0, 1] * points[i, 1] + pose[0, 2] * points[i, 2]
        b = pose[1, 0] * points[i, 0] + pose[1, 1] * points[i, 1] + pose[1, 2] * points[i, 2]
        c = pose[2, 0] * points[i, 0] + pose[2, 1] * points[i, 1] + pose[2, 2] * points[i, 2]
        left, back, up = a + pose[0, 3], b + pose[1, 3], c + pose[2, 3]
        z = to_index[0, 0] * left + to_index[0, 1] * back + to_index[0, 2] * up + to_index[0, 3]
        y = to_index[1, 0] * left + to_index[1, 1] * back + to_index[1, 2] * up + to_index[1, 3]
        x = to_index[2, 0] * left + to_index[2, 1] * back + to_index[2, 2] * up + to_index[2, 3]
        total += weights[i]
        if not in_view(z, y, x, volume.shape):
            work[i, 6] = -1
            continue
        value, dz, dy, dx = value_and_slope(volume, z, y, x)
        ga = to_index[0, 0] * dz + to_index[1, 0] * dy + to_index[2, 0] * dx
        gb = to_index[0, 1] * dz + to_index[1, 1] * dy + to_index[2, 1] * dx
        gc = to_index[0, 2] * dz + to_index[1, 2] * dy + to_index[2, 2] * dx
        work[i, 0], work[i, 1], work[i, 2] = ga, gb, gc
        work[i, 3] = (b * gc - c * gb) / _LEVER_MM
        work[i, 4] = (c * ga - a * gc) / _LEVER_MM
        work[i, 5] = (a * gb - b * ga) / _LEVER_MM
        low = min(int(value), bins - 2)
        work[i, 6] = low
        joint[levels[i], low] += weights[i] * (low + 1 - value)
        joint[levels[i], low + 1] += weights[i] * (value - low)
        seen += weights[i]
    rows, columns = np.zeros(bins), np.zeros(bins)
    for f in range(bins):
        for m in range(bins):
            rows[f] += joint[f, m]
            columns[m] += joint[f, m]
    information = 0.0
    for f in range(bins):
        previous = 0.0
        for m in range(bins):
            # Half a sample in every bin keeps an empty one from pulling without limit.
            ratio = np.log((joint[f, m] + 0.5) / (columns[m] + 0.5 * bins))
            if m > 0:
                slopes[f, m - 1] = ratio - previous
            previous = ratio
            if joint[f, m] > 1e-9:
                information += joint[f, m] * np.log(joint[f, m] * seen / (rows[f] * columns[m]))
    return (information - 0.25 * (bins - 1) ** 2) / max(total, 1e-9)


@kernel
def _newton_direction(levels: Array, weights: Array, work: Array, slopes: Array, free: Array, out: Array) -> None:
    system = np.zeros((6, 7))
    for i in range(len(levels)):
        if work[i, 6] >= 0:
            slope = slopes[levels[i], int(work[i, 6])]
            for p in range(6):
                pull = weights[i] * slope * work[i, p]
                system[p, 6] += pull
                for q in range(6):
                    system[p, q] += pull * slope * work[i, q]
    damping = 1e-9
    for p in range(6):
        damping += 1e-3 * system[p, p]
    for p in range(6):
        for q in range(7):
            if not free[p] or (q < 6 and not free[q]):
                system[p, q] = 0.0
        system[p, p] += damping
    for p in range(6):
        for other in range(6):
            if other != p:
                factor = system[other, p] / system[p, p]
                for q in range(7):
                    system[other, q] -= factor * system[p, q]
    for p in range(6):
        out[p] = system[p, 6] / system[p, p]


@kernel
def _moved(pose: Array, direction: Array, stretch: float, out: Array) -> None:
    """The pose after a small translation and a turn (Cayley's form) about the image of the origin."""
    half = 0.5 * stretch / _LEVER_MM
    a, b, c = direction[3] * half, direction[4] * half, direction[5] * half
    scale = 2 / (1 + a * a + b * b + c * c)
    for j in range(3):
        x, y, z = pose[0, j], pose[1, j], pose[2, j]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        out[0, j] = x + scale * (u + b * w - c * v)
        out[1, j] = y + scale * (v + c * u - a * w)
        out[2, j] = z + scale * (w + a * v - b * u)
        out[j, 3] = pose[j, 3] + stretch * direction[j]
