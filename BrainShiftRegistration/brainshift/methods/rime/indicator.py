"""The E-step (eqs 4 and 5): each voxel's chance of being resection, valid tissue or background."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.rime.intensity_prior import INTENSITIES, normal_density
from brainshift.methods.rime.level import Comparison
from brainshift.methods.rime.parameters import RimeParameters

_BACKGROUND_DEVIATION = 0.03
# Student's t with five degrees of freedom, whose density at 0 is 8 / (3π√5).
_FREEDOM, _T_PEAK = 5, 8 / (3 * np.pi * 5**0.5)


@dataclass(frozen=True, eq=False)
class IntensityPrior:
    """Densities over `INTENSITIES`: of the cavity, and of tissue beside it that no longer looks as it did."""

    resection: Array
    altered: Array


@dataclass(frozen=True, eq=False)
class Indicator:
    """The three probabilities, and the weight that they give each voxel's squared difference in eq 3."""

    resection: Array
    valid: Array
    background: Array
    precision: Array


def expect(
    comparison: Comparison,
    intensities: Array,
    prior: IntensityPrior | None,
    odds: Array | float,
    parameters: RimeParameters,
) -> Indicator:
    """`odds` is the prior of resection against each other label. With no intensity `prior`, nothing is resection.

    Intensities span about 1, so each uniform density, the paper's 1/c, is 1.
    """
    noise, ratio, tails = comparison.noise, parameters.background_ratio, parameters.heavy_tails
    squared = np.square(comparison.residual / noise)
    valid, background = _density(squared, tails) / noise, _density(squared / ratio**2, tails) / (ratio * noise)
    background *= normal_density(INTENSITIES, _BACKGROUND_DEVIATION).astype(np.float32).take(intensities)
    resection: Array = np.zeros_like(valid)
    matched = valid
    if prior:
        resection = prior.resection.astype(np.float32).take(intensities) * odds
        valid = matched + prior.altered.astype(np.float32).take(intensities) * odds
    scale = comparison.region / (resection + valid + background)
    resection *= scale
    matched = matched * scale
    valid *= scale
    background *= scale
    squared = np.square(comparison.detail / comparison.detail_noise)
    pull = matched * _pull(squared, tails) + background * _pull(squared / ratio**2, tails) / ratio**2
    return Indicator(resection, valid, background + (1 - comparison.region), pull / comparison.detail_noise**2)


def _density(squared: Array, heavy_tails: bool) -> Array:
    """Of a difference of unit deviation, given its square."""
    if not heavy_tails:
        # The cap keeps a far outlier's three densities from all rounding to 0.
        return np.exp(-0.5 * np.minimum(squared, 120)) / (2 * np.pi) ** 0.5
    falling = _FREEDOM / (_FREEDOM + squared)
    return falling * falling * falling * _T_PEAK


def _pull(squared: Array, heavy_tails: bool) -> Array | float:
    """The weight in least squares that has the slope of the log density."""
    return (_FREEDOM + 1) / (_FREEDOM + squared) if heavy_tails else 1.0
