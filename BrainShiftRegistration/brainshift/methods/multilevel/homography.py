"""The global model (eq 1): a homography in 2D, an affine map in 3D. Functions here take stacks of matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.transform import Affine

# Four pairs fix a homography of the plane, and also an affine map of space.
SAMPLE_SIZE = 4
_GREATEST_SCALE = 4.0
_GREATEST_STRETCH = 3.0


@dataclass(frozen=True, eq=False)
class Homography:
    """A map from fixed to moving LPS points, as a matrix of side ndim + 1 that acts on homogeneous columns."""

    matrix: Array

    @classmethod
    def of(cls, affine: Affine) -> Homography:
        matrix = np.eye(len(affine.offset) + 1)
        matrix[:-1, :-1], matrix[:-1, -1] = affine.matrix, affine.offset
        return cls(matrix)

    def __call__(self, points_lps: Array) -> Array:
        return project(self.matrix, points_lps.reshape(-1, points_lps.shape[-1])).reshape(points_lps.shape)

    def inverse(self) -> Homography:
        return Homography(np.linalg.inv(self.matrix))

    def scale_at(self, point_lps: Array) -> float:
        """How many times larger the anatomy there is in the moving scan."""
        depth, ndim = self.matrix[-1] @ [*point_lps, 1], len(point_lps)
        return float(abs(np.linalg.det(self.matrix / depth)) ** (1 / ndim))

    def following(self, field: Image) -> Image:
        """The displacement field of `x ↦ self(x + field(x))`."""
        points = field.grid.points()
        return field.with_array((self(points + field.array) - points).astype(np.float32))


def project(matrices: Array, points: Array) -> Array:
    """Matrices (..., d + 1, d + 1) applied to points (..., count, d)."""
    mapped = points @ matrices[..., :-1].swapaxes(-1, -2) + matrices[..., None, :, -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(mapped[..., :-1] / mapped[..., -1:])


def fit(source: Array, target: Array) -> Array:
    """The least-squares model for each set of pairs (..., count, d); exact for four pairs in general position."""
    (from_source, x), (from_target, y) = _normalised(source), _normalised(target)
    ndim = x.shape[-1]
    rows = np.concatenate([x, np.ones_like(x[..., :1])], axis=-1)
    model = np.zeros((*x.shape[:-2], ndim + 1, ndim + 1))
    model[..., -1, -1] = 1
    if ndim == 3:
        model[..., :3, :] = _least_squares(rows, y).swapaxes(-1, -2)
    else:
        blank = np.zeros_like(rows)
        across = np.concatenate([rows, blank, -y[..., :1] * x], axis=-1)
        down = np.concatenate([blank, rows, -y[..., 1:] * x], axis=-1)
        values = np.concatenate([y[..., :1], y[..., 1:]], axis=-2)
        model.reshape(*x.shape[:-2], 9)[..., :8] = _least_squares(np.concatenate([across, down], -2), values)[..., 0]
    return np.asarray(np.linalg.inv(from_target) @ model @ from_source)


def symmetric_residuals(matrices: Array, source: Array, target: Array) -> Array:
    """Each pair's term of eq 2: the mean of its forward and backward distances."""
    forward = np.linalg.norm(project(matrices, source) - target, axis=-1)
    backward = np.linalg.norm(project(np.linalg.inv(matrices), target) - source, axis=-1)
    return np.nan_to_num((forward + backward) / 2, nan=np.inf)


def plausible(matrices: Array, corners: Array) -> Array:
    """Whether each model could map a head: within the corners it has no horizon, mirror or gross change of shape."""
    ndim = corners.shape[-1]
    depths = (corners @ matrices[..., -1, :-1, None])[..., 0] + matrices[..., -1, -1:]
    one_side = (depths > 1e-9).all(axis=-1)
    depths = np.where(one_side[..., None], depths, 1.0)
    mapped = np.nan_to_num(project(matrices, corners), posinf=0, neginf=0)
    slopes = matrices[..., None, :-1, :-1] - mapped[..., None] * matrices[..., None, -1:, :-1]
    slopes = slopes / depths[..., None, None]
    volumes = np.linalg.det(slopes)
    sized = (volumes > _GREATEST_SCALE**-ndim) & (volumes < _GREATEST_SCALE**ndim)
    # Mean squared stretch over the squared mean: 1 for a similarity.
    distortion = (slopes**2).sum(axis=(-1, -2)) / ndim / np.maximum(volumes, 1e-12) ** (2 / ndim)
    shaped = distortion < (_GREATEST_STRETCH + 1 / _GREATEST_STRETCH) / 2
    return np.asarray(one_side & (sized & shaped).all(axis=-1))


def _normalised(points: Array) -> tuple[Array, Array]:
    """Hartley's conditioning: the matrix that centres the points and gives them unit spread, and its result."""
    ndim = points.shape[-1]
    centre = points.mean(axis=-2, keepdims=True)
    spread = np.maximum(np.sqrt(((points - centre) ** 2).mean(axis=(-1, -2), keepdims=True)), 1e-9)
    matrix = np.eye(ndim + 1) / spread
    matrix[..., :-1, -1], matrix[..., -1, -1] = -(centre / spread)[..., 0, :], 1
    return matrix, (points - centre) / spread


def _least_squares(rows: Array, values: Array) -> Array:
    # The trace of ridge turns a degenerate sample into an implausible model, not an error for the whole stack.
    across = rows.swapaxes(-1, -2)
    return np.linalg.solve(across @ rows + 1e-12 * np.eye(rows.shape[-1]), across @ values)
