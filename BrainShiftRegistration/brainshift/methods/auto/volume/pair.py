"""The two scans as the method works on them: cut to the brain, on one intensity scale, without the skull."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.anatomy.shading import own_shading
from brainshift.core.grid import Array, Box, Grid
from brainshift.core.image import Image, moved
from brainshift.core.transform import Affine
from brainshift.numerics.filters import enlarge, shrink, smooth
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.sampling import resample, sample

# The spacing at which masks are worked on, by dimension.
MASK_MM = {2: 1.0, 3: 2.0}
DEEPEST_MM = 24.0
AROUND_MM = 10.0


@dataclass(frozen=True, eq=False)
class Pair:
    """Both scans have the background at 0 and the brain's median at 1.

    `depth` lies in the moving scan's space: millimetres under the brain's surface, negative outside it.
    `moving_view` is a coarse grid over all that the moving scan shows.
    """

    fixed: Image
    moving: Image
    pose: Affine
    depth: Image
    has_skull: bool
    moving_view: Grid
    ventricles: Image | None = None

    @property
    def ndim(self) -> int:
        return self.fixed.ndim

    @property
    def brain_size(self) -> float:
        """In mm³, or mm² in a slice."""
        return np.count_nonzero(self.depth.array > 0) * self.depth.grid.voxel_volume

    @property
    def rim_mm(self) -> float:
        """How far past the brain's outline the scans may be compared: in a whole head, not as far as the skull."""
        return 2.0 if self.has_skull else 4.0

    def pulled(self, image: Image, shift: Image, grid: Grid) -> Array:
        """An image of the moving scan's space on a grid of the fixed scan's."""
        return resample(image, grid, self.pose, enlarge(shift, grid)).array

    def depth_on(self, grid: Grid, shift: Image | None = None) -> Array:
        """The depth under a shift, or with the head pose alone."""
        return resample(self.depth, grid, self.pose, shift and enlarge(shift, grid), outside=-AROUND_MM).array

    def comparable(self, grid: Grid, shift: Image) -> Array:
        """From 0 to 1: where the brain is now, and where it was, since it must be seen to have left."""
        return ramp(np.maximum(self.depth_on(grid, shift), self.depth_on(grid)) + np.float32(self.rim_mm))


def ramp(depth_mm: Array) -> Array:
    """A soft mask of where the depth is positive."""
    return np.asarray(np.clip(depth_mm * np.float32(0.5) + np.float32(0.5), 0, 1))


def make_pair(
    fixed: Image, moving: Image, brain: Image, pose: Affine, free_skull: bool = True, ventricles: Image | None = None
) -> Pair:
    ndim, box = brain.ndim, _steady(brain.extent(AROUND_MM))
    share = shrink(brain.cropped(box), np.maximum(MASK_MM[ndim], brain.grid.spacing), 0.5)
    inside = share.with_array(share.array >= 0.5 * share.array.max())
    places = np.flatnonzero(inside.array)
    points = share.grid.to_lps(
        np.column_stack(np.unravel_index(places[:: 1 + len(places) // 20_000], share.grid.shape))
    )
    posed = pose.inverse()(points)
    # In a slice the scalp is part of what deforms, and may do so in any direction.
    view = _steady(fixed.grid.box_around(posed, 7.0 if ndim == 3 else 40.0))
    current, before, depth = concurrently(
        lambda: _scaled(fixed, view, posed), lambda: _scaled(moving, box, points), lambda: _depth(inside)
    )
    if ndim == 3:
        posed_brain = moved(inside, pose.inverse())
        current, before = concurrently(lambda: _evened(current, posed_brain), lambda: _evened(before, inside))
    around = resample(before, depth.grid).array[(depth.array < -4) & (depth.array > 1 - AROUND_MM)]
    has_skull = free_skull and ndim == 3 and around.size > 0 and bool(np.mean(around > 0.3) > 0.05)
    if has_skull:
        before.array[...] *= enlarge(depth.with_array(ramp(depth.array + np.float32(4))), before.grid).array
    view_mm = np.maximum(MASK_MM[ndim], moving.grid.spacing)
    return Pair(current, before, pose, depth, has_skull, moving.grid.with_spacing(view_mm), ventricles)


def _steady(box: Box) -> Box:
    """Starting at a multiple of four voxels, so that a box one voxel wider keeps its samples and nodes in place."""
    return tuple(slice((side.start or 0) // 4 * 4, side.stop) for side in box)


def _evened(scan: Image, brain: Image) -> Image:
    """One curve between the contrasts, and one level for fluid, hold only where neither scan is shaded."""
    return scan.with_array(np.minimum(scan.array / enlarge(own_shading(scan, brain), scan.grid).array, 4))


def _depth(brain: Image) -> Image:
    inward = np.minimum(distance_to(brain.with_array(~brain.array), DEEPEST_MM).array, DEEPEST_MM)
    outward = np.minimum(distance_to(brain, AROUND_MM).array, AROUND_MM)
    return smooth(brain.with_array(inward - outward), 1.0)


def _scaled(scan: Image, box: Box, brain_points: Array) -> Image:
    values = scan.array.ravel()[:: 1 + 2 * (scan.grid.size // 60_000)]
    low, high = np.percentile(values, [1, 99.9])
    tissue = sample(scan, brain_points[scan.grid.contains(brain_points)])
    level = max(float(np.median(tissue)) - low, 0.1 * (high - low)) if tissue.size else high - low
    out = scan.array[box] - np.float32(low)
    out *= np.float32(1 / (level or 1))
    return Image(np.clip(out, 0, 4, out=out), scan.grid.cropped(box))
