"""The cavity in a sweep: a pool without echoes, where the earlier scan had tissue."""

from __future__ import annotations

import numpy as np

from brainshift.anatomy.fan import Fan
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.sweep.cues import View
from brainshift.numerics.morphology import close, dilate, fill_holes, label_parts

_SMALLEST_ML = 0.3
# Fluid, as a share of the tissue's median: in T1 and FLAIR, and in T2.
_DARK_FLUID, _BRIGHT_FLUID = 0.5, 1.8
# A pool that was mostly fluid before is a ventricle or a cyst.
_WAS_TISSUE = 0.5
# The rim of a pool is blurred to above the level that finds it.
_RIM_MM, _RIM_ECHO = 1.5, 0.6


def fluid_in(scan: View, bright: bool) -> Array:
    if not scan.usual.any():
        return scan.usual
    floor = min(float(scan.values.min()), 0.0)
    level = (scan.values - floor) / (np.median(scan.values[scan.usual]) - floor + 1e-12)
    return np.asarray(level > _BRIGHT_FLUID if bright else level < _DARK_FLUID)


def new_pools(fan: Fan, was_fluid: Array) -> Image:
    labels, count = label_parts(fan.pools.array)
    sizes, tissue = (np.bincount(labels[part], minlength=count + 1) for part in (labels > 0, (labels > 0) & ~was_fluid))
    pools = fan.pools.with_array(((sizes >= 1000 * _SMALLEST_ML) & (tissue > _WAS_TISSUE * sizes))[labels])
    if not pools.array.any():
        return pools
    rim = dilate(pools, _RIM_MM).array & fan.seen.array & (fan.echo.array < _RIM_ECHO)
    return fill_holes(close(pools.with_array(pools.array | rim), 2.0))
