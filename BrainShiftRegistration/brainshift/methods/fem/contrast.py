"""Correlation needs like contrast. Where the scans differ, one is first given the grey levels of the other."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array

_BINS, _SAMPLES = 24, 50_000


def in_contrast_of(source: Array, target: Array, usable: Array) -> Array | None:
    """The source with each level replaced by the target's mean at that level, or None if the contrasts are alike.

    They are alike if a rising line explains at least half as much of the target as that curve does.
    """
    places = np.flatnonzero(usable)
    places = places[:: 1 + len(places) // _SAMPLES]
    levels, values = source.ravel()[places].astype(float), target.ravel()[places].astype(float)
    if len(places) < 10 * _BINS or np.ptp(levels) == 0 or np.ptp(values) == 0:
        return None
    bins = ((levels - levels.min()) * (_BINS / np.ptp(levels))).astype(int)
    counts = np.bincount(bins)
    filled = counts >= min(10, counts.max())
    knots, means = (np.bincount(bins, part)[filled] / counts[filled] for part in (levels, values))
    line = max(np.corrcoef(levels, values)[0, 1], 0) ** 2
    explained = 1 - np.var(values - np.interp(levels, knots, means)) / np.var(values)
    return None if line >= explained / 2 else np.interp(source, knots, means).astype(np.float32)
