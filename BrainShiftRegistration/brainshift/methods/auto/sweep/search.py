"""Every rigid correction within reach, scored at once: blocks of the sweep vote with their whole table of matches."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.sweep.fit import on_indices, turned
from brainshift.numerics.filters import shrink
from brainshift.numerics.kernels import in_parallel, kernel
from brainshift.numerics.sampling import resample

_STEP_MM = 2.0
_BLOCK = 5  # In steps. A turn of 15° moves the side of such a block by under one step.
_TURN_STEP, _LARGEST_TURN = np.radians(6.0), np.radians(16.0)
_MOST_BLOCKS = 160
_APART = 2  # Peaks within this many steps of a higher one are part of it.
_RIVALS_APART = 6  # In steps. The flanks of one broad peak, as a large tumour gives, would leave no room for a rival.


@dataclass(frozen=True, eq=False)
class Blocks:
    """Cubes of the sweep, by their first corner in steps, and how many steps they may move either way."""

    corners: Array
    reach: int

    @classmethod
    def within(cls, used: Array, reach_mm: float) -> Blocks:
        side = int(_BLOCK * _STEP_MM)
        padded = np.pad(used, [(0, -count % side) for count in used.shape])
        filled = padded.reshape([part for count in padded.shape for part in (count // side, side)]).mean(axis=(1, 3, 5))
        corners = _BLOCK * np.argwhere(filled >= min(0.15, filled.max()))
        spread = np.linspace(0, len(corners) - 1, min(len(corners), _MOST_BLOCKS)).astype(int)
        return cls(corners[spread], int(np.ceil(reach_mm / _STEP_MM)))

    def tables(self, cue: Image, reference: Image) -> Array:
        """Each block's agreement at each displacement: shape (blocks, 2 reach + 1, 2 reach + 1, 2 reach + 1)."""
        size = self.corners.max(axis=0) + _BLOCK
        own, other = _coarse(cue, size, 0), _coarse(reference, size, self.reach)
        out = np.zeros((len(self.corners), *[2 * self.reach + 1] * 3), np.float32)
        in_parallel(_correlate, len(out), own, other, self.corners, out)
        return out

    def peaks(self, tables: Array, count: int) -> list[Affine]:
        """The best rigid maps that lie apart, best first. The latter half lie far from the first, to be its rivals."""
        centres = (self.corners + (_BLOCK - 1) / 2) * _STEP_MM
        middle = centres.mean(axis=0)
        vectors = _TURN_STEP * np.array(list(itertools.product(range(-3, 4), repeat=3)))
        turns = np.array([turned(vector) for vector in vectors if np.linalg.norm(vector) <= _LARGEST_TURN])
        moves = np.rint((centres - middle) @ (turns - np.eye(3)).swapaxes(1, 2) / _STEP_MM).astype(np.int64)
        votes = np.zeros((len(turns), *tables.shape[1:]), np.float32)
        in_parallel(_vote, len(turns), tables, moves, votes)
        best = votes.max(axis=0)
        found: list[Affine] = []
        index = np.moveaxis(np.indices(best.shape), 0, -1)
        best[np.linalg.norm(index - self.reach, axis=-1) > self.reach] = -np.inf
        far = np.linalg.norm(index - np.unravel_index(best.argmax(), best.shape), axis=-1) > _RIVALS_APART
        while len(found) < count and np.isfinite(best.max()):
            place = np.array(np.unravel_index(best.argmax(), best.shape))
            turn = turns[votes[:, *place].argmax()]
            found.append(Affine(turn, middle + _STEP_MM * (place - self.reach) - turn @ middle))
            best[tuple(slice(max(at - _APART, 0), at + _APART + 1) for at in place)] = -np.inf
            if len(found) == count // 2:
                best[~far] = -np.inf
        return found


def _coarse(cue: Image, size: Array, margin: int) -> Array:
    """Channels first, in steps from `margin` before the fan's first voxel."""
    grid = on_indices(np.empty(size + 2 * margin, bool), [-margin * _STEP_MM] * 3, _STEP_MM).grid
    return np.ascontiguousarray(np.moveaxis(resample(shrink(cue, _STEP_MM), grid).array, -1, 0))


@kernel
def _correlate(start: int, stop: int, own: Array, other: Array, corners: Array, out: Array) -> None:
    width = out.shape[1]
    for block in range(start, stop):
        z0, y0, x0 = corners[block, 0], corners[block, 1], corners[block, 2]
        # With the block's surroundings copied out, a whole plane of displacements is one run of memory.
        side = width + _BLOCK - 1
        run = (width - 1) * side + width
        sums, near = np.zeros((width, run), np.float32), np.empty((side, side * side), np.float32)
        for c in range(len(own)):
            for z in range(side):
                for y in range(side):
                    for x in range(side):
                        near[z, y * side + x] = other[c, z0 + z, y0 + y, x0 + x]
            for dz in range(width):
                total = sums[dz]
                for z in range(_BLOCK):
                    for y in range(_BLOCK):
                        row, line = own[c, z0 + z, y0 + y, x0:], near[z + dz, y * side :]
                        w0, w1, w2, w3, w4 = row[0], row[1], row[2], row[3], row[4]
                        if w0 != 0 or w2 != 0 or w4 != 0:
                            for i in range(run):
                                total[i] += (
                                    w0 * line[i] + w1 * line[i + 1] + w2 * line[i + 2] + w3 * line[i + 3]
                                ) + w4 * line[i + 4]
        for z in range(width):
            for y in range(width):
                for x in range(width):
                    out[block, z, y, x] = sums[z, y * side + x]


@kernel
def _vote(start: int, stop: int, tables: Array, moves: Array, out: Array) -> None:
    width = tables.shape[1]
    for turn in range(start, stop):
        for block in range(len(tables)):
            dz, dy, dx = moves[turn, block, 0], moves[turn, block, 1], moves[turn, block, 2]
            first, last = max(0, -dx), min(width, width - dx)
            for z in range(max(0, -dz), min(width, width - dz)):
                for y in range(max(0, -dy), min(width, width - dy)):
                    total, table = out[turn, z, y, first:], tables[block, z + dz, y + dy, first + dx :]
                    for x in range(last - first):
                        total[x] += table[x]
