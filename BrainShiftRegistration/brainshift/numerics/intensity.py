"""Intensity scales that do not depend on the scanner's."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image


def otsu_threshold(values: Array) -> float:
    """The level that best splits the values into two classes."""
    counts, edges = np.histogram(values, 128)
    centres = (edges[:-1] + edges[1:]) / 2
    below, moment = np.cumsum(counts), np.cumsum(counts * centres)
    between = (moment[-1] * below / below[-1] - moment) ** 2 / np.maximum(below * (below[-1] - below), 1)
    best = np.flatnonzero(between >= between.max() * (1 - 1e-9))
    return float(edges[1 + best[len(best) // 2]])


def normalise(image: Image) -> Image:
    """The scan with its background near 0 and its bright tissue (the 98th percentile of the head) at 1."""
    step = max(1, round((image.grid.size / 100_000) ** (1 / image.ndim)))
    values = image.array[(slice(None, None, step),) * image.ndim].ravel()
    low, high = np.percentile(values, [2, 99.9])
    if high <= low:
        values = image.array.ravel()
        low, high = values.min(), values.max()
    head = values[values >= otsu_threshold(np.clip(values, low, high))]
    bright = np.percentile(head, 98) if head.size else high
    out = image.array - np.float32(low)
    out *= np.float32(1 / (bright - low)) if bright > low else 1
    return image.with_array(np.clip(out, 0, 2, out=out))
