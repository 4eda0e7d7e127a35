"""The indicator map as it evolves: seeded at each level, then updated with its intensity prior at each E-step."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.rime.indicator import Indicator, expect
from brainshift.methods.rime.intensity_prior import Mixture, histogram
from brainshift.methods.rime.level import Comparison, Level
from brainshift.methods.rime.parameters import RimeParameters
from brainshift.methods.rime.spatial_prior import cores, resection_odds, unexplained
from brainshift.numerics.filters import gaussian
from brainshift.numerics.morphology import dilate, erode, fill_holes, parts_touching
from brainshift.numerics.sampling import resample

_SWEEPS = 4
# Sulci join a cavity through necks that are thinner than twice this.
_NECK_MM = 2.0


class Labelling:
    """`resection` is the probability of that label on the level's grid."""

    def __init__(self, level: Level, trained: Mixture | None, parameters: RimeParameters) -> None:
        self._level, self._trained, self._parameters = level, trained, parameters
        self.mixture: Mixture | None = None
        self.resection = np.zeros(level.grid.shape, np.float32)

    def seed(self, comparison: Comparison, earlier: Image | None) -> None:
        """Start from what the moving scan leaves unexplained, and from the cavity of the level before."""
        level = self._level
        seeds = unexplained(comparison, self._parameters.least_cavity_mm).array
        for known in (earlier, level.given_cavity):
            if known is not None:
                seeds = seeds | resample(known, level.grid).array
        self.resection = seeds.astype(np.float32)
        self.mixture = self._trained or self._learnt(comparison, seeds)
        for _ in range(_SWEEPS if self._parameters.spatial_prior and seeds.any() else 0):
            self.update(comparison)
        if not self._trained:
            self.mixture = self._learnt(comparison, self.cavity(comparison).array)

    def update(self, comparison: Comparison) -> Indicator:
        strength, given = self._parameters.spatial_prior, self._level.given_cavity
        odds = resection_odds(comparison, self.resection, strength) if strength and self.mixture else 1.0
        indicator = expect(comparison, self._level.intensities, self.mixture, odds, self._parameters)
        if given is not None:
            indicator.resection[given.array] = 1
            for other in (indicator.valid, indicator.background, indicator.precision):
                other[given.array] = 0
        self.resection = indicator.resection
        return indicator

    def cavity(self, comparison: Comparison) -> Image:
        """The thick, connected part of what is probably resection."""
        likely = comparison.fixed.with_array(self.resection > 0.5)
        found = np.zeros_like(likely.array)
        if likely.array.any():
            box = likely.extent(2 * _NECK_MM + 2 * likely.grid.spacing.max())
            part = fill_holes(likely.cropped(box))
            thickness_mm = self._parameters.least_cavity_mm
            middles = cores(part, comparison.depth[box], thickness_mm).array
            body = parts_touching(erode(part, min(_NECK_MM, thickness_mm / 2)), middles)
            found[box] = dilate(body, _NECK_MM + part.grid.spacing.min()).array & part.array
        given = self._level.given_cavity
        return likely.with_array(found if given is None else found | given.array)

    def _learnt(self, comparison: Comparison, cavity: Array) -> Mixture | None:
        if not cavity.any():
            return None
        counts = histogram(comparison.fixed.array[cavity])
        # Tissue that is only misaligned also goes unexplained. Discount each intensity by how common it is elsewhere.
        tissue = histogram(comparison.fixed.array[(comparison.depth > 0) & ~cavity])
        inside, elsewhere = (gaussian(each / max(each.sum(), 1), (3.0,)) for each in (counts, tissue))
        return Mixture.fit(counts * inside / (inside + 3 * elsewhere + 1e-12), self._parameters.cavity_components)
