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


def contrast_curve(source: Array, target: Array, levels: Array, bins: int = 32, fewest: int = 12) -> Array:
    """The median of `target` at each of the `levels` of `source`, from paired values that start at about 0.

    With too few pairs it is the identity.
    """
    if len(source) < bins * fewest:
        return levels
    # What is brighter than nearly all of the brain may be the tumour alone, whose place a cavity has taken.
    top = max(float(np.percentile(source, 98)), 1e-3)
    numbers = (source * ((bins - 1) / top) + 0.5).astype(np.int16)
    order = np.argsort(numbers, kind="stable")
    groups = np.split(order, np.searchsorted(numbers[order], range(1, bins + 1)))[:bins]
    knots = np.array([(source[group].mean(), np.median(target[group])) for group in groups if len(group) >= fewest])
    if not len(knots):
        return levels
    # The darkest level is the background, which follows no curve and is left unsmoothed.
    knots[2:-1] = (knots[1:-2] + 2 * knots[2:-1] + knots[3:]) / 4
    inputs, outputs = knots.T
    slope = outputs[-1] / top if outputs[-1] > 0.8 * outputs.max() else 0.0
    return np.asarray(np.interp(levels, inputs, outputs) + slope * np.maximum(levels - inputs[-1], 0))
