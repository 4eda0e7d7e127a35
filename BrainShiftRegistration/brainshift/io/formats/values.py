"""From stored numbers of any type and scale to one finite grey value a voxel."""

from __future__ import annotations

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.io.formats.stored import Stored
from brainshift.io.notes import note

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601
# Ranges whose squares can be summed in float32, and offsets that leave it enough digits.
_SAFE_RANGE = (1e-6, 1e9)
_SAFE_OFFSET = 1e3
# Below air in CT: scanners and converters fill what they did not image with -2000, -3024 or -32768.
_PADDING_BELOW = -1500


def one_channel(stored: Stored, name: str) -> Array:
    values = stored.array
    if stored.colour and values.shape[-1] <= 4:
        values = _grey(values, name)
    elif values.shape[-1] > 1 and not _all_alike(values):
        kind = "volumes or components (a time series, echoes, diffusion or a field)"
        raise InputError(f"{name} holds {values.shape[-1]} {kind}; save the one that is meant on its own.")
    else:
        values = values[..., 0]
    if values.dtype.kind == "c":
        note(f"{name} holds complex numbers; their magnitude was used.")
        return np.abs(values)
    return values


def intensities(values: Array, name: str) -> Array:
    """A contiguous float32 array, finite and not blank."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        finite = np.isfinite(values)
        if not finite.any():
            raise InputError(f"{name} is blank: it holds only NaN or infinite values.")
        low, high = float(values[finite].min()), float(values[finite].max())
        if low < high:
            note(f"{name} is NaN or infinite in {100 - 100 * finite.mean():.3g}% of its voxels, taken as background.")
            low = min(low, 0.0)
            values = np.where(finite, values, low)
    if low == high:
        raise InputError(f"{name} is blank: every voxel is {low:g}.")
    if low < _PADDING_BELOW:
        rest = float(values.min(where=values > low, initial=values.max()))
        if rest < high and rest - low > 0.2 * (high - rest):
            note(f"{name} is padded with the value {low:g}, which was raised to the darkest other value, {rest:g}.")
            values, low = np.maximum(values, values.dtype.type(rest)), rest
    half_range = high / 2 - low / 2
    if not _SAFE_RANGE[0] < half_range < _SAFE_RANGE[1] or abs(low) > _SAFE_OFFSET * half_range:
        note(f"{name} has values from {low:.9g} to {high:.9g}, which were rescaled to run from 0 to 1000.")
        values = (values.astype(np.float64) / 2 - low / 2) / half_range * 1000
    return np.ascontiguousarray(values, np.float32)


def _all_alike(values: Array) -> bool:
    return all(np.array_equal(values[..., 0], values[..., part], equal_nan=True) for part in range(1, values.shape[-1]))


def _grey(values: Array, name: str) -> Array:
    if _all_alike(values[..., :3]):
        grey = values[..., 0]
    else:
        note(f"{name} is in colour; its brightness was used.")
        grey = values[..., :3] @ _LUMA
    if values.shape[-1] == 4 and values[..., 3].min() < (opaque := values[..., 3].max()):
        note(f"{name} is partly transparent; it was laid on black.")
        return np.asarray(grey * (values[..., 3] / np.float32(opaque)))
    return grey
