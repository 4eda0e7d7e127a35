"""A scan as the methods compare it: soft tissue on a dark ground, whatever stood for air, bone and padding."""

from __future__ import annotations

import numpy as np

from brainshift.anatomy.hounsfield import in_hounsfield_units
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.numerics.filters import gaussian

# Hounsfield units. Fat is under the first, clotted blood under the second, and what passes the third is bone or metal.
_DARKEST, _BRIGHTEST, _BONE = -10.0, 85.0, 130.0
# One value that fills this share of the grid's faces was not measured.
_PADDING_SHARE = 0.2
# A ground that lies this far from the darkest tissue, as a share of the tissue's range, is not the usual dark air.
_APART = 0.15


def on_dark_ground(scan: Image, kind: Kind) -> Image:
    """The scan itself, if it is an ordinary MRI or a sweep."""
    if kind == "ct":
        return _soft_tissue(in_hounsfield_units(scan))
    return _without_noisy_air(without_padding(scan)) if kind == "mri" else scan


def without_padding(scan: Image) -> Image:
    """Padding far below the data, or a zero amid them as in a z-scored scan, is moved to their dark end."""
    faces = _faces(scan.array)
    values, counts = np.unique(faces, return_counts=True)
    padding, some = values[counts.argmax()], _some(scan.array)
    measured = some[some != padding]
    if counts.max() < _PADDING_SHARE * faces.size or measured.size < 100:
        return scan
    low, middle, high = np.percentile(measured, [0.5, 50, 99])
    # Stripped tissue stands above its zero by as much as it likes, but never by more than its own level.
    is_amid, is_far_below = (
        padding > low + _APART * (high - low),
        padding < min(low - 2 * (high - low), low - abs(middle)),
    )
    if not (is_amid or is_far_below):
        return scan
    return scan.with_array(np.where(scan.array == padding, np.float32(low), scan.array))


def _soft_tissue(scan: Image) -> Image:
    """Bone goes dark, as in MRI, with the voxels beside it that are partly bone."""
    clear = np.clip(1 - 3 * gaussian(scan.array > _BONE, np.minimum(0.5 / scan.grid.spacing, 1)), 0, 1)
    return scan.with_array((np.clip(scan.array, _DARKEST, _BRIGHTEST) - np.float32(_DARKEST)) * clear)


def _without_noisy_air(scan: Image) -> Image:
    """A ratio of two images, as in MP2RAGE, fills air and bone with noise about a middle grey."""
    low, high = np.percentile(_some(scan.array), [1, 99])
    if scan.ndim != 3 or np.percentile(_faces(scan.array), 30) < low + _APART * (high - low):
        return scan
    roughness = gaussian(np.abs(scan.array - gaussian(scan.array, np.ones(3))), np.maximum(1.5 / scan.grid.spacing, 1))
    middle = tuple(slice(3 * count // 8, -(-5 * count // 8)) for count in scan.grid.shape)
    air, tissue = np.median(_faces(roughness)), np.median(roughness[middle])
    if air < 2 * tissue:
        return scan
    clear = np.clip((0.8 * air - roughness) / (0.25 * air), 0, 1)
    return scan.with_array(np.float32(low) + (scan.array - np.float32(low)) * clear)


def _faces(array: Array) -> Array:
    return np.concatenate(
        [_some(array[(slice(None),) * axis + (end,)]) for axis in range(array.ndim) for end in (0, -1)]
    )


def _some(array: Array) -> Array:
    return array[(slice(None, None, max(1, round((array.size / 30_000) ** (1 / array.ndim)))),) * array.ndim].ravel()
