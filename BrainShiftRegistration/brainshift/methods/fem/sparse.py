"""Symmetric matrices with one small block for each pair of vertices that share an element.

Kernels see every block as 3 × 3, and every vector with three components; in a slice the third is zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.fem.mesh import Mesh
from brainshift.numerics.kernels import inline, kernel

_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Pattern:
    """Compressed rows of blocks. `slots[e, a, b]` is the block that joins corners a and b of element e."""

    row_starts: Array
    columns: Array
    slots: Array
    diagonal: Array

    @classmethod
    def of(cls, mesh: Mesh) -> Pattern:
        count = len(mesh.vertices_lps)
        pairs = mesh.elements[:, :, None] * count + mesh.elements[:, None, :]
        keys, slots = np.unique(pairs.ravel(), return_inverse=True)
        rows, columns = np.divmod(keys, count)
        starts, diagonal = np.searchsorted(rows, np.arange(count + 1)), np.flatnonzero(rows == columns)
        return cls(starts, columns.astype(np.uint32), slots.reshape(pairs.shape).astype(np.uint32), diagonal)

    def assembled(self, element_blocks: Array) -> Array:
        """The sum of the elements' matrices, each of shape (corners, corners, ndim, ndim)."""
        blocks = np.zeros((len(self.columns), 3, 3))
        for i, j in np.ndindex(element_blocks.shape[-2:]):
            blocks[:, i, j] = np.bincount(self.slots.ravel(), element_blocks[..., i, j].ravel())
        return blocks

    def with_springs(self, blocks: Array, elements: Array, weights: Array, springs: Array) -> Array:
        """`blocks` + HᵀSH, for springs S of shape (count, ndim, ndim) at barycentric `weights` in `elements`."""
        total, ndim = blocks.copy(), springs.shape[1]
        padded = np.zeros((len(springs), 3, 3))
        padded[:, :ndim, :ndim] = springs
        _add_springs(self.slots, elements.astype(np.int64), np.ascontiguousarray(weights), padded, total)
        return total

    def times(self, blocks: Array, vectors: Array) -> Array:
        out = np.empty((len(vectors), 3))
        _product(self.row_starts, self.columns, blocks, _in_3d(vectors), out)
        return out[:, : vectors.shape[1]]


class System:
    """One matrix, to be solved for many loads."""

    def __init__(self, pattern: Pattern, blocks: Array) -> None:
        diagonal = blocks[pattern.diagonal]
        diagonal[:, 2, 2] += diagonal[:, 2, 2] == 0
        self._arrays = pattern.row_starts, pattern.columns, blocks, _inverses(diagonal)

    def solve(self, forces: Array, start: Array, tolerance_mm: float) -> Array:
        """Conjugate gradients from `start`, until relaxing any one vertex would move it less than the tolerance.

        A part of the mesh that nothing holds makes the matrix singular; it then keeps its place.
        """
        solution = _in_3d(start)
        _conjugate_gradients(*self._arrays, _in_3d(forces), float(tolerance_mm), solution)
        return solution[:, : start.shape[1]]


def _inverses(blocks: Array) -> Array:
    """Of symmetric blocks, by cofactors: several times faster than a call to LAPACK for each."""
    cofactors = np.cross(blocks[:, [1, 2, 0]], blocks[:, [2, 0, 1]])
    return np.ascontiguousarray(cofactors / np.einsum("ni,ni->n", blocks[:, 0], cofactors[:, 0])[:, None, None])


def _in_3d(vectors: Array) -> Array:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


@inline
def _block_times(blocks: Array, n: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        blocks[n, 0, 0] * x + blocks[n, 0, 1] * y + blocks[n, 0, 2] * z,
        blocks[n, 1, 0] * x + blocks[n, 1, 1] * y + blocks[n, 1, 2] * z,
        blocks[n, 2, 0] * x + blocks[n, 2, 1] * y + blocks[n, 2, 2] * z,
    )


@kernel
def _add_springs(slots: Array, elements: Array, weights: Array, springs: Array, blocks: Array) -> None:
    for n in range(len(elements)):
        for a in range(weights.shape[1]):
            for b in range(weights.shape[1]):
                slot, share = slots[elements[n], a, b], weights[n, a] * weights[n, b]
                for i in range(3):
                    for j in range(3):
                        blocks[slot, i, j] += share * springs[n, i, j]


@kernel
def _product(row_starts: Array, columns: Array, blocks: Array, vectors: Array, out: Array) -> None:
    for row in range(len(out)):
        x = y = z = 0.0
        for slot in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            column = columns[slot]
            dx, dy, dz = _block_times(blocks, slot, vectors[column, 0], vectors[column, 1], vectors[column, 2])
            x, y, z = x + dx, y + dy, z + dz
        out[row, 0], out[row, 1], out[row, 2] = x, y, z


@kernel
def _conjugate_gradients(
    row_starts: Array, columns: Array, blocks: Array, inverses: Array, forces: Array, tolerance: float, solution: Array
) -> None:
    count = len(solution)
    product, relaxed, direction = np.empty((count, 3)), np.empty((count, 3)), np.zeros((count, 3))
    residual = np.empty((count, 3))
    u, r, z, p, q = solution.ravel(), residual.ravel(), relaxed.ravel(), direction.ravel(), product.ravel()
    _product(row_starts, columns, blocks, solution, product)
    for i, force in enumerate(forces.ravel()):
        r[i] = force - q[i]
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        for n in range(count):
            step = _block_times(inverses, n, residual[n, 0], residual[n, 1], residual[n, 2])
            relaxed[n, 0], relaxed[n, 1], relaxed[n, 2] = step
        energy, unsettled = 0.0, 0
        for i in range(r.size):
            energy += r[i] * z[i]
            unsettled += abs(z[i]) > tolerance
        if unsettled == 0:
            break
        for i in range(p.size):
            p[i] = z[i] + energy / previous * p[i]
        _product(row_starts, columns, blocks, direction, product)
        curvature, previous = 0.0, energy
        for i in range(p.size):
            curvature += p[i] * q[i]
        if curvature <= 0:
            break
        for i in range(p.size):
            u[i] += energy / curvature * p[i]
            r[i] -= energy / curvature * q[i]
