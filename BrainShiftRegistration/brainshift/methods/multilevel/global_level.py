"""Level 1: the global model and its inliers, by ORSA on the whole image and then on sub-images."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.multilevel.homography import SAMPLE_SIZE, Homography, fit, plausible, symmetric_residuals
from brainshift.methods.multilevel.orsa import chance_density, orsa
from brainshift.methods.multilevel.parameters import MultilevelParameters

# A sub-image with fewer matches borrows its nearest neighbours: four pairs would fit any model.
_LEAST_MATCHES = 3 * SAMPLE_SIZE
_SUB_IMAGE_TRIALS = 200


@dataclass(frozen=True, eq=False)
class GlobalFit:
    """The model, and the pairs that passed both of ORSA's passes."""

    model: Homography
    fixed_lps: Array
    moving_lps: Array
    matches: int
    loose_inliers: int
    log10_nfa: float

    @property
    def residuals_mm(self) -> Array:
        return symmetric_residuals(self.model.matrix, self.fixed_lps, self.moving_lps)


def fit_globally(
    fixed_lps: Array, moving_lps: Array, corners: Array, parameters: MultilevelParameters, unit_mm: float
) -> GlobalFit | None:
    """None if no model is meaningful. The model is sound everywhere within `corners`."""
    loose_mm, tight_mm = parameters.loose_threshold_mm * unit_mm, parameters.tight_threshold_mm * unit_mm
    consensus = orsa(fixed_lps, moving_lps, loose_mm, corners, parameters.orsa_trials)
    if consensus is None:
        return None
    # ORSA's own set is often just the tissue that has not moved. The mesh needs the rest too.
    model = consensus.model
    loose = symmetric_residuals(model.matrix, fixed_lps, moving_lps) <= loose_mm
    source, target = fixed_lps[loose], moving_lps[loose]
    density = chance_density(fixed_lps, moving_lps)
    tight = _agreeing_locally(source, target, model, tight_mm, parameters.sub_images, density)
    if tight.sum() <= SAMPLE_SIZE:
        return None
    refitted = fit(source[tight], target[tight])
    if plausible(refitted, corners):
        model = Homography(refitted)
    return GlobalFit(model, source[tight], target[tight], len(fixed_lps), len(source), consensus.log10_nfa)


def _agreeing_locally(
    source: Array, target: Array, model: Homography, tight_mm: float, parts: int, density: float
) -> Array:
    """The pairs within the tight threshold of their sub-image's model or, where it has none, of the global one."""
    low, side = source.min(axis=0), np.maximum(np.ptp(source, axis=0), 1e-6) / parts
    homes = np.minimum((source - low) // side, parts - 1)
    kept = symmetric_residuals(model.matrix, source, target) <= tight_mm
    for home in np.unique(homes, axis=0):
        own = (homes == home).all(axis=1)
        distances = np.abs((source - low) / side - home - 0.5).max(axis=1)
        used = own.copy()
        used[np.argsort(distances, kind="stable")[:_LEAST_MATCHES]] = True
        bounds = np.array(
            list(itertools.product(*zip(source[used].min(axis=0), source[used].max(axis=0), strict=True)))
        )
        local = orsa(source[used], target[used], tight_mm, bounds, _SUB_IMAGE_TRIALS, density)
        if local:
            kept[own] = symmetric_residuals(local.model.matrix, source[own], target[own]) <= tight_mm
    return kept
