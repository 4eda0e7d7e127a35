"""SIFT orientations and descriptors (Lowe 2004) for the shared keypoints, in 2D and 3D."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.keypoints import keypoints_of, scale_space
from brainshift.numerics.sampling import sample

_ANGLE_BINS = 36
_RIVAL_PEAK = 0.8
_GREATEST_ENTRY = 0.2
_CELLS = 4
_CHUNK = 256


@dataclass(frozen=True)
class _Design:
    """Lengths are in units of a keypoint's scale, but for the first octave's spacing."""

    spacing_mm: float
    sigma_voxels: float
    most_keypoints: int
    samples: int
    descriptor_side: float
    orientation_side: float


_DESIGNS = {
    2: _Design(0.5, 1.6, 1500, samples=16, descriptor_side=12.0, orientation_side=9.0),
    3: _Design(1.25, 1.0, 4000, samples=8, descriptor_side=9.0, orientation_side=7.0),
}


@dataclass(frozen=True, eq=False)
class Features:
    """A descriptor of unit length for each point. A point with several orientations appears once for each."""

    points_lps: Array
    descriptors: Array

    def negated(self) -> Features:
        """The features of the negative image, in the same frames: each gradient falls in the opposite bin."""
        bins = 8 if self.points_lps.shape[1] == 2 else 6
        by_cell = self.descriptors.reshape(len(self.descriptors), self.descriptors.shape[1] // bins, bins)
        return Features(self.points_lps, np.roll(by_cell, bins // 2, axis=2).reshape(self.descriptors.shape))


class Sift:
    """The keypoints of one normalised scan, which can be described in their own frames or in a given one."""

    def __init__(self, scan: Image, unit_mm: float, within: Image | None = None) -> None:
        self._design = design = _DESIGNS[scan.ndim]
        spacing_mm = max(design.spacing_mm * unit_mm, 0.5 * scan.grid.spacing.min())
        space = scale_space(scan, spacing_mm, octaves=4, sigma_voxels=design.sigma_voxels)
        self.keypoints = keypoints_of(space, within=within)[: design.most_keypoints]
        self._images = [image for octave in space for image in octave.images[:-3]]
        sigmas_mm = np.concatenate([octave.sigmas_mm[:-3] for octave in space])
        self._levels = np.abs(np.log(self.keypoints.scale_mm[:, None] / sigmas_mm)).argmin(axis=1)
        self._ndim = scan.ndim

    def oriented(self) -> Features:
        """Features that do not depend on how the scan is turned."""
        everyone, upright = self._upright(np.eye(self._ndim))
        if not len(everyone):
            return self._described(everyone, upright)
        slopes = self._slopes(everyone, upright, self._design.orientation_side)
        offsets = _offsets(self._design.samples, self._ndim) / self._design.samples
        weights = np.exp(-18 * (offsets**2).sum(axis=1)).astype(np.float32)  # A Gaussian of a sixth of the side.
        return self._described(*(_peak_frames if self._ndim == 2 else _tensor_frames)(slopes, weights))

    def turned(self, rotation: Array) -> Features:
        """Features whose frames all have the columns of `rotation` as their axes."""
        return self._described(*self._upright(rotation))

    def _upright(self, rotation: Array) -> tuple[Array, Array]:
        return np.arange(len(self.keypoints)), np.tile(rotation, (len(self.keypoints), 1, 1))

    def _described(self, chosen: Array, frames: Array) -> Features:
        pooling = _pooling(self._design.samples, self._ndim)
        slopes = self._slopes(chosen, frames, self._design.descriptor_side)
        parts = [pooling @ _votes(part) for part in np.array_split(slopes, 1 + len(slopes) // _CHUNK)]
        histograms = np.concatenate(parts).reshape(len(chosen), len(pooling) * parts[0].shape[2])
        return Features(self.keypoints.points_lps[chosen], _unit(np.minimum(_unit(histograms), _GREATEST_ENTRY)))

    def _slopes(self, chosen: Array, frames: Array, side: float) -> Array:
        """Gradients on a lattice round each keypoint, in its frame: shape (keypoints, samples, ndim)."""
        count, ndim = self._design.samples, self._ndim
        offsets = _offsets(count + 1, ndim) * (side / count)
        patches = np.empty((len(chosen), len(offsets)), np.float32)
        for level in np.unique(self._levels[chosen]):
            here = np.flatnonzero(self._levels[chosen] == level)
            for rows in np.array_split(here, 1 + len(here) // _CHUNK):
                keypoints = self.keypoints[chosen[rows]]
                axes = frames[rows].swapaxes(1, 2) * keypoints.scale_mm[:, None, None]
                points = keypoints.points_lps[:, None] + offsets @ axes
                patches[rows] = sample(self._images[level], points, outside=None)
        return (patches @ _differences(count, ndim)).reshape(len(chosen), count**ndim, ndim)


def _peak_frames(slopes: Array, weights: Array) -> tuple[Array, Array]:
    """A frame for each high peak in a keypoint's histogram of gradient angles, and the keypoint that owns it."""
    bins = np.rint(np.arctan2(slopes[..., 1], slopes[..., 0]) * (_ANGLE_BINS / (2 * np.pi))).astype(int) % _ANGLE_BINS
    bins += _ANGLE_BINS * np.arange(len(slopes))[:, None]
    votes = np.hypot(slopes[..., 0], slopes[..., 1]) * weights
    counts: Array = np.bincount(bins.ravel(), votes.ravel(), len(slopes) * _ANGLE_BINS).reshape(-1, _ANGLE_BINS)
    for _ in range(4):
        counts = (np.roll(counts, 1, axis=1) + counts + np.roll(counts, -1, axis=1)) / 3
    before, after = np.roll(counts, 1, axis=1), np.roll(counts, -1, axis=1)
    peaks = (counts > before) & (counts >= after) & (counts >= _RIVAL_PEAK * counts.max(axis=1, keepdims=True))
    owners, places = np.nonzero(peaks)
    vertex = 0.5 * (before - after)[peaks] / (before - 2 * counts + after)[peaks]
    angles = (places + vertex) * (2 * np.pi / _ANGLE_BINS)
    return owners, np.moveaxis(np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]), 2, 0)


def _tensor_frames(slopes: Array, weights: Array) -> tuple[Array, Array]:
    """The structure tensor's axes. The first two point with the mean gradient, and the third makes a right hand."""
    weighted = slopes * weights[:, None]
    axes = np.linalg.eigh(weighted.swapaxes(1, 2) @ slopes)[1][..., ::-1].astype(float)
    axes *= np.where(weighted.sum(axis=1, keepdims=True) @ axes < 0, -1, 1)
    axes[..., 2] = np.cross(axes[..., 0], axes[..., 1])
    return np.arange(len(slopes)), axes


def _votes(slopes: Array) -> Array:
    """Each gradient's length, shared among 8 angles or 6 half-axes. Opposite bins are half the list apart."""
    if slopes.shape[2] == 3:
        return np.maximum(np.concatenate([slopes, -slopes], axis=2), 0)
    angles = np.arctan2(slopes[..., 1:], slopes[..., :1]) * np.float32(4 / np.pi)
    apart = np.abs(angles - np.arange(-4, 4, dtype=np.float32))
    return np.asarray(np.maximum(np.abs(apart - 4) - 3, 0) * np.hypot(slopes[..., :1], slopes[..., 1:]))


def _offsets(count: int, ndim: int) -> Array:
    return np.indices((count,) * ndim).reshape(ndim, -1).T - (count - 1) / 2


@cache
def _differences(count: int, ndim: int) -> Array:
    """The matrix from a patch's values to the gradients at the centres of its cells."""
    first, second = np.eye(count + 1, count, dtype=np.float32), np.eye(count + 1, count, -1, dtype=np.float32)
    along = [
        reduce(np.kron, [second - first if other == axis else (first + second) / 2 for other in range(ndim)])
        for axis in range(ndim)
    ]
    return np.stack(along, axis=-1).reshape((count + 1) ** ndim, -1)


@cache
def _pooling(count: int, ndim: int) -> Array:
    """Each sample's weight in each cell: linear between the cells' centres, under a Gaussian of half the side."""
    places = _offsets(count, 1)[:, 0] / count
    shares = np.maximum(1 - np.abs(places * _CELLS - _offsets(_CELLS, 1)), 0) * np.exp(-2 * places**2)
    return np.asarray(reduce(np.kron, [shares] * ndim), np.float32)


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12))
