"""Keypoints: extrema of the difference of Gaussians over place and scale (Lowe 2004), in 2D and 3D."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.kernels import in_parallel, kernel
from brainshift.numerics.sampling import sample

_NARROWEST_OCTAVE = 8
_REFINEMENTS = 4


@dataclass(frozen=True, eq=False)
class Keypoints:
    """`scale_mm` is the σ that answers most, `strength` the size of that answer, and `bright` true of a light blob."""

    points_lps: Array
    scale_mm: Array
    strength: Array
    bright: Array

    def __len__(self) -> int:
        return len(self.points_lps)

    def __getitem__(self, chosen: Array | slice) -> Keypoints:
        return Keypoints(self.points_lps[chosen], self.scale_mm[chosen], self.strength[chosen], self.bright[chosen])


@dataclass(frozen=True, eq=False)
class Octave:
    """Copies of a scan on one isotropic grid, smoothed by each of `sigmas_mm`."""

    images: list[Image]
    sigmas_mm: Array


def find_keypoints(
    scan: Image,
    spacing_mm: float | None = None,
    *,
    octaves: int = 4,
    sigma_voxels: float = 1.6,
    contrast: float = 0.005,
    edge_ratio: float = 10.0,
    within: Image | None = None,
) -> Keypoints:
    """The keypoints of a normalised scan, strongest first. See `scale_space` and `keypoints_of`."""
    space = scale_space(scan, spacing_mm, octaves=octaves, sigma_voxels=sigma_voxels)
    return keypoints_of(space, contrast=contrast, edge_ratio=edge_ratio, within=within)


def scale_space(
    scan: Image, spacing_mm: float | None = None, *, octaves: int = 4, sigma_voxels: float = 1.6, levels: int = 3
) -> list[Octave]:
    """Octaves of `levels` + 3 images. The first has `spacing_mm`, by default the scan's finest; less finds more."""
    spacing_mm = spacing_mm or float(scan.grid.spacing.min())
    sigmas = sigma_voxels * 2 ** (np.arange(levels + 3) / levels)
    base = shrink(scan, spacing_mm)
    blur = 0.5 * np.maximum(scan.grid.spacing / spacing_mm, 1)  # A scan is taken to be blurred by half its voxel.
    base = base.with_array(gaussian(base.array, np.sqrt(np.maximum(sigma_voxels**2 - blur**2, 0))))
    space: list[Octave] = []
    while len(space) < octaves and (not space or min(base.grid.shape) >= _NARROWEST_OCTAVE):
        images = [base]
        for step in np.sqrt(np.diff(sigmas**2)):
            images.append(base.with_array(gaussian(images[-1].array, [step] * scan.ndim)))
        space.append(Octave(images, sigmas * spacing_mm * 2 ** len(space)))
        base = images[levels].cropped((slice(None, None, 2),) * scan.ndim)
    return space


def keypoints_of(
    space: list[Octave], *, contrast: float = 0.005, edge_ratio: float = 10.0, within: Image | None = None
) -> Keypoints:
    """The extrema of at least `contrast` whose principal curvatures differ by under `edge_ratio`, strongest first."""
    parts = [_octave_keypoints(octave, contrast, edge_ratio) for octave in space]
    found = Keypoints(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    if within is not None and len(found):
        found = found[sample(within, found.points_lps, nearest=True).astype(bool)]
    return found[np.argsort(-found.strength, kind="stable")]


def _octave_keypoints(octave: Octave, contrast: float, edge_ratio: float) -> tuple[Array, Array, Array, Array]:
    grid = octave.images[0].grid
    differences = np.empty((len(octave.images) - 1, *grid.shape), np.float32)
    for out, (fine, coarse) in zip(differences, itertools.pairwise(octave.images), strict=True):
        np.subtract(fine.array, coarse.array, out=out)
    stack = differences if grid.ndim == 3 else differences.reshape(len(differences), 1, *grid.shape)
    marks = np.zeros(stack.shape, bool)
    in_parallel(_mark_extrema, stack.shape[1] * stack.shape[2], stack, np.float32(0.7 * contrast), marks)
    index = np.column_stack(np.unravel_index(np.flatnonzero(marks), differences.shape))
    places, values, hessians = _refined(differences, index)
    # A peak curves down along every axis, a pit up; along an edge one curvature is slight.
    curvatures = np.linalg.eigvalsh(-np.sign(values)[:, None, None] * hessians[:, 1:, 1:])
    kept = (np.abs(values) >= contrast) & (curvatures[:, 0] * edge_ratio > curvatures[:, -1])
    places, values = places[kept], values[kept]
    # The difference of two levels answers like the Laplacian half way between them.
    scale_mm = octave.sigmas_mm[0] * (octave.sigmas_mm[1] / octave.sigmas_mm[0]) ** (places[:, 0] + 0.5)
    return grid.to_lps(places[:, 1:]), scale_mm, np.abs(values), values > 0


def _refined(differences: Array, index: Array) -> tuple[Array, Array, Array]:
    """The vertex of the quadratic round each extremum, its value and its Hessian. Those that wander are dropped."""
    for attempt in range(_REFINEMENTS):
        values, slopes, hessians = _derivatives(differences, index)
        steps = -np.linalg.solve(hessians + 1e-12 * np.eye(index.shape[1]), slopes[..., None])[..., 0]
        settled = (np.abs(steps) <= 0.6).all(axis=1)
        if settled.all() or attempt == _REFINEMENTS - 1:
            break
        moves = np.clip(np.rint(steps), -1, 1).astype(int) * ~settled[:, None]
        index = np.clip(index + moves, 1, np.array(differences.shape) - 2)
    kept = np.flatnonzero(settled)
    kept = kept[np.unique(np.ravel_multi_index(tuple(index[kept].T), differences.shape), return_index=True)[1]]
    return (index + steps)[kept], (values + 0.5 * (slopes * steps).sum(axis=1))[kept], hessians[kept]


def _derivatives(array: Array, index: Array) -> tuple[Array, Array, Array]:
    def at(offset: Array) -> Array:
        return np.asarray(array[tuple((index + offset).T)], float)

    units = np.eye(array.ndim, dtype=int)
    values = at(0 * units[0])
    slopes = np.stack([(at(unit) - at(-unit)) / 2 for unit in units], axis=-1)
    hessians = np.empty((len(index), array.ndim, array.ndim))
    for i, a in enumerate(units):
        hessians[:, i, i] = at(a) + at(-a) - 2 * values
        for j, b in enumerate(units[:i]):
            hessians[:, i, j] = hessians[:, j, i] = (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
    return values, slopes, hessians


@kernel
def _mark_extrema(start: int, stop: int, stack: Array, floor: float, marks: Array) -> None:
    levels, depth, height, width = stack.shape
    reach = 1 if depth > 1 else 0
    for row in range(start, stop):
        z, y = divmod(row, height)
        if not (reach <= z < depth - reach and 1 <= y < height - 1):
            continue
        for level in range(1, levels - 1):
            line = stack[level, z, y]
            for x in range(1, width - 1):
                size, sign = abs(line[x]), np.float32(1 if line[x] > 0 else -1)
                if size <= floor or sign * line[x - 1] >= size or sign * line[x + 1] > size:
                    continue
                best = True
                for n in range(3 * (2 * reach + 1) * 3):
                    s, k, j = level - 1 + n // 3 % 3, z - reach + n // 9, y - 1 + n % 3
                    other = stack[s, k, j]
                    rival = max(sign * other[x - 1], sign * other[x], sign * other[x + 1])
                    # Of equal neighbours, the first in memory wins.
                    if rival > size or (rival == size and (s * depth + k) * height + j < level * depth * height + row):
                        best = False
                        break
                marks[level, z, y, x] = best
