"""Hounsfield units: whether values are a head's, and what was added to them to store them without a sign."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image

# What a scanner did not image is padded with -2000 or less.
_PADDING_BELOW, _AIR, _SOFT, _BRAIN, _FAT, _BONE = -1500, (-1100, -900), (-150, 150), (10, 70), -30, 400
# DICOM's usual intercepts, and half the range of 16 bits.
_OFFSETS = (1024, 1000, 2048, 32768)
# A third of a head's CT is within 3% of one level above its air, and bone is far brighter. No MRI is both.
_PEAKED, _BONY = 0.3, 0.03
# The densest bone, round the inner ear, reaches about 2000.
_METAL = 2600
_SAMPLES = 150_000


def is_ct(values: Array) -> bool:
    return _offset(values) is not None


def in_hounsfield_units(scan: Image) -> Image:
    """The scan itself, unless it was stored with an offset."""
    step = max(1, round((scan.grid.size / _SAMPLES) ** (1 / scan.ndim)))
    offset = _offset(scan.array[(slice(None, None, step),) * scan.ndim].ravel())
    return scan.with_array(scan.array - np.float32(offset)) if offset else scan


def metal_in(scan: Image) -> Image:
    return scan.with_array(scan.array > _METAL)


def _offset(values: Array) -> int | None:
    if _is_head(values[values != 0]):  # Resampling pads with 0.
        return 0
    likely = [offset for offset in _OFFSETS if _is_plainly_head(values - np.float32(offset))]
    # 1000 and 1024 may both pass: brain is 20 to 45 HU.
    return max(likely, key=lambda offset: _share(values, (offset + 20, offset + 45)), default=None)


def _is_plainly_head(values: Array) -> bool:
    body = values[values > _AIR[1] / 2]
    return _is_head(values) and _share(body, _BRAIN) > _PEAKED and bool(np.mean(body > _BONE) > _BONY)


def _is_head(values: Array) -> bool:
    values = values[values > _PADDING_BELOW]
    body = values[values > _AIR[1] / 2]
    if not body.size or _share(body, _SOFT) < 0.4 or _share(body, _BRAIN) < 0.2:
        return False
    # A view cut close to the brain may hold no air, but then it holds both fat and bone.
    has_air = _share(values, _AIR) > max(0.005, 0.5 * np.mean(values <= _AIR[1] / 2))
    return bool(has_air or (_share(body, _BRAIN) > 0.4 and np.mean(body < _FAT) > 0.002 < np.mean(body > _BONE)))


def _share(values: Array, limits: tuple[float, float]) -> float:
    return float(np.mean((values >= limits[0]) & (values <= limits[1])))
