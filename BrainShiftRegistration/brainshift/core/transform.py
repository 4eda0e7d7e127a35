"""Linear maps of physical space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from brainshift.core.grid import Array


@dataclass(frozen=True, eq=False)
class Affine:
    """`point ↦ matrix @ point + offset` in LPS millimetres. A head pose is a rigid one, from fixed to moving."""

    matrix: Array
    offset: Array

    @classmethod
    def identity(cls, ndim: int) -> Affine:
        return cls(np.eye(ndim), np.zeros(ndim))

    def __call__(self, points_lps: ArrayLike) -> Array:
        return np.asarray(points_lps, float) @ self.matrix.T + self.offset

    def inverse(self) -> Affine:
        matrix = np.linalg.inv(self.matrix)
        return Affine(matrix, -matrix @ self.offset)

    def after(self, first: Affine) -> Affine:
        """The map that applies `first`, then this one."""
        return Affine(self.matrix @ first.matrix, self(first.offset))

    @property
    def turn_degrees(self) -> float:
        """The angle of a rigid map's rotation."""
        cosine = (np.trace(self.matrix) - (len(self.offset) - 2)) / 2
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
