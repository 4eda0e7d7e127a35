"""The layers of our small U-Nets, in 2D and 3D. Arrays have their channels last."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from brainshift.core.grid import Array
from brainshift.numerics.kernels import concurrently


@dataclass(frozen=True, eq=False)
class Layers:
    """A layer's weights have the kernel's offsets first and the output's channel last. Its bias is NAME_bias."""

    weights: dict[str, Array]

    @staticmethod
    @cache
    def stored(path: Path) -> Layers:
        with np.load(path) as stored:
            return Layers({name: stored[name].astype(np.float32) for name in stored.files})

    def mixed(self, features: Array, layer: str) -> Array:
        """Each voxel's channels, mixed linearly."""
        planes = features.reshape(len(features), -1, features.shape[-1])
        out = planes @ self.weights[layer]
        out += self.weights[f"{layer}_bias"]
        return np.asarray(out.reshape(*features.shape[:-1], -1))

    def convolved(self, features: Array, layer: str) -> Array:
        """A convolution three voxels wide, rectified. One product gives a plane's share of the planes round it."""
        weights, bias = self.weights[layer], self.weights[f"{layer}_bias"]
        depth, height, width, channels = (1, *features.shape)[-4:]
        rows = np.pad(features.reshape(depth, height, width, -1), [(0, 0), (1, 1), (1, 1), (0, 0)])
        patches = sliding_window_view(rows.reshape(depth, height + 2, -1), (3, 3 * channels), axis=(1, 2))
        patches = patches[:, :, ::channels]
        if features.ndim == 3:
            return np.asarray(np.maximum(patches.reshape(height, width, -1) @ weights + bias, 0))
        stacked = weights.reshape(3, 9 * channels, -1).transpose(1, 0, 2).reshape(9 * channels, -1)

        def summed(first: int, stop: int) -> Array:
            out = np.zeros((stop - first + 4, height * width, len(bias)), np.float32)
            for z in range(max(first - 1, 0), min(stop + 1, depth)):
                shares = patches[z].reshape(height * width, -1) @ stacked
                out[z - first + 1 : z - first + 4] += shares.reshape(-1, 3, len(bias)).transpose(1, 0, 2)[::-1]
            return np.asarray(np.maximum(out[2:-2] + bias, 0))

        halves = concurrently(partial(summed, 0, depth // 2), partial(summed, depth // 2, depth))
        return np.concatenate(halves).reshape(depth, height, width, -1)


def cells(features: Array) -> Array:
    """A view in cells two voxels wide: the cell's indices, the voxel's within it, and the channel."""
    axes = 2 * (features.ndim - 1)
    split = features.reshape(*(part for count in features.shape[:-1] for part in (count // 2, 2)), -1)
    return split.transpose(*range(0, axes, 2), *range(1, axes, 2), axes)


def folded(features: Array) -> Array:
    """Half the size, with a cell's voxels as channels."""
    return cells(features).reshape(*(count // 2 for count in features.shape[:-1]), -1)


def unfolded(features: Array) -> Array:
    *shape, channels = features.shape
    out = np.empty((*(2 * count for count in shape), channels >> len(shape)), features.dtype)
    cells(out)[...] = features.reshape(cells(out).shape)
    return out
