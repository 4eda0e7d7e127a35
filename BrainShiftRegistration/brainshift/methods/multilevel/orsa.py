"""ORSA: random sampling in which a model's worth is its number of false alarms (NFA).

The NFA of a model's k nearest pairs, all within ε, is how many sets as good would be expected if the two ends of every
pair were independent and uniform: (n − 4) C(n, k) C(k, 4) p(ε)^(k − 4). A model is meaningful if that is under one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.multilevel.homography import SAMPLE_SIZE, Homography, fit, plausible, symmetric_residuals

_BATCH = 100
_MISS_CHANCE = 1e-4
# Keypoints are never surer than this share of the threshold, and a residual of zero must not outweigh all else.
_LEAST_RESIDUAL = 0.01


@dataclass(frozen=True, eq=False)
class Consensus:
    """`inliers` marks the pairs that make the NFA least, and `precision_mm` is the largest residual among them."""

    model: Homography
    inliers: Array
    log10_nfa: float
    precision_mm: float


def chance_density(source: Array, target: Array) -> float:
    """The c in p(ε) ≤ c εᵈ, the chance that an unrelated pair has a symmetric residual under ε.

    One of the pair's two distances must then be under ε, so the scans' chances add. Each set of points is taken to
    fill the ellipsoid of its covariance: the whole image, mostly air, would make chance look smaller than it is.
    """
    ndim = source.shape[1]
    spreads = [np.linalg.det((ndim + 2) * np.cov(points.T)) for points in (source, target)]
    return sum(1 / math.sqrt(max(spread, 1e-12)) for spread in spreads)


def orsa(
    source: Array, target: Array, threshold_mm: float, corners: Array, trials: int, density: float | None = None
) -> Consensus | None:
    """The most meaningful model that is plausible within `corners`, or None if none is meaningful."""
    count = len(source)
    if count <= SAMPLE_SIZE:
        return None
    judge = _Judge(source, target, threshold_mm, corners, density or chance_density(source, target))
    random = np.random.default_rng(0)
    best: Consensus | None = None

    def drawn_from(pool: Array) -> Array:
        chosen = pool[np.argpartition(random.random((_BATCH, len(pool))), SAMPLE_SIZE - 1)[:, :SAMPLE_SIZE]]
        return fit(source[chosen], target[chosen])

    for done in range(_BATCH, trials + _BATCH, _BATCH):
        best = judge.better(best, drawn_from(np.arange(count)))
        if best and best.log10_nfa < 0 and (1 - best.inliers.mean() ** SAMPLE_SIZE) ** done < _MISS_CHANCE:
            break
    if best is None:
        return None
    # The optimisation step that gives ORSA its O: draw again, from the best set alone.
    best = judge.better(best, drawn_from(np.flatnonzero(best.inliers))) or best
    if best.log10_nfa >= 0:
        return None
    # Least squares sharpens the model. It has seen every inlier, so it has no say in whether they are meaningful.
    for _ in range(2):
        sharper = judge.better(None, fit(source[best.inliers], target[best.inliers])[None])
        if sharper and sharper.log10_nfa < 0:
            best = Consensus(sharper.model, sharper.inliers, best.log10_nfa, sharper.precision_mm)
    return best


def log10_tests(count: int) -> Array:
    """log₁₀ of (n − 4) C(n, k) C(k, 4), for k from 5 to n."""
    factorial = np.concatenate([[0.0], np.cumsum(np.log10(np.arange(1, count + 1)))])
    k = np.arange(SAMPLE_SIZE + 1, count + 1)
    sets = factorial[count] - factorial[count - k] - factorial[SAMPLE_SIZE] - factorial[k - SAMPLE_SIZE]
    return np.asarray(math.log10(count - SAMPLE_SIZE) + sets)


@dataclass(frozen=True, eq=False)
class _Judge:
    source: Array
    target: Array
    threshold_mm: float
    corners: Array
    density: float

    def better(self, best: Consensus | None, models: Array) -> Consensus | None:
        """The consensus with the least NFA, of the best so far and those of the models."""
        models = models[plausible(models, self.corners)]
        if not len(models):
            return best
        count, ndim = self.source.shape
        residuals = symmetric_residuals(models, self.source, self.target)
        errors = np.maximum(np.sort(residuals)[:, SAMPLE_SIZE:], _LEAST_RESIDUAL * self.threshold_mm)
        chances = np.minimum(math.log10(self.density) + ndim * np.log10(errors), 0)
        log_nfa = log10_tests(count) + np.arange(1, count - SAMPLE_SIZE + 1) * chances
        log_nfa[errors > self.threshold_mm] = np.inf
        winner = np.unravel_index(np.argmin(log_nfa), log_nfa.shape)
        if log_nfa[winner] >= (best.log10_nfa if best else np.inf):
            return best
        inliers = residuals[winner[0]] <= errors[winner]
        return Consensus(Homography(models[winner[0]]), inliers, float(log_nfa[winner]), float(errors[winner]))
