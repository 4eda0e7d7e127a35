"""Pools of fluid, where the network's word is not enough."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.changes.network import CAVITY, CHANGED, MATCHING
from brainshift.methods.auto.changes.survey import Changes, fluid_level
from brainshift.numerics.morphology import opened, parts_touching

# A pool is thicker than any sulcus, and this far on the way from the brain's level to that of the ventricles.
_POOL_MM, _WET = 5.0, 0.8
# The depth that a surgeon's cavity rises above.
_SHALLOW_MM = 14.0


def new_pools(changes: Changes) -> Image:
    """Fluid where the pre-operative scan had none. A buried tumour's outline can stay when fluid has replaced it."""
    scans, shares = changes.scans, changes.shares
    before = fluid_level(scans.before, scans.ventricles)
    if scans.fluid is None or before is None or scans.ventricles is None:
        return changes.image(np.zeros(scans.depth.shape, bool))
    is_new = _like_fluid(scans.current, scans.fluid) & ~_like_fluid(scans.before, before) & (scans.ventricles < 0.5)
    return opened(changes.image(is_new & (shares[MATCHING] + shares[CHANGED] + shares[CAVITY] > 0.5)), _POOL_MM)


def is_ventricle(body: Image, changes: Changes) -> bool:
    """Whether a body lies deep, and continues a pool that is larger by half. A slice cannot tell its depth."""
    scans = changes.scans
    if body.ndim == 2 or scans.depth[body.array].min() < _SHALLOW_MM:
        return False
    level = np.median(scans.current[body.array])
    pool = opened(body.with_array(np.abs(scans.current - level) < 0.4 * abs(level - 1)), 2.0)
    return parts_touching(pool, body.array).filled_size > 1.5 * body.filled_size


def _like_fluid(scan: Array, fluid: float) -> Array:
    return np.asarray((scan - 1) * np.sign(fluid - 1) > _WET * max(abs(fluid - 1), 0.3))
