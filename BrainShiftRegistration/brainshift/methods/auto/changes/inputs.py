"""What the network sees of two aligned scans. Training calls this too, so a change here needs new weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainshift.core.grid import Array
from brainshift.numerics.filters import gaussian
from brainshift.numerics.intensity import contrast_curve
from brainshift.numerics.kernels import concurrently

VOXEL_MM = 2.0
CHANNELS, OUT_OF_VIEW = 13, 8
_LEVELS = np.linspace(0, 4, 257)
_SAMPLES = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Aligned:
    """Arrays on one grid of `VOXEL_MM` in the fixed scan's space. The scans have air at 0 and the brain at about 1.

    `depth` is in millimetres under the brain's surface as the shift carries it, and `depth_at_rest` with the head pose
    alone. The contrast is learnt where `trusted`. `fluid` is the ventricles' level in the current scan.
    """

    current: Array
    before: Array
    depth: Array
    depth_at_rest: Array
    in_view: Array
    trusted: Array
    ventricles: Array | None = None
    tumour: Array | None = None
    hounsfield: Array | None = None
    fluid: float | None = None

    def part(self, where: tuple[slice | int, ...]) -> Aligned:
        arrays = {name: it for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        parts: dict[str, Any] = {name: np.ascontiguousarray(array[where]) for name, array in arrays.items()}
        return replace(self, **parts)


def channels(scans: Aligned) -> Array:
    """(*shape, CHANNELS), each of about unit size. What is not known is 0."""
    current, before = np.clip(scans.current, 0, 4), np.clip(scans.before, 0, 4)
    tissue = np.flatnonzero((scans.depth > 2) & scans.in_view & scans.trusted)
    some = tissue[:: 1 + len(tissue) // _SAMPLES] if len(tissue) else np.arange(1)
    curve = contrast_curve(before.take(some), current.take(some), _LEVELS).astype(np.float32)
    foretold = curve[(before * np.float32(1 / _LEVELS[1]) + np.float32(0.5)).astype(np.int16)]
    difference = current - foretold
    spread = np.float32(np.median(np.abs(difference.take(some))) + 0.01)
    edges, correlation = concurrently(
        lambda: _edge_agreement(current, before, some), lambda: _correlation(current, foretold)
    )
    out = np.zeros((CHANNELS, *current.shape), np.float32)
    out[0], out[1] = 3 * np.log1p(current) - 2, 3 * np.log1p(before) - 2
    out[2], out[3] = 2 * np.tanh(difference), 2 * np.tanh(np.abs(difference) / (8 * spread))
    out[4], out[5] = 5 * edges, 1.5 * correlation
    if scans.hounsfield is not None:
        out[6] = 1 + np.arcsinh(scans.hounsfield / np.float32(200))
    if scans.fluid is not None:
        contrast = np.float32(scans.fluid - 1)
        out[7] = 1.5 * np.clip((current - 1) * (contrast / (contrast**2 + np.float32(0.05))), -0.7, 1.2)
    out[:OUT_OF_VIEW] *= scans.in_view
    out[OUT_OF_VIEW] = ~scans.in_view
    out[9] = 1.5 * np.tanh(scans.depth / np.float32(10))
    out[10] = 1.5 * np.tanh(scans.depth_at_rest / np.float32(10)) - out[9]
    if scans.ventricles is not None:
        out[11] = scans.ventricles
    if scans.tumour is not None:
        out[12] = np.float32(1.3) * scans.tumour - np.float32(0.3)
    return np.moveaxis(out, 0, -1)


def _edge_agreement(first: Array, second: Array, some: Array) -> Array:
    """How far the edges run alike, whatever their sign, beyond what chance gives: normalised gradient fields."""
    slopes = [np.gradient(values) for values in (first, second)]
    squares = [np.asarray(sum(np.square(part) for part in parts)) for parts in slopes]
    usual = [np.float32(np.median(values.take(some)) + 1e-5) for values in squares]
    product = sum(one * other for one, other in zip(*slopes, strict=True))
    excess = np.square(product) - squares[0] * squares[1] / first.ndim
    return gaussian(excess / ((squares[0] + usual[0]) * (squares[1] + usual[1])), [1.0] * first.ndim)


def _correlation(first: Array, second: Array) -> Array:
    """Of the detail, in a window of a few voxels."""
    window = [1.3] * first.ndim
    one, other = (values - gaussian(values, window) for values in (first, second))
    cross, own, its = (gaussian(product, window) for product in (one * other, one * one, other * other))
    return np.asarray(cross / np.sqrt((own + np.float32(2e-4)) * (its + np.float32(2e-4))))
