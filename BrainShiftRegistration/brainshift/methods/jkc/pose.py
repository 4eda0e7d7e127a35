"""Section 2: the head pose, by mutual information in which each place counts as much as its JSM."""

from __future__ import annotations

from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.transform import Affine
from brainshift.methods.jkc.parameters import JkcParameters
from brainshift.numerics.rigid import align_rigidly, refine_pose
from brainshift.numerics.saliency import agreement, saliency
from brainshift.numerics.sampling import resample

_REWEIGHTINGS = 2


def find_pose(fixed: Image, moving: Image, parameters: JkcParameters, progress: Progress) -> Affine:
    """The JSM means nothing until the scans are roughly aligned, so plain mutual information goes first."""
    pose = align_rigidly(fixed, moving, progress)
    return weighted_pose(fixed, moving, pose, parameters) if parameters.weighted_pose else pose


def weighted_pose(fixed: Image, moving: Image, pose: Affine, parameters: JkcParameters) -> Affine:
    fixed_saliency, moving_saliency = saliency(fixed), saliency(moving)
    for _ in range(_REWEIGHTINGS):
        weights = agreement(
            fixed_saliency,
            resample(moving_saliency, fixed.grid, pose),
            radius_mm=parameters.saliency_radius_mm,
            threshold=parameters.saliency_threshold,
        )
        pose = refine_pose(fixed, moving, pose, weights)
    return pose
