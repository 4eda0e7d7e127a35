"""The comparison that needs no curve between the contrasts: the scans' self-similarity descriptors."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.volume.fit.forces import on_lattice, shift_along, shift_at
from brainshift.methods.auto.volume.fit.mismatch import Trust
from brainshift.numerics.kernels import as_channels, in_parallel, kernel
from brainshift.numerics.sampling import blend, cell, resample
from brainshift.numerics.self_similarity import describe


class Structure:
    """The slopes are the fixed descriptor's. Those of an interpolated one would pull each sample between the voxels,
    where its noise is least."""

    def __init__(self, fixed: Image, moving: Image, pose: Affine, shift: Image, valid: Array, weigh: bool) -> None:
        grid, ndim = fixed.grid, fixed.ndim
        wide = grid.padded(float(np.abs(shift.array).max()) / 2 + 2 * grid.spacing[0])
        margin = (np.array(wide.shape) - grid.shape) // 2
        posed, tissue = resample(moving, wide, pose, outside=None).array, valid > 0.5
        descriptors = describe(fixed.array, tissue), describe(posed, np.pad(tissue, margin[:, None]))
        self._fixed, self._moving = (as_channels(np.moveaxis(values, 0, -1), ndim) for values in descriptors)
        self._frame = np.zeros((3, 4), np.float32)
        self._frame[-ndim:, :ndim], self._frame[-ndim:, 3] = np.linalg.inv(grid.axes), margin
        self._grid, self._wanted = grid, np.ascontiguousarray(valid > 0).reshape(self._fixed.shape[:3])
        self._terms = np.zeros((*self._wanted.shape, 9), np.float32)
        self._squares = np.zeros(self._wanted.shape, np.float32)
        self.trust = Trust(grid, valid, weigh)

    def terms_and_weights(self, shift: Image, step: int) -> tuple[Array, Array]:
        """For each sample Σ slope slopeᵀ (6 entries) and Σ residual · slope (3) over the channels, and its weight."""
        field = as_channels(shift.array, shift.ndim), on_lattice(self._grid, shift.grid)
        rows, outs = self._fixed.shape[0] * self._fixed.shape[1], (self._terms, self._squares)
        in_parallel(_compare_rows, rows, self._fixed, self._moving, self._frame, *field, self._wanted, *outs)
        if Trust.is_due(step):
            self.trust.renew(self._squares.reshape(self._grid.shape))
        return self._terms, self.trust.precision


@kernel
def _compare_rows(
    start: int,
    stop: int,
    fixed: Array,
    moving: Array,
    frame: Array,
    nodes: Array,
    places: Array,
    wanted: Array,
    terms: Array,
    squares: Array,
) -> None:
    depth, height, width, channels = fixed.shape
    own, other, index, half = fixed.reshape(-1), moving.reshape(-1), np.uint64, np.float32(0.5)
    line = np.zeros((nodes.shape[2], 3), np.float32)
    for row in range(start, stop):
        k, j = divmod(row, height)
        shift_along(nodes, places, k, j, line)
        below, above = (max(k - 1, 0) * height + j) * width, (min(k + 1, depth - 1) * height + j) * width
        north, south = (k * height + max(j - 1, 0)) * width, (k * height + min(j + 1, height - 1)) * width
        for i in range(width):
            if not wanted[k, j, i]:
                continue
            a, b, c = shift_at(line, places, i)
            z0, z1, fz = cell(k + frame[0, 0] * a + frame[0, 1] * b + frame[0, 2] * c + frame[0, 3], moving.shape[0])
            y0, y1, fy = cell(j + frame[1, 0] * a + frame[1, 1] * b + frame[1, 2] * c + frame[1, 3], moving.shape[1])
            x0, x1, fx = cell(i + frame[2, 0] * a + frame[2, 1] * b + frame[2, 2] * c + frame[2, 3], moving.shape[2])
            first = index(((z0 * moving.shape[1] + y0) * moving.shape[2] + x0) * channels)
            dx, dy = index((x1 - x0) * channels), index((y1 - y0) * moving.shape[2] * channels)
            dz = index((z1 - z0) * moving.shape[1] * moving.shape[2] * channels)
            west, east = row * width + max(i - 1, 0), row * width + min(i + 1, width - 1)
            aa = bb = cc = ab = ac = bc = ra = rb = rc = total = np.float32(0)
            for n in range(channels):
                residual = own[index((row * width + i) * channels + n)]
                residual -= blend(other, first + index(n), dz, dy, dx, fz, fy, fx)
                gz = half * (own[index((above + i) * channels + n)] - own[index((below + i) * channels + n)])
                gy = half * (own[index((south + i) * channels + n)] - own[index((north + i) * channels + n)])
                gx = half * (own[index(east * channels + n)] - own[index(west * channels + n)])
                a = frame[0, 0] * gz + frame[1, 0] * gy + frame[2, 0] * gx
                b = frame[0, 1] * gz + frame[1, 1] * gy + frame[2, 1] * gx
                c = frame[0, 2] * gz + frame[1, 2] * gy + frame[2, 2] * gx
                aa, bb, cc, ab, ac, bc = aa + a * a, bb + b * b, cc + c * c, ab + a * b, ac + a * c, bc + b * c
                ra, rb, rc, total = ra + residual * a, rb + residual * b, rc + residual * c, total + residual * residual
            out = terms[k, j, i]
            out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7], out[8] = aa, bb, cc, ab, ac, bc, ra, rb, rc
            squares[k, j, i] = total
