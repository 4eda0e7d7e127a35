"""The correlation that weights each voxel by its main direction and its distance (eqs 7-10)."""

from __future__ import annotations

import itertools

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.filters import combine_along, gradient, smooth

_SIGMA_MM = 2.5
_HISTOGRAM_SIDE_MM = 8.0


def direction_bins(ndim: int) -> Array:
    """Unit vectors: 36 round the circle, or the 26 to a cube's faces, edges and corners."""
    if ndim == 2:
        angles = np.radians(np.arange(0, 360, 10))
        return np.column_stack([np.cos(angles), np.sin(angles)])
    steps = np.array([step for step in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(step)])
    return np.asarray(steps / np.linalg.norm(steps, axis=1, keepdims=True))


def main_directions(image: Image, unit_mm: float) -> Image:
    """The ψ of eq 8: at each voxel, the fullest bin of the histogram of the gradients round it (eq 9)."""
    slopes = gradient(smooth(image, _SIGMA_MM * unit_mm)).array
    bins = direction_bins(image.ndim).astype(np.float32)
    nearest = np.stack([np.argmax(layer @ bins.T, axis=-1) for layer in slopes])
    magnitude = np.linalg.norm(slopes, axis=-1)
    boxes = [_box(_HISTOGRAM_SIDE_MM * unit_mm / spacing) for spacing in image.grid.spacing]
    peak, main = np.zeros(image.grid.shape, np.float32), np.zeros(image.grid.shape, np.uint8)
    for number in range(len(bins)):
        votes = magnitude * (nearest == number)
        for axis, box in enumerate(boxes):
            votes = combine_along(votes, axis, np.arange(votes.shape[axis]), box)
        main[votes > peak] = number
        np.maximum(peak, votes, out=peak)
    return image.with_array(main)


class WindowWeights:
    """The weights of eq 7 for windows whose samples lie at `offsets_mm`, the centre being the middle one."""

    def __init__(self, offsets_mm: Array, distance_scale_mm: float, direction_scale_degrees: float) -> None:
        bins = direction_bins(offsets_mm.shape[1])
        angles = np.degrees(np.arccos(np.clip(bins @ bins.T, -1, 1)))
        self._by_direction = np.exp(-angles / direction_scale_degrees).astype(np.float32)  # Eq 8.
        self._by_distance = np.exp(-np.linalg.norm(offsets_mm, axis=1) / distance_scale_mm).astype(np.float32)  # Eq 10.
        self._centre = len(offsets_mm) // 2
        self._by_distance[self._centre] = 0

    def patterns(self, values: Array, directions: Array) -> Array:
        """A unit vector for each window (row), such that eq 7 is the dot product of two. A flat window gives zero."""
        weights = self._by_direction[directions[:, self._centre, None], directions] * self._by_distance
        weighted = weights * (values - values.mean(axis=1, keepdims=True))
        return np.asarray(weighted / np.maximum(np.linalg.norm(weighted, axis=1, keepdims=True), 1e-4))


def _box(side_voxels: float) -> Array:
    """A centred box of any width: its end voxels count by the share that it covers."""
    reach = int(np.ceil(side_voxels / 2 - 0.5))
    return np.clip(side_voxels / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
