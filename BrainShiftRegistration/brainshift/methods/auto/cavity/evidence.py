"""The current scan beside what the pre-operative one foretells of it, under one shift."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from brainshift.core.grid import Array, Box
from brainshift.core.image import Image
from brainshift.methods.auto.cavity.odds import ANYTHING, Appearance, bins_of, is_lesion
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.filters import enlarge, gaussian, shrink
from brainshift.numerics.morphology import dilate

# Within this depth the outline's own error, the dura and the gap under the skull differ too, so they prove nothing.
RIM_MM = 5.0
_BLANK, _MOST_BLANK = 1e-3, 0.05
_FEWEST_VOXELS = 100


@dataclass(frozen=True, eq=False)
class Evidence:
    """On the grid of `scan`. `possible` is where a cavity may be: the brain in view, less the fluid round and in it."""

    scan: Image
    looks: Array
    foretold: Array
    depth: Array
    blank: Array
    possible: Array
    appearance: Appearance

    @classmethod
    def of(cls, pair: Pair, scan: Image, looks: Array, translated: Image, shift: Image) -> Evidence | None:
        """None if too little of the brain is in view."""
        grid, shift = scan.grid, enlarge(shift, scan.grid)
        depth = pair.depth_on(grid, shift)
        brain, inner = depth > 0, depth > RIM_MM
        if np.count_nonzero(inner) < _FEWEST_VOXELS:
            return None
        before, levels = (
            gaussian(pair.pulled(it, shift, grid), 0.8 / grid.spacing) for it in (pair.moving, translated)
        )
        levels *= _gain(scan, levels, brain)
        ventricles = pair.pulled(pair.ventricles, shift, grid) if pair.ventricles else np.zeros(grid.shape, bool)
        fluids, octants, foretold = _fluid_levels(scan.array, ventricles, inner), _octants(inner), bins_of(levels)
        was_fluid = _is_like(levels, fluids[0])
        # A cyst or an old cavity is foretold well enough. Its own scan must say so, as the curve has learnt from it.
        is_cyst = was_fluid & _is_like(before, _fluid_levels(before, ventricles, inner)[0])
        foretold[is_lesion(before, octants, inner) & ~is_cyst] = ANYTHING
        appearance = Appearance.learnt(looks[inner], foretold[inner], octants[inner], fluids)
        blank = _blank(scan, brain)
        possible = brain & ~blank & ~(was_fluid & (ventricles | ~inner))
        return cls(scan, looks, foretold, depth, blank, possible, appearance)

    def within(self, box: Box) -> Evidence:
        arrays = {name: getattr(self, name)[box] for name in ("looks", "foretold", "depth", "blank", "possible")}
        return replace(self, scan=self.scan.cropped(box), **arrays)

    def odds(self, appearance: Appearance) -> Image:
        return self.scan.with_array(np.where(self.possible, appearance.log_odds(self.looks, self.foretold), -1))

    def differing(self) -> Image:
        """Where the scans differ, whatever the cause."""
        surprising = self.appearance.surprise(self.looks, self.foretold) > 1
        return self.scan.with_array(surprising & self.possible | self.blank)


def _gain(scan: Image, foretold: Array, brain: Array) -> Array:
    """A broad bias between the scans, from the voxels that agree."""
    agreeing = brain & (np.abs(scan.array - foretold) < 0.3 * foretold)
    seen, expected = (shrink(scan.with_array(values * agreeing), 12.0, 15.0) for values in (scan.array, foretold))
    bias = seen.with_array((seen.array + np.float32(0.01)) / (expected.array + np.float32(0.01)))
    return enlarge(bias, scan.grid).array


def _fluid_levels(values: Array, ventricles: Array, brain: Array) -> list[float]:
    """The ventricles' level, away from their partly filled voxels. With none in view, either extreme of the brain."""
    if np.count_nonzero(ventricles) < _FEWEST_VOXELS:
        return [float(level) for level in np.percentile(values[brain], [1, 99.5])]
    low, high = np.percentile(values[ventricles], [15, 85])
    return [float(low if 1 - low > high - 1 else high)]


def _is_like(values: Array, fluid: float) -> Array:
    return np.asarray((values - 1) * np.sign(fluid - 1) > 0.75 * abs(fluid - 1))


def _octants(brain: Array) -> Array:
    middle = np.median(np.unravel_index(np.flatnonzero(brain)[::11], brain.shape), axis=1)
    indices: tuple[Array, ...] = np.indices(brain.shape, sparse=True)
    return np.asarray(sum((index > middle[axis]).astype(np.int8) << axis for axis, index in enumerate(indices)))


def _blank(scan: Image, brain: Array) -> Array:
    """So much without even noise is where a smaller field of view was filled out with zeros."""
    blank = scan.with_array(brain & (scan.array < _BLANK))
    if np.count_nonzero(blank.array) < _MOST_BLANK * np.count_nonzero(brain):
        return np.zeros(brain.shape, bool)
    return dilate(blank, 4.0).array
