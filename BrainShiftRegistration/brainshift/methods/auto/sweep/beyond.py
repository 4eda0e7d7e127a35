"""From what was measured in the fan to a shift and a radius everywhere."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.fields import carry, followed_by, unfold
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.sampling import resample, sample

_NODE_MM = 2.5
_HELD_MM = 4.0
# The fade's steepest slope is 1.5 over its length, so at three times the shift it squeezes tissue by half at most.
_SHORTEST_FADE_MM, _FADE_PER_MM = 30.0, 3.0
_RADIUS_PER_MM = 0.3


def faded(pose: Affine, bend: Image, seen: Image) -> Image:
    """The displacement `pose(x + bend(x)) - x` in the fan, falling to nothing away from it."""
    points = seen.grid.to_lps(np.argwhere(seen.array)[::7])
    largest_mm = float(np.linalg.norm(pose(carry(points, bend)) - points, axis=1).max())
    fade_mm = max(_SHORTEST_FADE_MM, _FADE_PER_MM * largest_mm)
    grid = seen.grid.with_spacing(_NODE_MM).padded(_HELD_MM + fade_mm)
    away = distance_to(resample(seen, grid), _HELD_MM + fade_mm).array
    near = 1 - np.clip((away - _HELD_MM) / fade_mm, 0, 1)
    whole = followed_by(resample(bend, grid, outside=None), pose)
    return unfold(whole.with_array(whole.array * (near * near * (3 - 2 * near))[..., None]), 0.2)


def radius_everywhere(within: Image, compared: Array, shift: Image, grid: Grid) -> Image:
    """`within` holds where tissue was `compared`. Away from there it grows, the faster the larger the shift was."""
    coarse = grid.with_spacing(np.maximum(2.0, grid.spacing))
    reach_mm = float(np.linalg.norm(coarse.spacing * coarse.shape))
    away = np.minimum(distance_to(resample(within.with_array(compared), coarse), reach_mm).array, reach_mm)
    moved = sample(shift, within.grid.to_lps(np.argwhere(compared)[::7]))
    guessed = np.linalg.norm(moved, axis=1).mean() * np.minimum(away / _SHORTEST_FADE_MM, 1)
    radius = resample(within, coarse, outside=None).array + _RADIUS_PER_MM * away + guessed
    return Image(radius.astype(np.float32), coarse)
