"""The order of the steps that find the shift and the changes together: each is found given the other, in turn."""

from __future__ import annotations

from dataclasses import dataclass

from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.changes.regions import Regions
from brainshift.methods.auto.changes.survey import Surveyor
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.volume.fit.blocks import match_coarsely
from brainshift.methods.auto.volume.fit.contrast import Translator
from brainshift.methods.auto.volume.fit.energy import Problem, Stage
from brainshift.methods.auto.volume.fit.gauss_newton import Fit, minimise, refine
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.fields import zero_field

# By dimension, chosen on pairs of real scans. Before each stage the contrast is learnt afresh.
_STAGES = {
    2: (Stage(4.0, 1.8, 8.0, 12, 8.0), Stage(2.0, 0.9, 4.0, 12, 1.0), Stage(1.0, 0.45, 4.0, 12, 0.4)),
    3: (Stage(4.0, 1.8, 8.0, 5, 8.0), Stage(2.0, 0.5, 4.0, 24, 1.0)),
}
_REFINEMENTS = {2: _STAGES[2][-1:], 3: (_STAGES[3][-1], Stage(1.0, 0.4, 4.0, 9, 0.45))}
_AROUND_CAVITY_MM = 20.0
# The reach of each round of block matching, as a share of the parameter.
_REACHES = {2: (1.25, 5 / 6, 1 / 2, 1 / 3), 3: (1, 1 / 2, 1 / 3)}


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: Fit
    regions: Regions


def estimate(pair: Pair, guidance: Guidance, parameters: AutoParameters, progress: Progress) -> Estimate:
    translator, surveyor = Translator(pair), Surveyor(pair, guidance)

    def translated(shift: Image, unmatched: Image | None) -> Image:
        return translator.translated(shift, unmatched) if parameters.learn_contrast else pair.moving

    def surveyed(shift: Image, unmatched: Image | None) -> Regions:
        return Regions(surveyor.changes(shift, unmatched), guidance.fixed_cavity)

    def problem(shift: Image, unmatched: Image | None) -> Problem:
        return Problem(pair, translated(shift, unmatched), unmatched, guidance.landmarks, parameters)

    progress.step("Matching blocks", 0.2)
    shift = guidance.initial.shift if guidance.initial else zero_field(pair.fixed.grid.with_spacing(8.0))
    unmatched = guidance.fixed_cavity
    if parameters.reach_mm:
        reaches_mm = [share * parameters.reach_mm for share in _REACHES[pair.ndim]]
        shift = match_coarsely(pair, translated(shift, unmatched), shift, reaches_mm)
    unmatched = surveyed(shift, unmatched).unmatched_inside
    for stage in _STAGES[pair.ndim]:
        step = progress.step("Fitting the shift", 0.4 / len(_STAGES[pair.ndim]))
        fit = minimise(problem(shift, unmatched), shift, stage, step)
        shift = fit.shift
    regions = surveyed(shift, unmatched)
    if regions.hollow and parameters.refine:
        box = shift.grid.box_around(regions.hollow.extent_corners(), _AROUND_CAVITY_MM)
        last = problem(shift, regions.unmatched)
        for stage in _REFINEMENTS[pair.ndim]:
            fit = refine(last, fit, box, stage, progress.step("Refining round the cavity", 0.15))
    if regions.hollow:
        progress.step("Outlining the cavity", 0.1)
        regions = Regions(surveyor.closer(regions.changes, regions.hollow, fit.shift), guidance.fixed_cavity)
    return Estimate(fit, regions)
