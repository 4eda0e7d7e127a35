"""Random shapes and fields on the cube of voxels that one training pair fills."""

import numpy as np
import torch
from torch.nn import functional

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.auto.changes.inputs import VOXEL_MM
from brainshift.numerics.filters import gaussian
from brainshift.numerics.rigid import rotation
from brainshift.numerics.sampling import resample

NOISE, FINE, MEDIUM, COARSE = range(4)


def share(depth_mm: Array, width_mm: float = 2.6) -> Array:
    """How much of each voxel lies where the depth is positive."""
    return np.clip(depth_mm * np.float32(1 / width_mm) + np.float32(0.5), 0, 1)


def paint(values: Array, where: Array, level: Array | float) -> None:
    values += where * (level - values)


class Cube:
    """Places are in millimetres from the cube's centre. A shape is a map of the depth under its surface."""

    def __init__(self, size: int, random: np.random.Generator) -> None:
        self.size, self.random = size, random
        self.grid = Grid((size,) * 3, np.full(3, -VOXEL_MM * (size - 1) / 2), VOXEL_MM * np.eye(3))
        line = np.float32(VOXEL_MM * (np.arange(size) - (size - 1) / 2))
        self._lines = line[:, None, None], line[None, :, None], line[None, None, :]
        noise = random.standard_normal((size + 100,) * 3, np.float32)
        smoothed = [gaussian(noise, [sigma] * 3) for sigma in (0.7, 1.5, 3.5)]
        self._textures = [noise, *(values / values.std() for values in smoothed)]

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def direction(self, towards: Array | float = 0.0, scatter: float = 1.0) -> Array:
        vector = towards + self.random.normal(0, scatter, 3)
        return vector / np.linalg.norm(vector)

    def full(self, value: float) -> Array:
        return np.full(self.grid.shape, value, np.float32)

    def texture(self, coarseness: int) -> Array:
        return self._textures[coarseness][tuple(slice(n, n + self.size) for n in self.random.integers(100, size=3))]

    def waves(self, length_mm: float, count: int = 1) -> Array:
        """`count` smooth random maps, of about unit size."""
        nodes = max(round(self.size * VOXEL_MM / length_mm), 1) + 1
        coarse = torch.from_numpy(self.random.standard_normal((1, count, nodes, nodes, nodes), np.float32))
        return 1.6 * functional.interpolate(coarse, self.size, mode="trilinear", align_corners=True)[0].numpy()

    def along(self, point: Array, direction: Array) -> Array:
        z, y, x = ((line - float(at)) * float(by) for line, at, by in zip(self._lines, point, direction, strict=True))
        return z + y + x

    def offsets(self, point: Array) -> list[Array]:
        return [line - float(at) for line, at in zip(self._lines, point, strict=True)]

    def away(self, point: Array) -> Array:
        return np.sqrt(sum(np.square(offset) for offset in self.offsets(point)))

    def somewhere(self, region: Array) -> Array:
        """A random place in the region, or one far away if that is empty."""
        places = np.argwhere(region[::2, ::2, ::2])
        return self.grid.to_lps(2 * self.random.choice(places)) if len(places) else np.full(3, 500.0)

    def blob(self, centre: Array, radius_mm: float) -> Array:
        """An ellipsoid, from smooth to lobed."""
        axes = rotation(self.random.uniform(-180, 180, 3)) * np.exp(self.random.normal(0, 0.17, (3, 1)))
        depth = radius_mm - np.sqrt(sum(np.square(self.along(centre, axis)) for axis in axes))
        roughness = self.between(0, 1) ** 1.5
        return depth + roughness * (min(0.17 * radius_mm, 3) * self.texture(COARSE) + 0.6 * self.texture(MEDIUM))

    def displaced(self, maps: list[Array], shift: Array) -> Array:
        """Each map at x + shift(x). The shift and the result have their channels first."""
        stack, field = (Image(np.stack(list(it), -1), self.grid) for it in (maps, shift))
        return np.ascontiguousarray(np.moveaxis(resample(stack, self.grid, shift=field, outside=None).array, -1, 0))
