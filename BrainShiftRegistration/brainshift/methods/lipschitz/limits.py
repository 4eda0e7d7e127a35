"""What a deformation may do to the line between two points (eqs 2 and 11)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array

# Rounding must never decide against a match that lies on a limit.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Limits:
    """A chord's image is `shortest` to `longest` times as long, and turned by at most `turn` radians: a sector."""

    shortest: float
    longest: float
    turn: float

    @classmethod
    def of(cls, k_d: float, max_turn_degrees: float = 180.0) -> Limits:
        """For the map from fixed to moving. A cone of a right angle or more is not convex, and counts as no limit."""
        return cls(1 / (1 + k_d), 1 / (1 - k_d), math.radians(max_turn_degrees) if max_turn_degrees < 90 else math.pi)

    @property
    def directed(self) -> bool:
        return self.turn < math.pi

    def inverse(self) -> Limits:
        return Limits(1 / self.longest, 1 / self.shortest, self.turn)

    @property
    def middle(self) -> float:
        """The multiple of a chord, 1 or more, that is the centre of the smallest ball round its sector."""
        cosine = math.cos(self.turn)
        return max(min((self.shortest + self.longest) / (2 * cosine), self.longest * cosine), 1.0)

    def spread(self, centre: float) -> float:
        """How far a chord's sector reaches from `centre` times the chord, as a share of the chord's length."""
        ends = (self.shortest, self.longest)
        return max(math.sqrt(end**2 + centre**2 - 2 * end * centre * math.cos(self.turn)) for end in ends)

    def meets(self, chord: Array, centres: Array, half_width: float) -> Array:
        """False only for those cubes, of shape (..., ndim), that miss the chord's sector."""
        length, half_width = float(np.linalg.norm(chord)), half_width + ROUNDING
        nearest = np.linalg.norm(np.maximum(np.abs(centres) - half_width, 0), axis=-1)
        farthest = np.linalg.norm(np.abs(centres) + half_width, axis=-1)
        possible = (nearest <= self.longest * length) & (farthest >= self.shortest * length)
        if not self.directed:
            return np.asarray(possible)
        # The cone lies behind each of its tangent planes; take the one that faces the cube.
        along = chord / length
        across = centres - (centres @ along)[..., None] * along
        across /= np.maximum(np.linalg.norm(across, axis=-1, keepdims=True), ROUNDING)
        normal = math.cos(self.turn) * across - math.sin(self.turn) * along
        return np.asarray(possible & ((normal * centres).sum(axis=-1) <= half_width * np.abs(normal).sum(axis=-1)))


def offsets_within(reach: int, ndim: int) -> Array:
    """Every whole offset up to `reach` along each axis, shape (2 reach + 1, ..., ndim)."""
    return np.moveaxis(np.indices((2 * reach + 1,) * ndim), 0, -1) - reach


def half_diagonal(ndim: int) -> float:
    """The farthest that a point lies from its nearest node."""
    return math.sqrt(ndim) / 2


def flat_steps(offsets: Array, shape: tuple[int, ...]) -> Array:
    """Offsets, or indices, as steps through the flattened array."""
    return np.asarray(offsets @ np.cumprod((1, *shape[:0:-1]))[::-1], np.int64)


def with_three_axes(rows: Array) -> Array:
    """Rows of two coordinates gain a leading zero, as kernels see a slice."""
    return np.ascontiguousarray(np.pad(rows, ((0, 0), (3 - rows.shape[1], 0))))
