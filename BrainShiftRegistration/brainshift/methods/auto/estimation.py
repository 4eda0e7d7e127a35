"""The order of the steps that find the shift and the cavity together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.cavity import CavityFinder, Finding
from brainshift.methods.auto.contrast import Translator
from brainshift.methods.auto.descent import Fit, Problem, Stage, descend, refine
from brainshift.methods.auto.pair import Pair
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.reach import reach
from brainshift.numerics.fields import zero_field
from brainshift.numerics.morphology import dilate, opened
from brainshift.numerics.sampling import resample

# By dimension. Each round learns the contrast and finds the cavity afresh, then runs its stages.
_ROUNDS = {
    2: ((Stage(4.0, 1.8, 8.0, 12),), (Stage(2.0, 0.9, 4.0, 12),), (Stage(1.0, 0.45, 4.0, 12),)),
    3: ((Stage(4.0, 1.8, 8.0, 4), Stage(2.0, 0.5, 4.0, 7)),),
}
_REFINEMENTS = {2: (Stage(1.0, 0.45, 4.0, 12),), 3: (Stage(2.0, 0.5, 4.0, 7), Stage(1.0, 0.4, 4.0, 4))}
_AROUND_CAVITY_MM = 20.0
# The reach of each round of block matching, as a share of the parameter.
_REACHES = {2: (1.25, 5 / 6, 1 / 2, 1 / 3), 3: (1, 1 / 2, 1 / 3)}


@dataclass(frozen=True, eq=False)
class Estimate:
    """`differing` is where the scans still do; `widened` says that new fluid was taken for a ventricle."""

    fit: Fit
    cavity: Image | None
    differing: Image
    widened: bool

    @cached_property
    def unexplained(self) -> Image:
        """The thick differences between the scans that are not the cavity."""
        differing = self.differing
        beside = dilate(resample(self.cavity, differing.grid), 4.0).array if self.cavity else np.False_
        return opened(differing.with_array(differing.array & ~beside), 3.0)


def estimate(pair: Pair, guidance: Guidance, parameters: AutoParameters, progress: Progress) -> Estimate:
    translator, finder = Translator(pair), CavityFinder(pair, guidance.moving_tumour, guidance.fixed_cavity)

    def translated(shift: Image, unmatched: Image | None) -> Image:
        return translator.translated(shift, unmatched) if parameters.learn_contrast else pair.moving

    def reconsidered(shift: Image, unmatched: Image | None) -> tuple[Problem, Finding]:
        moving = translated(shift, unmatched)
        finding = finder.find(moving, shift)
        return Problem(pair, moving, finder.unmatched(finding), guidance.landmarks, parameters), finding

    progress.step("Matching blocks", 0.2)
    shift = guidance.initial.shift if guidance.initial else zero_field(pair.fixed.grid.with_spacing(8.0))
    unmatched = guidance.fixed_cavity
    if parameters.reach_mm:
        reaches_mm = [share * parameters.reach_mm for share in _REACHES[pair.ndim]]
        shift = reach(pair, translated(shift, unmatched), shift, reaches_mm)
    rounds = _ROUNDS[pair.ndim]
    for stages in rounds:
        problem, _ = reconsidered(shift, unmatched)
        for stage in stages:
            fit = descend(problem, shift, stage, progress.step("Fitting the shift", 0.4 / len(rounds) / len(stages)))
            shift, unmatched = fit.shift, problem.unmatched
    problem, finding = reconsidered(shift, unmatched)
    # A ventricle widens because a mass beside it is gone, and further steps would only squeeze that mass to fit.
    has_cavity = guidance.fixed_cavity is not None or not finding.is_widened_ventricle
    if problem.unmatched and has_cavity and parameters.refine:
        corners = problem.unmatched.extent_corners()
        box = shift.grid.box_around(corners, _AROUND_CAVITY_MM)
        for stage in _REFINEMENTS[pair.ndim]:
            fit = refine(problem, fit, box, stage, progress.step("Refining round the cavity", 0.15))
    progress.step("Outlining the cavity", 0.1)
    finding = finder.find(problem.moving, fit.shift)
    cavity = guidance.fixed_cavity or finder.outline(finding, fit.shift)
    return Estimate(fit, cavity, finding.differing, finding.is_widened_ventricle and cavity is None)
