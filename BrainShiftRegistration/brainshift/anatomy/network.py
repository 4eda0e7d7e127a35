"""A small U-Net that marks the brain and its ventricles in any contrast. Testing/training makes its weights.

It reads 2 mm voxels in cells of eight, so that its finest layers work at 4 mm. Arrays have their channels last.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from brainshift.core.grid import Array
from brainshift.numerics.layers import Layers, cells, folded, unfolded

VOXEL_MM = 2.0
WEIGHTS = Path(__file__).with_name("network.npz")
_LEVELS = 3
# Hounsfield units as the network sees them: half of its range goes to soft tissue.
_HOUNSFIELD = ((-1000, -120, 0, 80, 300, 1000), (0, 0.15, 0.3, 0.7, 1.2, 1.5))


def as_input(values: Array, is_ct: bool) -> Array:
    """Intensities on the scale that the network was trained on."""
    if is_ct:
        return np.asarray(np.interp(values, *_HOUNSFIELD), np.float32)
    some = values[::2, ::2, ::2].ravel()
    low, bright = np.percentile(some, 1), some[some >= some.mean()]
    high = np.percentile(bright, 90) if bright.size else low
    return np.asarray(np.clip((values - low) / ((high - low) or 1), 0, 2), np.float32)


def log_odds(volume: Array) -> tuple[Array, Array]:
    """Of brain, for each voxel, and of ventricle, for each cell of eight."""
    layers, padded = Layers.stored(WEIGHTS), np.pad(volume, [(0, -count % (2 << _LEVELS)) for count in volume.shape])
    features = [layers.convolved(folded(padded[..., None]), "first")]
    for level in range(_LEVELS):
        coarser = np.maximum(layers.mixed(folded(features[-1]), f"down{level}"), 0)
        features.append(layers.convolved(coarser, f"encode{level}"))
    current = layers.convolved(features.pop(), "middle")
    for level in reversed(range(_LEVELS)):
        finer, coarser = features.pop(), layers.mixed(current, f"up{level}")
        cells(finer)[...] += coarser[..., None, None, None, :]
        current = layers.convolved(finer, f"decode{level}")
    out = layers.mixed(current, "last")
    fine, coarse = (tuple(slice(-(-count // size)) for count in volume.shape) for size in (1, 2))
    return np.ascontiguousarray(unfolded(out[..., :8])[..., 0][fine]), np.ascontiguousarray(out[..., 8][coarse])
