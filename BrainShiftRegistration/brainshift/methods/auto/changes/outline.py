"""A cavity's outline, drawn to the scan's own edges."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.filters import gaussian

_BINS, _ROUNDS = 48, 3
# The most that a voxel's intensity may add to its log-odds, or take from them.
_MOST_LOG_RATIO = 3.0


def with_appearance(probability: Array, scan: Image, brain: Array) -> Array:
    """The network knows cavities in general. This adds how this one's contents differ from the brain round it.

    As in GrabCut (Rother et al. 2004), the histograms of the two and the outline are found in turn. Where the contents
    look like brain, the histograms agree and nothing changes. The scan has its brain at about 1.
    """
    levels = np.log1p(np.clip(scan.array, 0, 4)) / np.log(5)
    bins, prior = (levels * (_BINS - 1) + 0.5).astype(np.intp), np.clip(probability, 1e-4, 1 - 1e-4)
    within = bins[brain]
    for _ in range(_ROUNDS):
        # Voxels in doubt teach little, above all of the brain, whose histogram a missed corner would spoil.
        inside, outside = _density(within, probability[brain] ** 2), _density(within, (1 - probability[brain]) ** 4)
        log_ratios = np.clip(np.log(inside / outside), -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        ratio = np.exp(gaussian(log_ratios[bins] * brain, 0.7 / scan.grid.spacing))
        probability = prior * ratio / (prior * ratio + 1 - prior)
    return probability


def _density(bins: Array, weights: Array) -> Array:
    counts = gaussian(np.bincount(bins, weights, _BINS), [0.8])
    return np.asarray(counts / (counts.sum() + 1e-9) + 0.02 / _BINS)
