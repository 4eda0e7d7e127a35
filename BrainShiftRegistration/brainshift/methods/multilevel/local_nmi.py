"""Normalised mutual information in overlapping windows (eq 14), and its gradient by each sample's displacement.

Samples vote in the joint histogram of their block. A window is four blocks along each axis, like the support of a
control point, so its histogram is a sum of blocks' and the overlap costs nothing for each sample.
"""

from __future__ import annotations

import math

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.multilevel.homography import Homography
from brainshift.numerics.filters import combine_along
from brainshift.numerics.kernels import as_volume, in_parallel, inline, kernel
from brainshift.numerics.sampling import cell, value_and_slope

BLOCKS_IN_WINDOW = 4
# Normalised intensities above this share the last bin.
_BRIGHTEST = 1.2
_EMPTY_BIN = 1e-3


class LocalNmi:
    """The windows' mean NMI, each counting by its samples, between `fixed` at x and `moving` at `model(x + u(x))`."""

    def __init__(
        self,
        fixed: Image,
        region: Array,
        moving: Image,
        model: Homography,
        window_mm: float,
        bins: int,
        partial_volume: bool,
    ) -> None:
        grid, ndim = fixed.grid, fixed.ndim
        index = np.argwhere(region)
        homes = ((index - index.min(axis=0)) * grid.spacing * (BLOCKS_IN_WINDOW / window_mm) + 1e-6).astype(int)
        self._blocks = tuple(int(count) for count in homes.max(axis=0) + 1)
        numbers = np.ravel_multi_index(tuple(homes.T), self._blocks)
        order = np.argsort(numbers, kind="stable")
        index = index[order]
        starts = np.searchsorted(numbers[order], np.arange(math.prod(self._blocks) + 1))
        voxels = np.ravel_multi_index(tuple(index.T), grid.shape)
        levels = np.clip(fixed.array.ravel()[voxels] / _BRIGHTEST, 0, 1) * np.float32(bins - 1.001)
        # The moving scan's window reaches a bin and a half to each side.
        volume = as_volume(np.clip(moving.array / _BRIGHTEST, 0, 1) * (bins - 2.002) + 0.501, ndim)
        # From an offset about the grid's centre to homogeneous moving indices: float32 then loses nothing.
        to_index = np.linalg.inv(np.block([[moving.grid.axes, moving.grid.origin[:, None]], [np.eye(ndim + 1)[-1]]]))
        matrix = to_index @ model.matrix
        matrix[:, -1] += matrix[:, :-1] @ grid.centre
        projection = np.zeros((4, 4), np.float32)
        projection[3 - ndim :, [*range(ndim), 3]] = matrix / matrix[-1, -1]
        points = (grid.to_lps(index) - grid.centre).astype(np.float32)
        self._samples = starts, voxels, points, levels.astype(np.float32), volume, projection, partial_volume
        self._bins = bins

    def __call__(self, displacements: Array) -> tuple[float, Array]:
        """The measure and its gradient, for float32 LPS displacements on the fixed grid."""
        count, moves = math.prod(self._blocks), displacements.reshape(-1, displacements.shape[-1])
        histograms = np.zeros((count, self._bins, self._bins), np.float32)
        in_parallel(_vote, count, *self._samples, moves, histograms)
        windows = _summed(histograms.reshape(*self._blocks, -1), transposed=False)
        value, slopes = _nmi_and_slopes(windows.reshape(histograms.shape))
        tables = _summed(slopes.reshape(windows.shape), transposed=True).reshape(histograms.shape)
        gradient = np.zeros_like(moves)
        in_parallel(_pull, count, *self._samples, moves, tables, gradient)
        return value, gradient.reshape(displacements.shape)


def _summed(blocks: Array, transposed: bool) -> Array:
    """Each window's sum of blocks or, transposed, each block's sum of windows."""
    for axis in range(blocks.ndim - 1):
        centres = np.arange(blocks.shape[axis]) - transposed
        sources = centres[:, None] + np.arange(BLOCKS_IN_WINDOW) - 1
        blocks = combine_along(blocks, axis, centres, (sources >= 0) & (sources < len(centres)))
    return blocks


def _nmi_and_slopes(windows: Array) -> tuple[float, Array]:
    """The weighted mean NMI, and its derivative by each count, given that votes move only between moving bins."""
    masses = windows.sum(axis=(1, 2), dtype=float)
    used = masses > 0.5
    joint = windows[used] + np.float32(_EMPTY_BIN)
    totals = masses[used] + _EMPTY_BIN * joint[0].size
    joint /= totals[:, None, None].astype(np.float32)
    fixed, moving = np.einsum("wij->wi", joint), np.einsum("wij->wj", joint)
    log_joint, log_moving = np.log(joint), np.log(moving)
    together = -np.einsum("wij,wij->wi", joint, log_joint).sum(axis=1, dtype=float)
    nmi = -(fixed * np.log(fixed) + moving * log_moving).sum(axis=1, dtype=float) / together
    shares = masses[used] / masses.sum()
    log_joint *= nmi[:, None, None].astype(np.float32)
    log_joint -= log_moving[:, None]
    log_joint *= (shares / totals / together)[:, None, None].astype(np.float32)
    slopes = np.zeros_like(windows)
    slopes[used] = log_joint
    return float(shares @ nmi), slopes


@inline
def _place(points: Array, moves: Array, i: int, voxel: int, m: Array) -> tuple[float, float, float, np.floating]:
    """A sample's index in the moving volume, and the inverse of its homogeneous depth."""
    last = points.shape[1] - 1  # In 2D the matrix ignores the third coordinate.
    a, b, c = points[i, 0] + moves[voxel, 0], points[i, 1] + moves[voxel, 1], points[i, last] + moves[voxel, last]
    scale = np.float32(1) / max(m[3, 0] * a + m[3, 1] * b + m[3, 2] * c + m[3, 3], np.float32(0.01))
    z = (m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]) * scale
    y = (m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]) * scale
    return z, y, (m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]) * scale, scale


@inline
def _add(histograms: Array, block: int, fixed: float, moving: float, weight: float | np.floating) -> None:
    """One vote, spread linearly over the fixed bins and by a quadratic B-spline over the moving ones."""
    row, column = int(fixed), int(moving + 0.5)
    upper, t = weight * (fixed - row), moving - column
    before, after = 0.5 * (0.5 - t) ** 2, 0.5 * (0.5 + t) ** 2
    for r, share in ((row, weight - upper), (row + 1, upper)):
        histograms[block, r, column - 1] += share * before
        histograms[block, r, column] += share * (1 - before - after)
        histograms[block, r, column + 1] += share * after


@inline
def _worth(tables: Array, block: int, fixed: float, moving: float) -> tuple[float, float]:
    """What such a vote adds to the measure, and the derivative of that by the moving value."""
    row, column = int(fixed), int(moving + 0.5)
    upper, t = fixed - row, moving - column
    middle = (1 - upper) * tables[block, row, column] + upper * tables[block, row + 1, column]
    before = (1 - upper) * tables[block, row, column - 1] + upper * tables[block, row + 1, column - 1] - middle
    after = (1 - upper) * tables[block, row, column + 1] + upper * tables[block, row + 1, column + 1] - middle
    return middle + 0.5 * (before * (0.5 - t) ** 2 + after * (0.5 + t) ** 2), after * (0.5 + t) - before * (0.5 - t)


@inline
def _neighbour(
    volume: Array, z: float, y: float, x: float, corner: int
) -> tuple[float, np.floating, np.floating, np.floating]:
    """One of the eight voxels round a place: its value, and its share along each axis."""
    z0, z1, fz = cell(z, volume.shape[0])
    y0, y1, fy = cell(y, volume.shape[1])
    x0, x1, fx = cell(x, volume.shape[2])
    value = volume[z1 if corner & 4 else z0, y1 if corner & 2 else y0, x1 if corner & 1 else x0]
    return value, fz if corner & 4 else 1.0 - fz, fy if corner & 2 else 1.0 - fy, fx if corner & 1 else 1.0 - fx


@kernel
def _vote(
    start: int,
    stop: int,
    starts: Array,
    voxels: Array,
    points: Array,
    levels: Array,
    volume: Array,
    projection: Array,
    partial_volume: bool,
    moves: Array,
    histograms: Array,
) -> None:
    for block in range(start, stop):
        for i in range(starts[block], starts[block + 1]):
            z, y, x, _ = _place(points, moves, i, voxels[i], projection)
            if not partial_volume:
                _add(histograms, block, levels[i], value_and_slope(volume, z, y, x)[0], 1.0)
                continue
            for corner in range(1 << points.shape[1]):
                value, wz, wy, wx = _neighbour(volume, z, y, x, corner)
                _add(histograms, block, levels[i], value, wz * wy * wx)


@kernel
def _pull(
    start: int,
    stop: int,
    starts: Array,
    voxels: Array,
    points: Array,
    levels: Array,
    volume: Array,
    projection: Array,
    partial_volume: bool,
    moves: Array,
    tables: Array,
    gradient: Array,
) -> None:
    for block in range(start, stop):
        for i in range(starts[block], starts[block + 1]):
            z, y, x, scale = _place(points, moves, i, voxels[i], projection)
            gz = gy = gx = 0.0
            if partial_volume:
                for corner in range(1 << points.shape[1]):
                    value, wz, wy, wx = _neighbour(volume, z, y, x, corner)
                    worth = _worth(tables, block, levels[i], value)[0]
                    gz += (worth if corner & 4 else -worth) * wy * wx
                    gy += (worth if corner & 2 else -worth) * wz * wx
                    gx += (worth if corner & 1 else -worth) * wz * wy
            else:
                value, dz, dy, dx = value_and_slope(volume, z, y, x)
                slope = _worth(tables, block, levels[i], value)[1]
                gz, gy, gx = slope * dz, slope * dy, slope * dx
            # Past its edge the volume is constant.
            gz = gz if 0 <= z < volume.shape[0] - 1 else 0.0
            gy = gy if 0 <= y < volume.shape[1] - 1 else 0.0
            gx = gx if 0 <= x < volume.shape[2] - 1 else 0.0
            inward = gz * z + gy * y + gx * x
            for c in range(points.shape[1]):
                along = gz * projection[0, c] + gy * projection[1, c] + gx * projection[2, c]
                gradient[voxels[i], c] = scale * (along - inward * projection[3, c])
