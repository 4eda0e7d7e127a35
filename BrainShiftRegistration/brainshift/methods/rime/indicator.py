"""The E-step (eqs 4 and 5): each voxel's chance of being resection, valid tissue or background."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.rime.intensity_prior import INTENSITIES, Mixture, normal_density
from brainshift.methods.rime.level import Comparison
from brainshift.methods.rime.parameters import RimeParameters

_BACKGROUND_DEVIATION = 0.03
# Student's t with five degrees of freedom, whose density at 0 is 8 / (3π√5).
_FREEDOM, _T_PEAK = 5, 8 / (3 * np.pi * 5**0.5)
# The share of a cavity that may look like anything: clot, packing, partial voxels at its wall.
_DEBRIS = 0.03


@dataclass(frozen=True, eq=False)
class Indicator:
    """The three probabilities, and the weight that they give each voxel's squared difference in eq 3."""

    resection: Array
    valid: Array
    background: Array
    precision: Array


def expect(
    comparison: Comparison, intensities: Array, mixture: Mixture | None, odds: Array | float, parameters: RimeParameters
) -> Indicator:
    """`odds` is the prior of resection against each other label. With no `mixture`, nothing is resection.

    Intensities span about 1, so each uniform density, the paper's 1/c, is 1.
    """
    noise, ratio, tails = comparison.noise, parameters.background_ratio, parameters.heavy_tails
    squared = np.square(comparison.residual / noise)
    valid, valid_pull = _similarity(squared, noise, tails)
    background, background_pull = _similarity(squared / ratio**2, ratio * noise, tails)
    background *= normal_density(INTENSITIES, _BACKGROUND_DEVIATION).astype(np.float32).take(intensities)
    resection = np.zeros_like(valid)
    if mixture:
        density = mixture.density() + (_DEBRIS if tails else 0)
        resection = density.astype(np.float32).take(intensities) * odds
    scale = comparison.region / (resection + valid + background)
    resection *= scale
    valid *= scale
    background *= scale
    precision = valid * valid_pull + background * background_pull
    return Indicator(resection, valid, background + (1 - comparison.region), precision)


def _similarity(squared: Array, deviation: float, heavy_tails: bool) -> tuple[Array, Array | float]:
    """The density of a difference, given its square in deviations, and its weight in least squares."""
    if not heavy_tails:
        # The cap keeps a far outlier's three densities from all rounding to 0.
        return np.exp(-0.5 * np.minimum(squared, 120)) / (deviation * (2 * np.pi) ** 0.5), deviation**-2
    falling = _FREEDOM / (_FREEDOM + squared)
    return falling * falling * falling * (_T_PEAK / deviation), falling * ((_FREEDOM + 1) / _FREEDOM / deviation**2)
