"""`rime`, step by step: coarse to fine, and at each level EM between the indicator map and the deformation."""

from __future__ import annotations

from brainshift.core.guidance import NO_GUIDANCE, Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.methods.rime.appearance import in_fixed_contrast
from brainshift.methods.rime.baselines import baseline_precision
from brainshift.methods.rime.deformation import Deformation
from brainshift.methods.rime.findings import with_findings
from brainshift.methods.rime.intensity_prior import Mixture
from brainshift.methods.rime.labelling import Labelling
from brainshift.methods.rime.learning import learn_cavity_intensity
from brainshift.methods.rime.level import Level
from brainshift.methods.rime.pair import Pair, moved, moved_field
from brainshift.methods.rime.parameters import RimeParameters
from brainshift.numerics.fields import unfold, zero_field
from brainshift.numerics.rigid import align_rigidly
from brainshift.numerics.sampling import resample

_SETTLED_VOXELS = 0.04


def register(
    fixed: Image, moving: Image, parameters: RimeParameters, progress: Progress, guidance: Guidance = NO_GUIDANCE
) -> Result:
    initial = guidance.initial
    pose = initial.pose if initial else align_rigidly(fixed, moving, progress.step("Head pose", 0.15))
    pair = Pair.of(fixed, moving, pose, guidance)
    trained = _trained_prior(fixed, parameters, guidance)
    schedule = _schedule(parameters, fixed.ndim)
    shift = zero_field(pair.fixed.grid.with_spacing(schedule[-1][1] / (2 if fixed.ndim == 3 else 4)))
    if initial:
        shift = resample(moved_field(initial.shift, pair.to_fixed.inverse()), shift.grid, outside=None)
    cavity = pair.cavity

    for number, (voxel_mm, spacing_mm) in enumerate(schedule):
        stage = progress.step(f"Level {number + 1} of {len(schedule)}", 0.8 * 2**number / (2 ** len(schedule) - 1))
        matched, different = in_fixed_contrast(pair, shift, cavity, parameters.contrast)
        level = Level(pair, matched, voxel_mm, parameters.bias_scale_mm)
        labelling = Labelling(level, trained, parameters)
        deformation = Deformation(shift, level.grid, spacing_mm, parameters)
        comparison = level.compare(shift, cavity and resample(cavity, level.grid).array)
        # Before any deformation, the gap over sunken cortex looks just like a cavity.
        if parameters.model == "rime" and number > 0:
            labelling.seed(comparison, cavity)
        for iteration in range(parameters.iterations):
            if parameters.model == "rime":
                precision = labelling.update(comparison).precision
            else:
                precision = baseline_precision(comparison, parameters.model)
            step_mm = deformation.improve(comparison, precision)
            comparison = level.compare(deformation.shift, labelling.resection)
            stage.update((iteration + 1) / parameters.iterations)
            if step_mm < _SETTLED_VOXELS * voxel_mm:
                break
        shift, cavity = deformation.shift, labelling.cavity(comparison)

    progress.step("Measuring the cavity", 0.05)
    result = Result(pose=pose, shift=unfold(moved_field(shift, pair.to_fixed)))
    if parameters.model != "rime":
        return result
    indicator = labelling.update(comparison)
    found = moved(labelling.cavity(comparison), pair.to_fixed)
    return with_findings(result, indicator, found, labelling.mixture, (fixed.grid, moving.grid), guidance)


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
