"""The moving scan in the fixed scan's contrast, by curves learnt from the pair.

The brain's rim has a curve of its own: there a dark voxel is half background, while deeper down it is fluid. Not so
under a skull, where such a curve would learn any error of the outline and hold on to it: the brain is cut out there.
"""

from __future__ import annotations

import numpy as np

from brainshift.core.image import Image
from brainshift.methods.auto.volume.pair import Pair, ramp
from brainshift.numerics.fields import carry
from brainshift.numerics.filters import enlarge
from brainshift.numerics.intensity import contrast_curve
from brainshift.numerics.sampling import sample

_LEVELS = np.linspace(0, 4, 1025)
_SAMPLES = 60_000
# By dimension. A slice's mask is the whole head, so its rim holds the scalp and the skull.
_RIM_MM = {2: 14.0, 3: 4.0}


class Translator:
    """Holds what stays the same while the curves are learnt again from better and better alignments."""

    def __init__(self, pair: Pair) -> None:
        self._pair = pair
        self._entries = (pair.moving.array * np.float32(1 / _LEVELS[1]) + np.float32(0.5)).astype(np.int16)
        depth = enlarge(pair.depth, pair.moving.grid).array
        self._inside = ramp(depth) if pair.has_skull else None
        if not pair.has_skull:
            self._entries += (depth <= _RIM_MM[pair.ndim]) * np.int16(len(_LEVELS))
        grid = pair.fixed.grid
        some = np.sort(np.random.default_rng(0).integers(0, grid.size, _SAMPLES))
        chosen = np.arange(grid.size) if grid.size <= 2 * _SAMPLES else some
        self._points = grid.to_lps(np.column_stack(np.unravel_index(chosen, grid.shape)))
        self._fixed = pair.fixed.array.take(chosen)

    def translated(self, shift: Image, cavity: Image | None) -> Image:
        pair = self._pair
        places = pair.pose(carry(self._points, shift))
        depth, moving = sample(pair.depth, places, outside=-np.inf), sample(pair.moving, places)
        used, deep = depth > -pair.rim_mm, depth > _RIM_MM[pair.ndim]
        if cavity:
            used &= ~sample(cavity, self._points, nearest=True)
        parts = [used & deep] if pair.has_skull else [used & deep, used & ~deep]
        curves = [contrast_curve(moving[part], self._fixed[part], _LEVELS) for part in parts]
        out = np.concatenate(curves).astype(np.float32)[self._entries]
        return pair.moving.with_array(out if self._inside is None else np.multiply(out, self._inside, out=out))
