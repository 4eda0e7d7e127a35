"""The moving scan and its slope under a shift, and what the mismatch asks of each node of the lattice."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.kernels import as_channels, as_volume, in_parallel, inline, kernel
from brainshift.numerics.sampling import cell, value_and_slope


def warp(moving: Image, pose: Affine, shift: Image, wanted: Image) -> tuple[Array, Array]:
    """The moving scan, and its change with the shift (3, *volume), at the `wanted` samples; 0 at the others.

    The samples' axes are parallel to the lattice's.
    """
    grid, ndim = wanted.grid, wanted.ndim
    rows, steps = np.zeros((3, 7), np.float32), np.linalg.inv(moving.grid.axes) @ pose.matrix
    rows[-ndim:, 3 - ndim : 3], rows[-ndim:, 3] = steps @ grid.axes, moving.grid.to_index(pose(grid.origin))
    rows[-ndim:, 4 : 4 + ndim] = steps
    mask = np.ascontiguousarray(wanted.array).reshape((1, *grid.shape)[-3:])
    out = np.empty((4, *mask.shape), np.float32)
    field = as_channels(shift.array, ndim), on_lattice(grid, shift.grid)
    in_parallel(_warp_rows, mask.shape[0] * mask.shape[1], as_volume(moving.array, ndim), rows, *field, mask, out)
    return out[0].reshape(grid.shape), out[1:]


def gather(slopes: Array, weights: Array, pulls: Array, samples: Grid, lattice: Grid) -> Array:
    """Σ weight · slope slopeᵀ (6 entries) and Σ pull · slope (3) at each node, shared out by linear weights."""
    return _gathered(slopes, weights, as_volume(pulls, lattice.ndim), samples, lattice)


def gather_terms(terms: Array, weights: Array, samples: Grid, lattice: Grid) -> Array:
    """As `gather`, for samples that have their nine terms already, (*volume, 9)."""
    return _gathered(terms, weights, np.empty((0, 0, 0), np.float32), samples, lattice)


def _gathered(source: Array, weights: Array, pulls: Array, samples: Grid, lattice: Grid) -> Array:
    shape, weights = (1, *lattice.shape)[-3:], as_volume(weights, lattice.ndim)
    sums, places = np.zeros((*shape, 9), np.float32), on_lattice(samples, lattice)
    for first, part in in_parallel(_gather_planes, len(weights), source, weights, pulls, places, shape, parts=4):
        sums[first : first + len(part)] += part
    return np.moveaxis(sums, -1, 0).reshape(9, *lattice.shape)


def on_lattice(samples: Grid, lattice: Grid) -> Array:
    """For each axis, the lattice index of the first sample, and the step from sample to sample."""
    places = np.zeros((3, 2), np.float32)
    places[-samples.ndim :] = np.column_stack([lattice.to_index(samples.origin), samples.spacing / lattice.spacing])
    return places


@inline
def shift_along(nodes: Array, places: Array, k: int, j: int, line: Array) -> None:
    """The shift where a row of samples passes the lattice's nodes."""
    z0, z1, fz = cell(places[0, 0] + places[0, 1] * k, nodes.shape[0])
    y0, y1, fy = cell(places[1, 0] + places[1, 1] * j, nodes.shape[1])
    for n in range(nodes.shape[2]):
        for part in range(nodes.shape[3]):
            low = nodes[z0, y0, n, part] + fy * (nodes[z0, y1, n, part] - nodes[z0, y0, n, part])
            high = nodes[z1, y0, n, part] + fy * (nodes[z1, y1, n, part] - nodes[z1, y0, n, part])
            line[n, part] = low + fz * (high - low)


@inline
def shift_at(line: Array, places: Array, i: int) -> tuple[float, float, float]:
    x0, x1, fx = cell(places[2, 0] + places[2, 1] * np.float32(i), len(line))
    a, b = line[x0, 0] + fx * (line[x1, 0] - line[x0, 0]), line[x0, 1] + fx * (line[x1, 1] - line[x0, 1])
    return a, b, line[x0, 2] + fx * (line[x1, 2] - line[x0, 2])


@inline
def _place(rows: Array, axis: int, z: np.float32, y: np.float32, x: np.float32, a: float, b: float, c: float) -> float:
    linear = rows[axis, 0] * z + rows[axis, 1] * y + rows[axis, 2] * x + rows[axis, 3]
    return linear + rows[axis, 4] * a + rows[axis, 5] * b + rows[axis, 6] * c


@kernel
def _warp_rows(
    start: int, stop: int, moving: Array, rows: Array, nodes: Array, places: Array, wanted: Array, out: Array
) -> None:
    line = np.zeros((nodes.shape[2], 3), np.float32)
    for row in range(start, stop):
        k, j = divmod(row, wanted.shape[1])
        shift_along(nodes, places, k, j, line)
        for channel in range(4):
            target = out[channel, k, j]
            for i in range(len(target)):
                target[i] = 0
        for i in range(wanted.shape[2]):
            if not wanted[k, j, i]:
                continue
            at = np.float32(k), np.float32(j), np.float32(i), *shift_at(line, places, i)
            z, y, x = _place(rows, 0, *at), _place(rows, 1, *at), _place(rows, 2, *at)
            out[0, k, j, i], dz, dy, dx = value_and_slope(moving, z, y, x)
            for part in range(3):
                out[1 + part, k, j, i] = rows[0, 4 + part] * dz + rows[1, 4 + part] * dy + rows[2, 4 + part] * dx


@kernel
def _gather_planes(
    start: int, stop: int, source: Array, weights: Array, pulls: Array, places: Array, shape: tuple[int, int, int]
) -> tuple[int, Array]:
    """`source` holds slopes, or the terms themselves if there are no `pulls`."""
    first = cell(places[0, 0] + places[0, 1] * start, shape[0])[0]
    last = cell(places[0, 0] + places[0, 1] * (stop - 1), shape[0])[1]
    sums = np.zeros((last - first + 1, shape[1], shape[2], 9), np.float32)
    line, one = np.zeros((shape[2], 9), np.float32), np.float32(1)
    flat = line.reshape(-1)
    for k in range(start, stop):
        z0, z1, fz = cell(places[0, 0] + places[0, 1] * k, shape[0])
        for j in range(weights.shape[1]):
            y0, y1, fy = cell(places[1, 0] + places[1, 1] * j, shape[1])
            used = False
            for i in range(weights.shape[2]):
                weight = weights[k, j, i]
                if weight == 0:
                    continue
                used = True
                x0, x1, fx = cell(places[2, 0] + places[2, 1] * np.float32(i), shape[2])
                if not pulls.size:
                    for n in range(9):
                        line[x0, n] += (one - fx) * weight * source[k, j, i, n]
                        line[x1, n] += fx * weight * source[k, j, i, n]
                    continue
                a, b, c, pull = source[0, k, j, i], source[1, k, j, i], source[2, k, j, i], pulls[k, j, i]
                wa, wb = weight * a, weight * b
                terms = (wa * a, wb * b, weight * c * c, wa * b, wa * c, wb * c, pull * a, pull * b, pull * c)
                for n in range(9):
                    line[x0, n] += (one - fx) * terms[n]
                    line[x1, n] += fx * terms[n]
            if used:
                for corner in range(4):
                    share = (fz if corner & 1 else one - fz) * (fy if corner & 2 else one - fy)
                    target = sums[(z1 if corner & 1 else z0) - first, y1 if corner & 2 else y0].reshape(-1)
                    for n in range(len(flat)):
                        target[n] += share * flat[n]
                for n in range(len(flat)):
                    flat[n] = 0
    return first, sums
