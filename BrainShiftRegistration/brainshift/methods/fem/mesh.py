"""A mesh of tetrahedra, or of triangles in a slice: its geometry, and where points lie in it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.numerics.kernels import in_parallel, kernel


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each row of `elements` lists ndim + 1 vertices, in the order that gives a positive volume."""

    vertices_lps: Array
    elements: Array

    @property
    def ndim(self) -> int:
        return int(self.vertices_lps.shape[1])

    def moved(self, displacements_mm: Array) -> Mesh:
        return Mesh(self.vertices_lps + displacements_mm, self.elements)

    @cached_property
    def volumes(self) -> Array:
        """Signed: an inverted element's is negative."""
        corners = [self.vertices_lps.take(column, axis=0) for column in self.elements.T]
        a, b, *c = (corner - corners[0] for corner in corners[1:])
        parallelotope = np.einsum("ei,ei->e", np.cross(a, b), c[0]) if c else a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        return np.asarray(parallelotope / math.factorial(self.ndim))

    @cached_property
    def shape_gradients(self) -> Array:
        """The gradient of each corner's barycentric weight, shape (elements, corners, ndim)."""
        corners = self.vertices_lps[self.elements]
        others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    def boundary(self) -> Array:
        """The faces that belong to one element only, turned outwards."""
        sides = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]] if self.ndim == 3 else [[1, 2], [2, 0], [0, 1]]
        faces = self.elements[:, sides].reshape(-1, self.ndim)
        keys = np.ravel_multi_index(tuple(np.sort(faces, axis=1).T), (len(self.vertices_lps),) * self.ndim)
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return np.asarray(faces[first[counts == 1]])

    def neighbour_mean(self, values: Array) -> Array:
        """At each vertex, the mean of a vector over the elements that meet there."""
        vertices, corners = self.elements.ravel(), self.ndim + 1
        means = np.repeat(sum(values.take(column, axis=0) for column in self.elements.T) / corners, corners, axis=0)
        return np.column_stack([np.bincount(vertices, part) for part in means.T]) / np.bincount(vertices)[:, None]

    def weights_at(self, points_lps: Array, elements: Array) -> Array:
        """The barycentric weights of points in the elements that hold them (eq 5)."""
        from_first = points_lps - self.vertices_lps[self.elements[elements, 0]]
        weights = np.einsum("pci,pi->pc", self.shape_gradients[elements], from_first)
        weights[:, 0] += 1
        return np.asarray(weights)

    def rasterise(self, grid: Grid, vectors: Array | None = None) -> tuple[Array, Array]:
        """For each voxel, the element that holds it (or -1), and the vertices' `vectors` interpolated there (or 0)."""
        ndim = self.ndim
        vectors = np.empty((len(self.vertices_lps), 0)) if vectors is None else vectors
        corners = np.zeros((len(self.elements), ndim + 1, 3))
        corners[..., 3 - ndim :] = grid.to_index(self.vertices_lps)[self.elements]
        # Each weight as a linear function of the voxel's index.
        planes = np.zeros((len(self.elements), ndim + 1, 4))
        planes[..., 3 - ndim : 3] = self.shape_gradients @ grid.axes
        planes[..., 3] = self.weights_at(grid.origin, np.arange(len(self.elements)))
        low, high = np.ceil(corners.min(axis=1) - 1e-6), np.floor(corners.max(axis=1) + 1e-6)
        boxes = np.stack([low, high + 1], axis=1).astype(np.int64)
        shape = (1,) * (3 - ndim) + grid.shape
        owners, out = np.full(shape, -1, np.int32), np.zeros((*shape, vectors.shape[1]), np.float32)
        in_parallel(_fill, shape[0], boxes, planes, vectors[self.elements].astype(float), owners, out, parts=4)
        return owners.reshape(grid.shape), out.reshape(*grid.shape, vectors.shape[1])


def lattice_mesh(low_lps: Array, high_lps: Array, edge_mm: float) -> Mesh:
    """Equal elements that cover a box: body-centred cubic tetrahedra, or equilateral triangles.

    Both are Kuhn's division of a cube, one element for each order of its axes, in a slanted basis.
    """
    ndim = len(low_lps)
    basis = edge_mm * (0.5 - np.eye(3) if ndim == 3 else np.array([[1, 0], [-0.5, math.sqrt(0.75)]]))
    low, high = low_lps - 2 * edge_mm, high_lps + 2 * edge_mm
    box = np.array(list(itertools.product(*zip(low, high, strict=True))))
    steps = (box - low) @ np.linalg.inv(basis)
    first, shape = np.floor(steps.min(axis=0)), tuple(np.ceil(np.ptp(steps, axis=0)).astype(int) + 3)
    points = low + (np.indices(shape).reshape(ndim, -1).T + first) @ basis
    cubes = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(ndim)])
    paths = np.array([[0, *np.cumsum(strides[list(order)])] for order in itertools.permutations(range(ndim))])
    mirrored = Mesh(points, cubes[0] + paths).volumes < 0
    paths[mirrored, :2] = paths[mirrored, 1::-1]
    return submesh(points, (cubes[:, None, None] + paths).reshape(-1, ndim + 1))


def submesh(vertices_lps: Array, elements: Array) -> Mesh:
    """These elements, without the vertices that none of them uses."""
    used = np.bincount(elements.ravel(), minlength=len(vertices_lps)) > 0
    return Mesh(vertices_lps[used], (np.cumsum(used) - 1)[elements])


@kernel
def _fill(start: int, stop: int, boxes: Array, planes: Array, vectors: Array, owners: Array, out: Array) -> None:
    corners, channels = vectors.shape[1:]
    at_row = np.empty(corners)
    for element in range(len(boxes)):
        box, plane = boxes[element], planes[element]
        for z in range(max(box[0, 0], start), min(box[1, 0], stop)):
            for y in range(max(box[0, 1], 0), min(box[1, 1], owners.shape[1])):
                for corner in range(corners):
                    at_row[corner] = plane[corner, 0] * z + plane[corner, 1] * y + plane[corner, 3]
                for x in range(max(box[0, 2], 0), min(box[1, 2], owners.shape[2])):
                    least = 1.0
                    for corner in range(corners):
                        least = min(least, at_row[corner] + plane[corner, 2] * x)
                    if least < -1e-6:
                        continue
                    owners[z, y, x] = element
                    for c in range(channels):
                        value = 0.0
                        for corner in range(corners):
                            value += (at_row[corner] + plane[corner, 2] * x) * vectors[element, corner, c]
                        out[z, y, x, c] = value
