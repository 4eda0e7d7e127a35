"""Placing the cavity's wall at the fixed scan's own resolution.

A voxel on the wall is part fluid and part tissue, so neither label's model fits it and the indicator stops short.
"""

from __future__ import annotations

import numpy as np

from brainshift.core.image import Image
from brainshift.methods.rime.appearance import local_mean
from brainshift.numerics.filters import enlarge, smooth
from brainshift.numerics.morphology import close, dilate, erode, fill_holes, opened, parts_touching

_REACH_MM = 3.0
_SURROUNDINGS_MM = 3.0
_DENOISING_MM = 0.6
_LEAST_CONTRAST = 0.1
# Clot that lines the wall can look just like tissue; a dent this small is taken to be that.
_DENT_MM = 4.0


def cavity_to_wall(cavity: Image, fixed: Image, depth: Image) -> Image:
    """The cavity on the grid of `fixed`, grown to where the scan is midway between its contents and the tissue."""
    out = np.zeros(fixed.grid.shape, bool)
    if not cavity.array.any():
        return fixed.with_array(out)
    box = fixed.grid.box_around(cavity.extent_corners(), 2 * _REACH_MM + _DENT_MM)
    scan = smooth(fixed.cropped(box), _DENOISING_MM)
    start = scan.with_array(enlarge(cavity.with_array(cavity.array.astype(np.float32)), scan.grid).array >= 0.5)
    brain = enlarge(depth, scan.grid).array > 0
    reach = dilate(start, _REACH_MM).array
    contents = erode(start, _DENOISING_MM + scan.grid.spacing.min()).array
    inside = local_mean(scan, contents if contents.any() else start.array, _SURROUNDINGS_MM, doubt=1e-9)
    outside = local_mean(scan, brain & ~reach, _SURROUNDINGS_MM, doubt=1e-9)
    nearer = np.abs(scan.array - inside) < np.abs(scan.array - outside)
    grown = start.array | (reach & brain & nearer & (np.abs(inside - outside) > _LEAST_CONTRAST))
    # Opening keeps the growth out of the sulci.
    body = start.array | opened(scan.with_array(grown), _REACH_MM / 2).array
    out[box] = fill_holes(close(parts_touching(scan.with_array(body), start.array), _DENT_MM)).array
    return fixed.with_array(out)
