"""The pose of the skull and the brain.

Mutual information over the whole head proposes poses, but it follows the outline, which a neck, a bone flap or a sunken
cortex changes. So blocks of the cranium's structure choose among those poses, and correct the one chosen.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image, moved
from brainshift.core.progress import Progress
from brainshift.core.transform import Affine
from brainshift.numerics.filters import shrink
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.morphology import dilate
from brainshift.numerics.rigid import RigidSearch, align_rigidly, fit_rigid, rotation
from brainshift.numerics.sampling import resample
from brainshift.numerics.self_similarity import BY_CHANCE, directions, match_directions

# How far the skull reaches beyond the brain.
_CRANIUM_MM = 10.0
_BLOCK_VOXELS, _FEWEST_BLOCKS = 2, 20
# Two people's heads, or one in a wrong pose, support each other less than this.
_CONVINCING = 0.15
# A pose far from the right one stayed under 0.04. The right one of a CT had 0.06 to 0.09.
_LOST = 0.06
# Degrees of nod, tilt and roll: slight ones, then those of a patient who lies otherwise than the header says.
_SLIGHT_TURNS = tuple(itertools.product((0, -16, 16), repeat=3))
_WIDE_TURNS = tuple(itertools.product((0, -20, 20, -40, 40), (0, -20, 20), np.arange(0, 360, 22.5)))
_CLOSE_MM = 1.5
# About the close support of strangers. It keeps a ratio of two such figures near 1.
_FAINT = 0.005
# Strangers stayed under 1.4. Short of this, finer blocks are worth their time.
_PLAIN_LIKENESS = 2.5


@dataclass(frozen=True)
class Alignment:
    """`support` is the mean cosine of the blocks, each counted as far as it agrees with the pose.

    `close_support` counts only what passes chance, in blocks that agree more closely than two people's heads do.
    """

    pose: Affine
    support: float = 0.0
    close_support: float = 0.0


def align_heads(fixed: Image, moving: Image, brain: Image, progress: Progress | None = None) -> Affine:
    """The rigid map from fixed to moving. `brain` is the moving scan's; both scans are on a dark ground."""
    if fixed.ndim == 2:
        return align_rigidly(fixed, moving, progress)
    fixed, moving = concurrently(*(partial(shrink, scan, np.maximum(2, scan.grid.spacing)) for scan in (fixed, moving)))
    search, coarse = RigidSearch(fixed, moving), _Cranium(fixed, moving, brain, 4.0)
    proposed = search.candidates(3, progress)
    best = coarse.best_of([*proposed, Affine.identity(3)])
    if best.support < _CONVINCING:
        rough = _Cranium(fixed, moving, brain, 8.0)
        best = coarse.best_of([best.pose, *rough.slid(_SLIGHT_TURNS, 4), *search.candidates(12)[3:]])
        if 0 < best.support < _LOST:
            best = coarse.best_of([best.pose, *rough.slid(_WIDE_TURNS, 16)])
    if not best.support:  # Too small to hold a block.
        return search.refined(proposed[0], 3)[1]
    return _Cranium(fixed, moving, brain, 2.5).corrected(coarse.corrected(best.pose, 2, 800).pose, 2, 1500).pose


def own_likeness(fixed: Image, moving: Image, brain: Image, pose: Affine) -> float:
    """How many times better the fixed scan fits the moving one, rigidly, than it fits that one's mirror image.

    A head is about as like its own mirror image as it is like a stranger's, whatever the contrast and the noise. So the
    figure is about 1 for strangers, and well under 1 if a scan is mirrored.
    """
    middle = brain.filled_centre_lps
    flip = Affine(np.diag([-1.0, 1, 1]), np.array([2 * middle[0], 0, 0]))
    reflection = flip.after(RigidSearch(moving, moved(moving, flip)).nearby(middle))
    coarse = _Cranium(fixed, moving, brain, 4.0)
    found = coarse.twice_corrected([pose, reflection.after(pose)], 600)
    if not 1 / _PLAIN_LIKENESS < _likeness(found) < _PLAIN_LIKENESS:
        return _likeness(found)
    finer = _Cranium(fixed, moving, brain, 2.5).twice_corrected([it.pose for it in found], 1500)
    # Noise draws the figure towards 1, and the finer blocks have more of it.
    return max(_likeness(found), _likeness(finer), key=lambda likeness: abs(np.log(likeness)))


def _likeness(found: list[Alignment]) -> float:
    return (found[0].close_support + _FAINT) / (found[1].close_support + _FAINT)


class _Cranium:
    """The moving scan's brain and skull on a grid of cubes, onto which the fixed scan is brought."""

    def __init__(self, fixed: Image, moving: Image, brain: Image, voxel_mm: float) -> None:
        grid = brain.grid.cropped(brain.extent(_CRANIUM_MM)).with_spacing(voxel_mm)
        self._fixed, moving = (shrink(scan, scan.grid.spacing, 0.4 * voxel_mm) for scan in (fixed, moving))
        self._brain = resample(brain, grid, nearest=True)
        self._within = dilate(self._brain, _CRANIUM_MM).array
        self._grid, self._moving = grid, directions(resample(moving, grid).array, self._within)

    def best_of(self, poses: list[Affine]) -> Alignment:
        found = concurrently(*(partial(self.corrected, pose, 3, 192) for pose in poses))
        return max(found, key=lambda alignment: alignment.support)

    def twice_corrected(self, poses: list[Affine], count: int) -> list[Alignment]:
        def corrected(pose: Affine) -> Alignment:
            return self.corrected(self.corrected(pose, 3, count // 3).pose, 2, count)

        return concurrently(*(partial(corrected, pose) for pose in poses))

    def corrected(self, pose: Affine, reach: int, count: int) -> Alignment:
        seen, current = self._current(pose, self._grid)
        places = np.flatnonzero(seen & self._within)
        if len(places) < _FEWEST_BLOCKS * (2 * _BLOCK_VOXELS + 1) ** 3:
            return Alignment(pose)
        chosen = np.sort(np.random.default_rng(0).choice(places, count))
        centres = np.column_stack(np.unravel_index(chosen, seen.shape))
        offsets, cosines = match_directions(self._moving, current, centres, _BLOCK_VOXELS, reach)
        source, target = pose.inverse()(self._grid.to_lps(centres + offsets)), self._grid.to_lps(centres)
        weights = quality = np.maximum(cosines, 0) ** 2 + 1e-9
        voxel_mm = self._grid.spacing[0]
        for tolerance_mm in voxel_mm * np.geomspace(2, 0.3, 10):
            pose = fit_rigid(source, target, weights, bool(np.linalg.det(pose.matrix) < 0))
            squared = np.square(pose(source) - target).sum(axis=1)
            weights = quality / (1 + squared / tolerance_mm**2) ** 2
        close = np.maximum(cosines - BY_CHANCE, 0) * np.exp(-0.5 * squared / _CLOSE_MM**2)
        return Alignment(pose, float(np.mean(cosines / (1 + squared / voxel_mm**2))), float(close.mean()))

    def slid(self, turns: Iterable[Sequence[float]], count: int) -> list[Affine]:
        """The best of all translations, for each turn. The centre of a slab, or of a CT with its table, is no guide."""
        fixed, brain = self._fixed.grid, self._moving * self._brain.array
        side = int(np.ceil((fixed.spacing * fixed.shape).max() / self._grid.spacing[0]))
        view = Grid((side,) * 3, fixed.centre - self._grid.axes @ np.full(3, (side - 1) / 2), self._grid.axes)
        shape, axes = tuple(-(-(side + size) // 8) * 8 for size in self._grid.shape), (1, 2, 3)
        spectrum = np.fft.rfftn(brain, shape, axes)

        def peak(degrees: Sequence[float]) -> tuple[float, Affine]:
            turn = rotation(np.array([*degrees[:2], 0.0])) @ rotation(np.array([0.0, 0.0, degrees[2]]))
            pose = Affine(turn, fixed.centre - turn @ fixed.centre)
            product = (spectrum * np.fft.rfftn(self._current(pose, view)[1], shape, axes).conj()).sum(axis=0)
            sums = np.fft.irfftn(product, shape, (0, 1, 2))
            index = np.array(np.unravel_index(sums.argmax(), shape))
            slide = self._grid.to_lps(np.where(index < self._grid.shape, index, index - shape)) - view.origin
            return float(sums.max()), Affine(turn, pose.offset + slide)

        peaks = concurrently(*(partial(peak, degrees) for degrees in turns))
        return [pose for _, pose in sorted(peaks, key=lambda found: -found[0])[:count]]

    def _current(self, pose: Affine, grid: Grid) -> tuple[Array, Array]:
        """Where the fixed scan has a view, and its structure there."""
        values = resample(self._fixed, grid, pose.inverse(), outside=np.nan).array
        seen = ~np.isnan(values)
        values = resample(self._fixed, grid, pose.inverse(), outside=None).array
        vectors = directions(values, seen & self._within if grid is self._grid else seen)
        return seen, vectors
