"""Where the voxels of an array lie in the patient."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A 2D or 3D lattice in LPS millimetres: `point = origin + axes @ index`.

    Shapes, spacings and indices are in array order, which is (z, y, x) for an axial scan.
    Points and vectors are in (L, P, S) order, on the last axis of their array.
    """

    shape: tuple[int, ...]
    origin: Array
    axes: Array

    @classmethod
    def regular(cls, shape: tuple[int, ...], spacing_mm: ArrayLike = 1.0, origin: ArrayLike = 0.0) -> Grid:
        """An axial grid, whose last array axis runs along L."""
        ones = np.ones(len(shape))
        return cls(tuple(shape), ones * np.asarray(origin), np.diag(ones * np.asarray(spacing_mm))[::-1].copy())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.axes, axis=0)

    @property
    def voxel_volume(self) -> float:
        """In mm³, or mm² in 2D."""
        return float(abs(np.linalg.det(self.axes)))

    @property
    def centre(self) -> Array:
        return self.to_lps((np.array(self.shape) - 1) / 2)

    @property
    def corners(self) -> Array:
        return self.to_lps(list(itertools.product(*[(0, count - 1) for count in self.shape])))

    def to_lps(self, indices: ArrayLike) -> Array:
        return np.asarray(indices, float) @ self.axes.T + self.origin

    def to_index(self, points_lps: ArrayLike) -> Array:
        return (np.asarray(points_lps, float) - self.origin) @ np.linalg.inv(self.axes).T

    def points(self) -> Array:
        """Every voxel's centre, shape (*shape, ndim)."""
        return self.to_lps(np.moveaxis(np.indices(self.shape), 0, -1))

    def contains(self, points_lps: ArrayLike) -> Array:
        index = self.to_index(points_lps)
        return np.asarray(((index >= -0.5) & (index <= np.array(self.shape) - 0.5)).all(axis=-1))

    def cropped(self, box: Box) -> Grid:
        """The grid of `array[box]`. Slices may have a step, and it may be negative."""
        ranges = [range(*part.indices(count)) for part, count in zip(box, self.shape, strict=True)]
        origin = self.to_lps([part.start for part in ranges])
        return Grid(tuple(len(part) for part in ranges), origin, self.axes * [part.step for part in ranges])

    def padded(self, margin_mm: float) -> Grid:
        extra = np.ceil(margin_mm / self.spacing - 1e-6).astype(int)
        return Grid(tuple(int(count) for count in self.shape + 2 * extra), self.to_lps(-extra), self.axes)

    def with_spacing(self, spacing_mm: ArrayLike) -> Grid:
        """A grid with the same first voxel and directions that covers this one."""
        factor = np.asarray(spacing_mm, float) / self.spacing
        shape = np.ceil((np.array(self.shape) - 1) / factor - 1e-4).astype(int) + 1
        return Grid(tuple(int(count) for count in shape), self.origin, self.axes * factor)

    def box_around(self, points_lps: ArrayLike, margin_mm: float = 0.0) -> Box:
        """The part of this grid that holds the points; never empty."""
        index = self.to_index(points_lps).reshape(-1, self.ndim)
        margin, last = margin_mm / self.spacing, np.array(self.shape) - 1
        low = np.clip(np.floor(index.min(axis=0) - margin + 1e-4), 0, last).astype(int)
        high = np.clip(np.ceil(index.max(axis=0) + margin - 1e-4), 0, last).astype(int)
        return tuple(slice(int(first), int(final) + 1) for first, final in zip(low, high, strict=True))

    def matches(self, other: Grid) -> bool:
        return self.shape == other.shape and bool(np.allclose(self.corners, other.corners, rtol=0, atol=1e-3))
