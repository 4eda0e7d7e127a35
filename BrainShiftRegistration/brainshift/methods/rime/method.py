"""`rime`, step by step: coarse to fine, and at each level EM between the indicator map and the deformation."""

from __future__ import annotations

import dataclasses
import math

from brainshift.anatomy.brain_mask import brain_of
from brainshift.anatomy.pose import align_heads
from brainshift.anatomy.shading import without_shading
from brainshift.core.guidance import NO_GUIDANCE, Guidance
from brainshift.core.image import Image, moved
from brainshift.core.progress import Progress
from brainshift.core.result import Concern, Result
from brainshift.methods.rime.appearance import in_fixed_contrast
from brainshift.methods.rime.baselines import baseline_precision
from brainshift.methods.rime.confirmation import confirm
from brainshift.methods.rime.deformation import Deformation
from brainshift.methods.rime.doubts import about_confirmation, doubts_about
from brainshift.methods.rime.findings import Findings
from brainshift.methods.rime.intensity_prior import Mixture
from brainshift.methods.rime.labelling import Labelling
from brainshift.methods.rime.learning import learn_cavity_intensity
from brainshift.methods.rime.level import Level
from brainshift.methods.rime.pair import Pair, moved_field
from brainshift.methods.rime.parameters import RimeParameters
from brainshift.methods.rime.spatial_prior import mismatch
from brainshift.methods.rime.wall import cavity_to_wall
from brainshift.numerics.fields import unfold, zero_field
from brainshift.numerics.sampling import resample

_SETTLED_VOXELS = 0.025


def register(
    fixed: Image, moving: Image, parameters: RimeParameters, progress: Progress, guidance: Guidance = NO_GUIDANCE
) -> Result:
    initial, joint = guidance.initial, parameters.model == "rime"
    concerns = []
    if not joint and (guidance.fixed_cavity or guidance.moving_tumour):
        concerns.append(
            Concern(f"The baseline {parameters.model} makes no use of a tumour or cavity mask.", code="unused_input")
        )
        guidance = dataclasses.replace(guidance, fixed_cavity=None, moving_tumour=None)
    brain = brain_of(moving, guidance)
    guidance = dataclasses.replace(guidance, moving_brain=brain)
    pose = initial.pose if initial else align_heads(fixed, moving, brain, progress.step("Head pose", 0.15))
    if parameters.bias_scale_mm:
        fixed, shading = without_shading(fixed, moving, pose, brain)
        concerns += shading
    pair = Pair.of(fixed, moving, pose, guidance)
    trained = _trained_prior(fixed, parameters, guidance)
    schedule = _schedule(parameters, fixed.ndim)
    shift = zero_field(pair.fixed.grid.with_spacing(parameters.control_spacing_mm / (2 if fixed.ndim == 3 else 4)))
    if initial:
        shift = resample(moved_field(initial.shift, pair.to_fixed.inverse()), shift.grid, outside=None)
    cavity = pair.cavity

    for number, (voxel_mm, spacing_mm) in enumerate(schedule):
        stage = progress.step(f"Level {number + 1} of {len(schedule)}", 0.8 * 2**number / (2 ** len(schedule) - 1))
        matched, differs = in_fixed_contrast(pair, shift, cavity, parameters.contrast, aligned=number > 0)
        level = Level(pair, matched, voxel_mm, parameters, differs)
        labelling = Labelling(level, trained, parameters)
        deformation = Deformation(shift, level.grid, spacing_mm, parameters)
        comparison = level.compare(shift, resample(cavity, level.grid).array if cavity else None)
        # Before any deformation, the gap over sunken cortex looks just like a cavity, and would teach the prior.
        if joint and (number > 0 or (trained and not parameters.spatial_prior)):
            labelling.seed(comparison, cavity, level.ventricles(shift))
        iterations = math.ceil(parameters.iterations / (number + 1))
        for iteration in range(iterations):
            weights = (
                labelling.update(comparison).precision if joint else baseline_precision(comparison, parameters.model)
            )
            step_mm = deformation.improve(comparison, weights)
            comparison = level.compare(deformation.shift, labelling.resection)
            stage.update((iteration + 1) / iterations)
            if step_mm < _SETTLED_VOXELS * voxel_mm:
                break
        shift, cavity = deformation.shift, labelling.cavity(comparison)

    # Each spline is invertible, but their composition is sampled, and with no stiffness may come close to folding.
    result = Result(pose=pose, shift=unfold(moved_field(shift, pair.to_fixed)), concerns=concerns)
    if not joint:
        return result
    progress.step("Measuring the cavity", 0.05)
    cavity, notes = labelling.cavity(comparison), []
    if parameters.spatial_prior:
        confirmed = confirm(cavity, comparison, level.given_cavity, level.ventricles(shift))
        cavity, notes = confirmed.cavity, about_confirmation(confirmed)
        cavity = cavity_to_wall(cavity, pair.fixed, level.fixed.with_array(comparison.depth))
    differing = moved(level.fixed.with_array(mismatch(comparison)), pair.to_fixed)
    found = Findings(labelling.settle(comparison, cavity), differing, moved(cavity, pair.to_fixed), labelling.mixture)
    result = dataclasses.replace(result, concerns=[*doubts_about(cavity, comparison), *notes, *concerns])
    return found.added_to(result, fixed.grid, moving.grid, guidance)


def _trained_prior(fixed: Image, parameters: RimeParameters, guidance: Guidance) -> Mixture | None:
    if parameters.cavity_intensity.strip():
        return Mixture.from_text(parameters.cavity_intensity)
    if guidance.fixed_cavity and guidance.fixed_cavity.array.any():
        return learn_cavity_intensity([(fixed, guidance.fixed_cavity)], parameters.cavity_components)
    return None


def _schedule(parameters: RimeParameters, ndim: int) -> list[tuple[float, float]]:
    """Each level's voxel size and control spacing in mm, coarsest first."""
    finest_mm = parameters.resolution_mm / (1 if ndim == 3 else 2)
    growth = 1.5 if ndim == 3 else 1.9
    return [(finest_mm * growth**n, parameters.control_spacing_mm * 2**n) for n in reversed(range(parameters.levels))]
