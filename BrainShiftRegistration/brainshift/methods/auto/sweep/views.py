"""The sweep and the scan that it is compared with, as views on the fan's grid."""

from __future__ import annotations

from dataclasses import dataclass

from brainshift.anatomy.fan import VOXEL_MM, Fan, find_fan
from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.core.transform import Affine
from brainshift.methods.auto.sweep.cues import View
from brainshift.numerics.filters import smooth
from brainshift.numerics.morphology import dilate, erode, opened
from brainshift.numerics.sampling import resample

# A cavity's wall is bright with blood and air, and so is a band of the tissue behind it.
_WALL_MM, _BAND_MM = 3.0, 8.0
_BEYOND_BRAIN_MM = 4.0


def sweep_view(fan: Fan, cavity: Image | None = None) -> View:
    known, used = erode(fan.seen, VOXEL_MM).array, fan.clear.array
    if cavity and cavity.array.any():
        known = known & ~cavity.array
        used = used & ~dilate(cavity, _WALL_MM).array & ~fan.beneath(cavity, _BAND_MM).array
    return View(fan.echo.array, known, used, used)


@dataclass(frozen=True, eq=False)
class Reference:
    """The earlier scan near the sweep. `known` and `used` are as in `View`, and `pools` are those of a sweep."""

    scan: Image
    known: Image
    used: Image
    pools: Image | None = None

    @classmethod
    def of(cls, scan: Image, kind: Kind, brain: Image | None, near_lps: Array, reach_mm: float) -> Reference:
        if kind == "ultrasound":
            fan = find_fan(scan)
            view = sweep_view(fan, fan.pools)
            return cls(fan.echo, fan.echo.with_array(view.known), fan.echo.with_array(view.used), fan.pools)
        box = scan.grid.box_around(near_lps, reach_mm)
        part = scan.cropped(box)
        # Where a scan was stripped, or padded when it was resampled, its outline is not the anatomy's.
        empty = opened(part.with_array(part.array <= scan.array.min()), 2 * VOXEL_MM)
        known = ~dilate(empty, float(part.grid.spacing.max())).array
        used = erode(part.with_array(known), 1.5).array
        if brain:
            used &= dilate(brain.cropped(box), _BEYOND_BRAIN_MM).array
        if part.grid.spacing.min() < 0.75 * VOXEL_MM:
            part = smooth(part, 0.4 * VOXEL_MM)
        return cls(part, part.with_array(known), part.with_array(used))

    def view(self, grid: Grid, pose: Affine, usual: Array, shift: Image | None = None) -> View:
        """On a grid in the sweep's space. `usual` marks where the sweep is likely to lie."""
        known, used = (resample(mask, grid, pose, shift).array for mask in (self.known, self.used))
        values = resample(self.scan, grid, pose, shift, outside=None).array
        return View(values, known, used, usual & used if (usual & used).sum() > 0.1 * usual.sum() else used)
