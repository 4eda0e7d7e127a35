"""One Gauss-Newton step for the shift at the nodes of a lattice, by preconditioned conjugate gradients.

The step δ minimises  δᵀHδ - 2 δᵀg + Σ stiffness |Δδ + strain|²,  where H holds a 3 × 3 block for each node and `strain`
is the bending that the shift has already. Arrays are flat, with a layer of ghost nodes round the lattice, so that
every loop runs along memory.
"""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.numerics.kernels import kernel

# The order of a symmetric block's entries.
BLOCK_ROWS, BLOCK_COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)


def solve(
    lattice: Grid, evidence: Array, stiffness: Array | np.floating, strain: Array, free: Array | bool, iterations: int
) -> Array:
    """The step, shaped like `strain`, (*nodes, ndim). `evidence` is H and then g, (9, *nodes). `free` nodes move."""
    shape, squared = (1, *lattice.shape)[-3:], float(lattice.spacing[0]) ** 2
    ghosts = np.zeros((16, *(count + 2 for count in shape)), np.float32)
    inner = ghosts[:, 1:-1, 1:-1, 1:-1]
    inner[:9] = evidence.reshape(9, *shape)
    inner[9 : 9 + lattice.ndim] = np.moveaxis(strain, -1, 0).reshape(-1, *shape) * (stiffness / squared)
    inner[12], inner[13], inner[14] = stiffness / squared**2, free, 1
    step = np.zeros((3, *ghosts.shape[1:]), np.float32)
    strides = ghosts.shape[3], ghosts.shape[2] * ghosts.shape[3]
    _conjugate_gradients(ghosts.reshape(16, -1), *strides, iterations, step.reshape(3, -1))
    return np.ascontiguousarray(np.moveaxis(step[: lattice.ndim, 1:-1, 1:-1, 1:-1], 0, -1)).reshape(strain.shape)


def laplacian(values: Array, grid: Grid) -> Array:
    """Δ of the leading axes, with no flow through the lattice's edge."""
    out = np.zeros_like(values)
    for axis in range(grid.ndim):
        steps = np.diff(values, axis=axis)
        out[(slice(None),) * axis + (slice(None, -1),)] += steps
        out[(slice(None),) * axis + (slice(1, None),)] -= steps
    return out / np.float32(grid.spacing[0] ** 2)


@kernel
def _stencil(source: Array, degree: Array, scale: Array, row: int, plane: int, out: Array) -> None:
    """out = scale · (the neighbours' sum - degree · source)."""
    first, count = plane + row + 1, len(source) - 2 * (plane + row + 1)
    here, target = source[first:], out[first:]
    west, east, north, south = source[first - 1 :], source[first + 1 :], source[first - row :], source[first + row :]
    below, above = source[first - plane :], source[first + plane :]
    degree, scale = degree[first:], scale[first:]
    for i in range(count):
        around = west[i] + east[i] + north[i] + south[i] + below[i] + above[i]
        target[i] = scale[i] * (around - degree[i] * here[i])


@kernel
def _add_blocks(blocks: Array, vectors: Array, keep: np.float32, out: Array) -> np.float32:
    """out = keep · out + blocks · vectors. Returns vectors · out."""
    total = np.float32(0)
    for c in range(3):
        a, b, d = blocks[(0, 3, 4)[c]], blocks[(3, 1, 5)[c]], blocks[(4, 5, 2)[c]]
        x, y, z, own, target = vectors[0], vectors[1], vectors[2], vectors[c], out[c]
        for i in range(len(target)):
            value = keep * target[i] + a[i] * x[i] + b[i] * y[i] + d[i] * z[i]
            target[i] = value
            total += value * own[i]
    return total


@kernel
def _conjugate_gradients(table: Array, row: int, plane: int, iterations: int, step: Array) -> None:
    blocks, residual, moments = table[:6], table[6:9], table[9:12]
    stiffness, free, real, degree = table[12], table[13], table[14], table[15]
    size, zero, one = table.shape[1], np.float32(0), np.float32(1)
    work = np.zeros((17, size), np.float32)
    bent, nothing, inverse, direction, image, smoothed = work[0], work[1], work[2:8], work[8:11], work[11:14], work[14:]
    _stencil(real, nothing, real, row, plane, degree)
    _stencil(stiffness, nothing, real, row, plane, bent)
    for i in range(size):
        own = bent[i] + degree[i] * degree[i] * stiffness[i] + 1e-12
        a, b, c = blocks[0, i] + own, blocks[1, i] + own, blocks[2, i] + own
        d, e, f = blocks[3, i], blocks[4, i], blocks[5, i]
        scale = free[i] / (a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e))
        inverse[0, i], inverse[1, i] = scale * (b * c - f * f), scale * (a * c - e * e)
        inverse[2, i], inverse[3, i] = scale * (a * b - d * d), scale * (e * f - d * c)
        inverse[4, i], inverse[5, i] = scale * (d * f - b * e), scale * (d * e - a * f)
    for c in range(3):
        _stencil(moments[c], degree, real, row, plane, image[c])
        for i in range(size):
            residual[c, i] -= image[c, i]
    agreement = first = _add_blocks(inverse, residual, zero, direction)
    remaining, along, pushed = residual.reshape(-1), direction.reshape(-1), image.reshape(-1)
    total, fresh = step.reshape(-1), smoothed.reshape(-1)
    for _ in range(iterations):
        if agreement <= 1e-6 * first:
            break
        for c in range(3):
            _stencil(direction[c], degree, stiffness, row, plane, bent)
            _stencil(bent, degree, real, row, plane, image[c])
        length = np.float32(agreement / _add_blocks(blocks, direction, one, image))
        for i in range(len(total)):
            total[i] += length * along[i]
            remaining[i] -= length * pushed[i]
        previous, agreement = agreement, _add_blocks(inverse, residual, zero, smoothed)
        turn = np.float32(agreement / previous)
        for i in range(len(total)):
            along[i] = fresh[i] + turn * along[i]
