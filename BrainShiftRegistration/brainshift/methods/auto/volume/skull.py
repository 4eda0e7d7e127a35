"""The skull stays where it is while the brain sags away from it."""

from __future__ import annotations

import numpy as np

from brainshift.core.image import Image
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.fields import unfold
from brainshift.numerics.morphology import dilate, distance_to

# The bone is still this far from the brain's outline. A fold-free shift needs that room to take up the gap.
_STILL_MM = 10.0
_KEPT_MM = 5.0
_FAR_MM = 40.0


def still_skull(pair: Pair, shift: Image) -> Image:
    """Fade the shift to zero across the gap between the brain and the bone."""
    lattice = shift.grid.padded(_STILL_MM + _KEPT_MM)
    margins = [((wide - count) // 2,) * 2 for wide, count in zip(lattice.shape, shift.grid.shape, strict=True)]
    wide = Image(np.pad(shift.array, [*margins, (0, 0)], mode="edge"), lattice)
    now = wide.with_array(pair.depth_on(lattice, wide) > 0)
    kept = dilate(now, _KEPT_MM)
    free = dilate(wide.with_array(kept.array | (pair.depth_on(lattice) > 0)), _STILL_MM)
    from_brain, from_bone = (
        np.minimum(distance_to(mask, _FAR_MM).array, _FAR_MM) for mask in (kept, free.with_array(~free.array))
    )
    return unfold(wide.with_array(wide.array * (from_bone / (from_bone + from_brain))[..., None]))
