"""A small U-Net that says what became of each voxel. Testing/training/train_changes.py makes its weights."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.auto.changes.inputs import OUT_OF_VIEW
from brainshift.numerics.layers import Layers, folded, unfolded

WEIGHTS = {2: Path(__file__).with_name("network_slice.npz"), 3: Path(__file__).with_name("network_volume.npz")}
# The logits of the five classes, the log-odds of tissue removed, and the logarithm of the error plus its floor.
MATCHING, CHANGED, CAVITY, OUTSIDE, HIDDEN, REMOVED, ERROR = range(7)
ERROR_FLOOR_MM = 0.3
_LEVELS = 3


def outputs(inputs: Array) -> Array:
    """(*shape, 7), from what `inputs.channels` gives."""
    shape, layers = inputs.shape[:-1], Layers.stored(WEIGHTS[inputs.ndim - 1])

    def residual(features: Array, layer: str) -> Array:
        return np.asarray(features + layers.convolved(features, layer))

    features = [_rectified(layers.mixed(_padded(inputs), "first"))]
    for level in range(_LEVELS):
        coarser = residual(layers.mixed(folded(features[-1]), f"down{level}"), f"encode{level}")
        features.append(residual(coarser, "again1") if level == 1 else coarser)
    current = features.pop()
    for level in reversed(range(_LEVELS)):
        current = unfolded(layers.mixed(residual(current, f"decode{level}"), f"up{level}"))
        current += features.pop()
    return layers.mixed(_rectified(current), "last")[tuple(map(slice, shape))]


def _rectified(features: Array) -> Array:
    return np.asarray(np.maximum(features, 0, out=features))


def _padded(inputs: Array) -> Array:
    """To a size that can be halved at every level. What is added is out of view."""
    shape = inputs.shape[:-1]
    padded = np.pad(inputs, [*((0, -count % (1 << _LEVELS)) for count in shape), (0, 0)], mode="edge")
    for axis, count in enumerate(shape):
        added = padded[(slice(None),) * axis + (slice(count, None),)]
        added[..., :OUT_OF_VIEW], added[..., OUT_OF_VIEW] = 0, 1
    return padded
