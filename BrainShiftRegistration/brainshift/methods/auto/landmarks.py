"""The user's landmark pairs: springs that draw the fit their way, and a last correction that meets them exactly."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.core.transform import Affine
from brainshift.numerics.fields import carry, unfold

# A spring in the units of the evidence: several times what well-textured tissue gives a node.
_SPRING = 200.0
_MET_MM = 0.02
_LEAST_SUPPORT_MM = 16.0
_ROUNDS = 12
_UNMET_MM, _NOTABLE_MM, _SUSPECT_MM = 1.0, 2.0, 10.0


def misses(shift: Image, pose: Affine, landmarks: Landmarks) -> Array:
    """What each pair asks to be added to the shift."""
    return np.asarray(pose.inverse()(landmarks.moving_lps) - carry(landmarks.fixed_lps, shift))


def disputed(shift: Image, pose: Affine, landmarks: Landmarks) -> bool:
    return bool(np.linalg.norm(misses(shift, pose, landmarks), axis=1).max() > _NOTABLE_MM)


def add_springs(evidence: Array, shift: Image, pose: Affine, landmarks: Landmarks | None) -> None:
    """Add each pair's pull to its nearest node."""
    if landmarks is None:
        return
    within = shift.grid.contains(landmarks.fixed_lps)
    nodes = np.clip(np.rint(shift.grid.to_index(landmarks.fixed_lps[within])), 0, np.array(shift.grid.shape) - 1)
    spring = _SPRING / shift.grid.voxel_volume
    for node, miss in zip(nodes.astype(int), misses(shift, pose, landmarks)[within], strict=True):
        evidence[: shift.ndim, *node] += spring
        evidence[6 : 6 + shift.ndim, *node] += spring * miss


def honour(shift: Image, pose: Affine, landmarks: Landmarks) -> Image:
    """Follow the shift by Wendland bumps, wide enough not to fold, until every pair is met."""
    from brainshift.numerics.rbf import fit_wendland, least_support_mm  # It loads scipy.linalg.

    for _ in range(_ROUNDS):
        wanted = misses(shift, pose, landmarks)
        worst_mm = float(np.linalg.norm(wanted, axis=1).max())
        if worst_mm < _MET_MM:
            break
        support_mm = max(_LEAST_SUPPORT_MM, 1.2 * least_support_mm(worst_mm, shift.ndim))
        bumps = fit_wendland(carry(landmarks.fixed_lps, shift), wanted, support_mm, smoothing=0.01)
        shift = unfold(shift.with_array(shift.array + bumps(shift.grid.points() + shift.array)))
    return shift


def landmark_concerns(fitted: Image, honoured: Image, pose: Affine, landmarks: Landmarks | None) -> list[Concern]:
    """Name the pair that could not be met, or else the one that the scans dispute most."""
    if landmarks is None:
        return []
    apart, unmet = (np.linalg.norm(misses(shift, pose, landmarks), axis=1) for shift in (fitted, honoured))
    if unmet.max() > _UNMET_MM:
        words = (
            f"Landmark pair {unmet.argmax() + 1} is missed by {unmet.max():.1f} mm: no fold-free shift meets them all."
        )
        return [Concern(words, "check", code="landmark_missed")]
    if apart.max() > _NOTABLE_MM:
        words = f"Landmark pair {apart.argmax() + 1} was honoured, {apart.max():.1f} mm from where the scans put it."
        return [Concern(words, "check" if apart.max() > _SUSPECT_MM else "ok", code="landmark_disputed")]
    return []
