"""What spoils a scan on its own: ghosts in the air, a CT's noise, and metal."""

from __future__ import annotations

import numpy as np

from brainshift.anatomy.hounsfield import in_hounsfield_units, metal_in
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.morphology import close, dilate, fill_holes, largest_part
from brainshift.numerics.sampling import sample
from brainshift.workflow.verdict.measures import Survey

_FEWEST_VOXELS = 300
# A pin in the skull is this near the brain; a filling in a tooth is not.
_BESIDE_MM = 20.0


def ghosting(scan: Image, evened: Image) -> float:
    """How much brighter the air is in line with the head along one axis than elsewhere, over the head's brightness.

    Ghosts lie along the direction of phase encoding, and noise is everywhere. `evened` is the scan without shading.
    """
    voxel_mm = 2 * float(scan.grid.spacing.min())
    coarse, even = (shrink(it, np.maximum(voxel_mm, scan.grid.spacing)) for it in (scan, evened))
    bright = even.with_array(even.array > 0.3)
    head = dilate(fill_holes(close(bright, 2 * voxel_mm)), (2 if scan.ndim == 3 else 4) * voxel_mm).array
    lines = [head.any(axis, keepdims=True) & ~head for axis in range(scan.ndim)]
    parts = [*lines, ~head & ~np.any(lines, axis=0)]
    levels = [np.median(coarse.array[part]) for part in parts if np.count_nonzero(part) >= _FEWEST_VOXELS]
    return float(np.ptp(levels) / np.median(coarse.array[bright.array])) if levels and bright.array.any() else 0.0


def ct_noise(survey: Survey, guidance: Guidance) -> dict[str, float]:
    """The standard deviation of the finest detail in the brain, most of which is noise or streaks. Nothing for MRI."""
    scans = (
        (survey.fixed, survey.tissue, guidance.fixed_kind),
        (survey.moving, survey.moving_brain, guidance.moving_kind),
    )
    grains = [_grain(scan, brain) for scan, brain, kind in scans if kind == "ct" and brain.array.any()]
    return {"ct_noise_hu": max(grains)} if grains else {}


def metal_near(ct: Image, brain: Image) -> list[Concern]:
    metal = metal_in(in_hounsfield_units(ct))
    if not metal.array.any():
        return []
    metal = metal.cropped(metal.extent())
    metal.array[metal.array] = sample(
        dilate(brain, _BESIDE_MM), metal.grid.to_lps(np.argwhere(metal.array)), nearest=True
    )
    if not metal.array.any():
        return []
    words = (
        "The CT shows metal, such as pins, clips or electrodes, in or beside the brain; its streaks can hide tissue."
    )
    return [Concern(words, code="metal", at_lps=tuple(largest_part(metal).filled_centre_lps.tolist()))]


def _grain(scan: Image, brain: Image) -> float:
    box = brain.extent()
    detail = (scan.array[box] - gaussian(scan.array[box], [1.5] * scan.ndim))[brain.array[box]]
    return float(1.4826 * np.median(np.abs(detail[::5])))
