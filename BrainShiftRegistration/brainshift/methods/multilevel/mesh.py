"""The mesh of local models (eqs 3-6).

A mesh is an `Image` of its vertices' displacements in fixed space, before the global model acts. In 2D each square is
a homography. In 3D each cube is six tetrahedra round its diagonal, and each of those an affine map.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.multilevel.homography import fit
from brainshift.numerics.fields import unfold

# A slight pull to the global model, which settles the vertices that are far from every match.
_ANCHOR = 3e-3
_LEAST_JACOBIAN = 0.2


def mesh_lattice(grid: Grid, cell_mm: float) -> Grid:
    """The vertices of whole cells that cover the grid, centred on it."""
    factor = cell_mm / grid.spacing
    span = (np.array(grid.shape) - 1) / factor
    cells = np.maximum(np.ceil(span - 1e-6), 1)
    return Grid(tuple(int(count) + 1 for count in cells), grid.to_lps((span - cells) / 2 * factor), grid.axes * factor)


class MeshEnergy:
    """Eq 6 for matches that run from `source` to `target`, the global model having been undone."""

    def __init__(self, lattice: Grid, source: Array, target: Array) -> None:
        self._lattice = lattice
        weights = sparse.kron(vertex_weights(lattice, source), sparse.eye_array(lattice.ndim), format="csr")
        shape = shape_residuals(lattice)
        self._data = (weights.T @ weights).tocsr()
        self._shape = (shape.T @ shape + _ANCHOR * sparse.eye_array(shape.shape[1])).tocsr()
        self._pull = weights.T @ (target - source).ravel()
        self._last = np.zeros(weights.shape[1])

    def minimum(self, shape_weight: float) -> Image:
        """The best mesh for this λ, with every cell convex."""
        system = self._data + shape_weight * self._shape
        self._last, _ = cg(system, self._pull, self._last, rtol=1e-5, M=sparse.diags_array(1 / system.diagonal()))
        moves = self._last.reshape(*self._lattice.shape, -1).astype(np.float32)
        return unfold(Image(moves, self._lattice), _LEAST_JACOBIAN)


class MeshProbe:
    """How any mesh on a lattice displaces the given points. Past the lattice's edge the displacement is constant."""

    def __init__(self, lattice: Grid, points_lps: Array) -> None:
        self._lattice, self._shape = lattice, points_lps.shape
        points = points_lps.reshape(-1, lattice.ndim)
        if lattice.ndim == 3:
            self._weights = vertex_weights(lattice, points)
        else:
            cells, self._within = _located(lattice, points)
            self._cells = tuple(cells.T)

    def displacements(self, mesh: Image) -> Array:
        if mesh.ndim == 3:
            return np.asarray(self._weights @ mesh.array.reshape(-1, 3)).reshape(self._shape)
        # Eq 3, with each cell's own corner as the origin and its side as the unit.
        corners, (rows, columns) = _corners(2), mesh.grid.shape
        steps = mesh.array @ np.linalg.inv(mesh.grid.axes).T
        moved = corners + np.stack([steps[i : rows - 1 + i, j : columns - 1 + j] for i, j in corners], axis=2)
        models = fit(np.broadcast_to(corners, moved.shape), moved)[self._cells]
        mapped = models[..., 0] * self._within[:, :1] + models[..., 1] * self._within[:, 1:] + models[..., 2]
        return np.asarray((mapped[:, :2] / mapped[:, 2:] - self._within) @ mesh.grid.axes.T).reshape(self._shape)


def mesh_field(mesh: Image, grid: Grid) -> Image:
    """The mesh's displacement at every point of a grid."""
    return Image(MeshProbe(mesh.grid, grid.points()).displacements(mesh).astype(np.float32), grid)


def vertex_weights(lattice: Grid, points_lps: Array) -> sparse.csr_array:
    """The ω of eq 4, a row for each point: bilinear in a square, barycentric in a tetrahedron."""
    cells, within = _located(lattice, points_lps)
    strides = _strides(lattice)
    if lattice.ndim == 2:
        offsets = _corners(2) @ strides
        weights = np.where(_corners(2), within[:, None], 1 - within[:, None]).prod(axis=2)
    else:
        # A point's tetrahedron is the walk along the cube's edges that takes its largest coordinate first.
        order = np.argsort(-within, axis=1, kind="stable")
        offsets = np.pad(np.cumsum(strides[order], axis=1), ((0, 0), (1, 0)))
        weights = -np.diff(np.take_along_axis(within, order, axis=1), prepend=1, append=0)
    columns = (cells @ strides)[:, None] + offsets
    starts = np.arange(0, weights.size + 1, 4)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(cells), lattice.size))


def shape_residuals(lattice: Grid) -> sparse.csr_array:
    """The matrix R for which |R u|² is the similarity constraint, summed over every corner of every cell.

    The edges at a corner give a gradient of the displacement. Eq 5 there equals 2 β² times the squared part of that
    gradient which is neither a turn nor a change of scale, and this form holds in 3D too, for small turns.
    """
    ndim, strides = lattice.ndim, _strides(lattice)
    cells = np.indices(np.array(lattice.shape) - 1).reshape(ndim, -1).T @ strides
    vertices = sparse.eye_array(lattice.size, format="csr")
    unit, to_index = np.eye(ndim), np.linalg.inv(lattice.axes)
    symmetric = (np.einsum("ic,aj->aijc", unit, to_index) + np.einsum("jc,ai->aijc", unit, to_index)) / 2
    shear = (symmetric - np.einsum("ij,ac->aijc", unit, to_index) / ndim).reshape(ndim, ndim * ndim, ndim)
    blocks = []
    for corner in _corners(ndim):
        starts = [cells + corner @ strides - corner[axis] * strides[axis] for axis in range(ndim)]
        edges = [vertices[start + stride] - vertices[start] for start, stride in zip(starts, strides, strict=True)]
        blocks.append(sum(sparse.kron(edge, part, format="csr") for edge, part in zip(edges, shear, strict=True)))
    # A cube has twice a square's corners; halving their weight keeps the meaning of λ.
    return sparse.vstack(blocks, format="csr") * (lattice.spacing.mean() * np.sqrt(2 * 4 / len(blocks)))


def cell_walls(used: Array) -> Array:
    """The walls between used vertices, as flat indices: lines in 2D, and in 3D triangles, which any plane cuts."""
    numbers = np.arange(used.size).reshape(used.shape)
    walls = []
    for axis in range(used.ndim):
        layers = np.moveaxis(numbers, axis, 0)
        if used.ndim == 2:
            walls.append(np.stack([layers[:, :-1], layers[:, 1:]], axis=-1).reshape(-1, 2))
            continue
        for between in (layers[:, 1:, :-1], layers[:, :-1, 1:]):
            walls.append(np.stack([layers[:, :-1, :-1], between, layers[:, 1:, 1:]], axis=-1).reshape(-1, 3))
    every = np.concatenate(walls)
    return np.asarray(every[used.ravel()[every].all(axis=1)])


def _corners(ndim: int) -> Array:
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def _strides(lattice: Grid) -> Array:
    return np.cumprod([1, *lattice.shape[:0:-1]])[::-1]


def _located(lattice: Grid, points_lps: Array) -> tuple[Array, Array]:
    """Each point's cell, and its place in it from 0 to 1."""
    last = np.array(lattice.shape) - 1
    index = np.clip(lattice.to_index(points_lps), 0, last)
    cells = np.minimum(index.astype(int), last - 1)
    return cells, index - cells
