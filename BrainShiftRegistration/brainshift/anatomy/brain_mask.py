"""Finding the head, and the brain and its ventricles within it, in MRI of any contrast and in CT."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.anatomy import network
from brainshift.anatomy.background import on_dark_ground, without_padding
from brainshift.anatomy.hounsfield import in_hounsfield_units
from brainshift.anatomy.kind import kind_of
from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.numerics.filters import enlarge, shrink, smooth
from brainshift.numerics.intensity import normalise, otsu_threshold
from brainshift.numerics.morphology import close, fill_holes, largest_part

# Shares of the head that the brain fills: over the first it was stripped already, under the second it was not found.
_STRIPPED_SHARE, _LEAST_SHARE = 0.88, 0.08
# A longer scan is not of a head alone, or its voxel size is wrong; it is seen more coarsely.
_LONGEST_MM = 480.0


@dataclass(frozen=True, eq=False)
class Anatomy:
    """`brain` is on the scan's grid, with the ventricles and any tumour. Where none was `found`, it is the whole head.

    `ventricles` is coarse, and None in a slice.
    """

    brain: Image
    ventricles: Image | None = None
    found: bool = True


def brain_of(moving: Image, guidance: Guidance) -> Image:
    """The user's brain mask, or else the automatic one."""
    return guidance.moving_brain or find_brain(moving)


def find_head(scan: Image) -> Image:
    """All that is not background, holes filled, on the scan's grid."""
    return _on_grid(_head(_working_copy(scan)), scan)


def find_brain(scan: Image) -> Image:
    """In a slice, the whole head."""
    return find_anatomy(scan, kind_of(scan)).brain


def find_anatomy(scan: Image, kind: Kind) -> Anatomy:
    if scan.ndim == 2:
        return Anatomy(find_head(on_dark_ground(scan, kind)))
    voxel_mm = network.VOXEL_MM * max(1, float((scan.grid.spacing * scan.grid.shape).max()) / _LONGEST_MM)
    small = shrink(in_hounsfield_units(scan) if kind == "ct" else without_padding(scan), voxel_mm, 0.3 * voxel_mm)
    small = small.with_array(network.as_input(small.array, kind == "ct"))
    head = _head(small)
    box = head.extent(4 * voxel_mm)
    small, head = small.cropped(box), head.cropped(box)
    odds, of_ventricle = network.log_odds(small.array)
    brain = fill_holes(largest_part(small.with_array(odds > 0), 0.3))
    share = np.count_nonzero(brain.array & head.array) / (np.count_nonzero(head.array) or 1)
    if share < _LEAST_SHARE:
        return Anatomy(find_head(on_dark_ground(scan, kind)), found=False)
    cells = Grid(of_ventricle.shape, small.grid.to_lps([0.5] * 3), 2 * small.grid.axes)
    ventricles = small.with_array((enlarge(Image(of_ventricle, cells), small.grid).array > 0) & brain.array)
    if share > _STRIPPED_SHARE:
        return Anatomy(_on_grid(head, scan), ventricles)
    signed = np.where(brain.array == (odds > 0), np.clip(odds, -3, 3), np.where(brain.array, 3, -3))
    return Anatomy(_above_zero(small.with_array(signed.astype(np.float32)), scan), ventricles)


def _working_copy(scan: Image) -> Image:
    spacing = network.VOXEL_MM if scan.ndim == 3 else max(scan.grid.spacing * scan.grid.shape) / 256
    return normalise(shrink(scan, np.maximum(spacing, scan.grid.spacing), 0.35 * spacing))


def _on_grid(mask: Image, scan: Image) -> Image:
    share = smooth(mask, 0.6 * mask.grid.spacing.min())
    return _above_zero(share.with_array(share.array - np.float32(0.4999)), scan)


def _above_zero(values: Image, scan: Image) -> Image:
    box = scan.grid.box_around(values.with_array(values.array > 0).extent_corners(float(values.grid.spacing.max())))
    out = np.zeros(scan.grid.shape, bool)
    out[box] = enlarge(values, scan.grid.cropped(box)).array > 0
    return scan.with_array(out)


def _head(small: Image) -> Image:
    dim = small.array[::2, ::2]
    bright = small.with_array(small.array > min(0.5 * otsu_threshold(np.minimum(dim, 1)), 0.2))
    return fill_holes(largest_part(close(bright, 2 * small.grid.spacing.min()), 0.2))
