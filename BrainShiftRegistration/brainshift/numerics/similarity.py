"""How alike two sets of values are, and how well two masks overlap."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array


def correlation(first: Array, second: Array) -> float:
    a, b = (np.ravel(values).astype(float) - np.mean(values, dtype=float) for values in (first, second))
    spread = np.sqrt((a * a).sum() * (b * b).sum())
    return float((a * b).sum() / spread) if spread > 0 else 0.0


def binned(values: Array, bins: int) -> Array:
    """Each value's bin, among equal bins that span the values' range."""
    low, high = float(values.min()), float(values.max())
    return np.minimum(((values - low) * (bins / ((high - low) or 1))).astype(np.int64), bins - 1)


def normalised_mutual_information(first: Array, second: Array, bins: int = 64) -> float:
    """(H(A) + H(B)) / H(A, B): 1 for unrelated values, 2 where each fixes the other."""
    pairs = (binned(first, bins) * bins + binned(second, bins)).ravel()
    joint = np.bincount(pairs, minlength=bins * bins).reshape(bins, bins) / pairs.size
    together = entropy(joint)
    return (entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1))) / together if together > 0 else 1.0


def correlation_ratio(explained: Array, by: Array, bins: int = 64) -> float:
    """The share of the variance of `explained` that a function of `by` accounts for."""
    index, values = binned(by, bins).ravel(), explained.ravel().astype(float)
    means = np.bincount(index, values, bins) / np.maximum(np.bincount(index, minlength=bins), 1)
    return float(1 - np.var(values - means[index]) / values.var()) if values.var() > 0 else 0.0


def entropy(probabilities: Array) -> float:
    used = probabilities[probabilities > 0]
    return float(-(used * np.log(used)).sum())


def similarities(fixed: Array, warped: Array) -> dict[str, float]:
    """SSD and SAD (means, in the scans' own units), CC, NMI and the correlation ratio."""
    difference = fixed.astype(float) - warped
    return {
        "ssd": float(np.mean(difference**2)),
        "sad": float(np.mean(np.abs(difference))),
        "cc": correlation(fixed, warped),
        "nmi": normalised_mutual_information(fixed, warped),
        "correlation_ratio": correlation_ratio(fixed, warped),
    }


def dice(first: Array, second: Array) -> float:
    """1 for two empty masks."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(np.logical_and(first, second)) / total if total else 1.0
