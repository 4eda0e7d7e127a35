"""How good a result is: landmark error, overlap, similarity and the Jacobian."""

from __future__ import annotations

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.guidance import Landmarks
from brainshift.core.outputs import CAVITY
from brainshift.core.result import Registration
from brainshift.io.results import as_result
from brainshift.io.scans import Source
from brainshift.numerics.fields import jacobian
from brainshift.numerics.sampling import resample, sample
from brainshift.numerics.similarity import dice, similarities
from brainshift.workflow.inputs import PathLike, landmarks_for, mask_on
from brainshift.workflow.measures import landmark_errors

Figures = dict[str, dict[str, float]]


def evaluate(
    result: Registration | PathLike,
    *,
    landmarks: Landmarks | PathLike | None = None,
    coordinates: str | None = None,
    fixed_mask: Source | None = None,
    moving_mask: Source | None = None,
    cavity: Source | None = None,
) -> Figures:
    """Figures by group. Similarity and the Jacobian cover the brain less any cavity found.

    `fixed_mask` and `moving_mask` outline one structure in both scans; `cavity` is the true cavity in the fixed scan.
    """
    if (fixed_mask is None) != (moving_mask is None):
        raise InputError("Overlap needs the structure in both scans: give --fixed-mask and --moving-mask together.")
    result = as_result(result)
    found = result.resection.labels.array == CAVITY.label if result.resection else None
    tissue = result.brain.array if found is None else result.brain.array & ~found
    if not tissue.any():
        raise InputError("The result holds no brain that both scans show, so there is nothing to evaluate.")
    rigid = resample(result.moving, result.fixed.grid, result.pose)
    figures = {
        "similarity_rigid": similarities(result.fixed.array[tissue], rigid.array[tissue]),
        "similarity": similarities(result.fixed.array[tissue], result.warped.array[tissue]),
        "jacobian": _jacobian_figures(result, tissue),
    }
    if landmarks is not None:
        figures |= landmark_figures(result, landmarks_for(landmarks, result.fixed, result.moving, coordinates))
    target = mask_on(fixed_mask, result.fixed, "fixed mask")
    source = mask_on(moving_mask, result.moving, "moving mask")
    if target and source:
        figures["overlap"] = {
            "dice_rigid": dice(target.array, resample(source, target.grid, result.pose).array),
            "dice": dice(target.array, resample(source, target.grid, shift=result.field).array),
        }
    if truth := mask_on(cavity, result.fixed, "cavity mask"):
        if found is None:
            raise InputError(f"The method {result.method} finds no cavity, so there is none to compare.")
        figures["cavity"] = {"dice": dice(truth.array, found)}
    return figures


def landmark_figures(result: Registration, landmarks: Landmarks) -> Figures:
    """The error before and after, for all pairs together or for each zone."""
    errors = landmark_errors(result.field, landmarks)
    unregistered = np.linalg.norm(landmarks.fixed_lps - landmarks.moving_lps, axis=1)
    rigid = np.linalg.norm(result.pose(landmarks.fixed_lps) - landmarks.moving_lps, axis=1)
    zones = np.array(landmarks.zones or [""] * len(errors))
    figures = {}
    for zone in dict.fromkeys(zones.tolist()):
        chosen = zones == zone
        group = {
            "count": int(chosen.sum()),
            "unregistered_mean_mm": float(unregistered[chosen].mean()),
            "rigid_mean_mm": float(rigid[chosen].mean()),
            "mean_mm": float(errors[chosen].mean()),
            "p95_mm": float(np.percentile(errors[chosen], 95)),
            "max_mm": float(errors[chosen].max()),
        }
        if result.uncertainty:
            radii = sample(result.uncertainty, landmarks.fixed_lps[chosen], nearest=True, outside=np.inf)
            known = np.isfinite(radii)
            group["radius_known_percent"] = 100 * float(known.mean())
            if known.any():
                group["within_radius_percent"] = 100 * float(np.mean(errors[chosen][known] <= radii[known]))
        figures[f"landmarks_{zone}".rstrip("_")] = group
    return figures


def _jacobian_figures(result: Registration, tissue: Array) -> dict[str, float]:
    volumes = jacobian(result.field).array[tissue]
    return {
        "min": float(volumes.min()),
        "mean": float(volumes.mean()),
        "max": float(volumes.max()),
        "sd": float(volumes.std()),
        "folded_voxels": int((jacobian(result.field, least=True).array[tissue] <= 0).sum()),
    }
