"""An MRI or a CT to the pre-operative scan, step by step."""

from __future__ import annotations

import dataclasses

import numpy as np

from brainshift.anatomy.brain_mask import brain_of
from brainshift.anatomy.pose import align_heads
from brainshift.anatomy.shading import without_shading
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.methods.auto.changes.findings import Findings
from brainshift.methods.auto.changes.network import MATCHING
from brainshift.methods.auto.landmarks import disputed, honour, landmark_concerns
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.radius import MEANING, error_radius, on_scan
from brainshift.methods.auto.volume.estimation import Estimate, estimate
from brainshift.methods.auto.volume.pair import MASK_MM, Pair, make_pair
from brainshift.methods.auto.volume.skull import still_skull
from brainshift.methods.auto.volume.zoom import Zoom
from brainshift.numerics.filters import shrink
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.resection import with_resection
from brainshift.numerics.saliency import joint_saliency
from brainshift.numerics.sampling import resample


def register_volume(
    fixed: Image, moving: Image, parameters: AutoParameters, progress: Progress, guidance: Guidance
) -> Result:
    initial, brain = guidance.initial, brain_of(moving, guidance)
    pose = initial.pose if initial else align_heads(fixed, moving, brain, progress.step("Head pose", 0.2))
    fixed, shading = without_shading(fixed, moving, pose, brain)
    zoom = Zoom.suiting(brain)
    known, back = zoom.guidance(guidance), zoom.inverse()
    scans = zoom.image(fixed), zoom.image(moving), zoom.image(brain)
    pair = make_pair(*scans, zoom.pose(pose), parameters.free_skull, known.moving_ventricles)
    # Without the landmarks first, so that what the scans alone say stays known.
    unaided = dataclasses.replace(known, landmarks=None)
    found = estimate(pair, unaided, parameters, progress.step("Finding the shift", 0.36 if known.landmarks else 0.72))
    guided, shift = _guided(pair, found, known, parameters, progress)

    progress.step("Estimating the error", 0.08)
    shift, radius, jsm = concurrently(
        lambda: still_skull(pair, shift) if pair.has_skull else shift,
        lambda: error_radius(pair, found, shift),
        lambda: _joint_saliency(pair, zoom.image(moving), shift),
    )
    shift, alone = back.lengths(shift), back.lengths(found.fit.shift)
    result = Result(
        pose=pose,
        shift=shift,
        uncertainty=on_scan(back.lengths(radius), fixed.grid, pose, shift, moving.grid),
        uncertainty_meaning=MEANING,
        jsm=back.image(jsm),
        observed=back.image(guided.regions.observed()),
        concerns=[
            *map(back.finding, Findings(pair, guided.regions)),
            *landmark_concerns(alone, shift, pose, guidance.landmarks),
            *shading,
        ],
    )
    regions, cavity = guided.regions, fixed.with_array(np.zeros(fixed.grid.shape, bool))
    if guidance.fixed_cavity:
        cavity = guidance.fixed_cavity
    elif (outline := back.image(regions.cavity_in(pair.fixed))).array.any():
        box = fixed.grid.box_around(outline.extent_corners())
        cavity.array[box] = resample(outline, fixed.grid.cropped(box)).array
    gone = back.image(regions.removed_on(pair.fixed.grid))
    differing = back.image(regions.changes.image(1 - regions.changes.shares[MATCHING]))
    return with_resection(result, cavity, differing, guidance.moving_tumour, moving.grid, gone)


def _guided(
    pair: Pair, found: Estimate, known: Guidance, parameters: AutoParameters, progress: Progress
) -> tuple[Estimate, Image]:
    """The estimate with the landmarks' pull, if they dispute the first, and the shift that meets them."""
    if known.landmarks is None:
        return found, found.fit.shift
    if disputed(found.fit.shift, pair.pose, known.landmarks):
        found = estimate(pair, known, parameters, progress.step("Following the landmarks", 0.36))
    return found, honour(found.fit.shift, pair.pose, known.landmarks)


def _joint_saliency(pair: Pair, whole_moving: Image, shift: Image) -> Image:
    """With the skull still on, or the cut round the brain would show as mismatch."""
    voxel_mm, part = MASK_MM[pair.ndim], whole_moving.cropped(whole_moving.grid.box_around(pair.moving.grid.corners))
    fixed, moving = (shrink(scan, np.maximum(voxel_mm, scan.grid.spacing)) for scan in (pair.fixed, part))
    brain = fixed.with_array(pair.depth_on(fixed.grid, shift) > 0)
    return joint_saliency(fixed, fixed.with_array(pair.pulled(moving, shift, fixed.grid)), within=brain)
