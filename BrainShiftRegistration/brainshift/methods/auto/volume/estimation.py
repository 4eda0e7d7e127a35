"""The order of the steps that find the shift and the cavity together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.cavity.finder import CavityFinder, Finding
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.volume.fit.blocks import reach
from brainshift.methods.auto.volume.fit.contrast import Translator
from brainshift.methods.auto.volume.fit.energy import Problem, Stage
from brainshift.methods.auto.volume.fit.gauss_newton import Fit, descend, refine
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.fields import zero_field
from brainshift.numerics.morphology import dilate, opened
from brainshift.numerics.sampling import resample

# By dimension. Before each stage the contrast is learnt and the cavity found afresh.
_STAGES = {
    2: (Stage(4.0, 1.8, 8.0, 12, 8.0), Stage(2.0, 0.9, 4.0, 12, 1.0), Stage(1.0, 0.45, 4.0, 12, 0.4)),
    3: (Stage(4.0, 1.8, 8.0, 5, 8.0), Stage(2.0, 0.5, 4.0, 7, 1.0)),
}
_REFINEMENTS = {2: _STAGES[2][-1:], 3: (_STAGES[3][-1], Stage(1.0, 0.4, 4.0, 9, 0.45))}
_AROUND_CAVITY_MM = 20.0
# The reach of each round of block matching, as a share of the parameter.
_REACHES = {2: (1.25, 5 / 6, 1 / 2, 1 / 3), 3: (1, 1 / 2, 1 / 3)}


@dataclass(frozen=True, eq=False)
class Estimate:
    """`cavity` is at the scan's own resolution; `finding` has the coarse masks that it was drawn from."""

    fit: Fit
    cavity: Image | None
    finding: Finding

    @cached_property
    def unexplained(self) -> Image:
        """The thick differences between the scans that are not the cavity."""
        found = self.finding
        beside = dilate(resample(self.cavity, found.differing.grid), 4.0).array if self.cavity else np.False_
        thick = opened(found.differing.with_array(found.differing.array & ~beside), 3.0).array
        for body in filter(None, (found.doubtful, found.widened)):
            thick |= body.array & ~beside
        return found.differing.with_array(thick)


def estimate(pair: Pair, guidance: Guidance, parameters: AutoParameters, progress: Progress) -> Estimate:
    translator, finder = Translator(pair), CavityFinder(pair, guidance.moving_tumour, guidance.fixed_cavity)

    def translated(shift: Image, unmatched: Image | None) -> Image:
        return translator.translated(shift, unmatched) if parameters.learn_contrast else pair.moving

    def reconsidered(shift: Image, unmatched: Image | None) -> Problem:
        moving = translated(shift, unmatched)
        return Problem(pair, moving, finder.unmatched(finder.find(moving, shift)), guidance.landmarks, parameters)

    progress.step("Matching blocks", 0.2)
    shift = guidance.initial.shift if guidance.initial else zero_field(pair.fixed.grid.with_spacing(8.0))
    unmatched = guidance.fixed_cavity
    if parameters.reach_mm:
        reaches_mm = [share * parameters.reach_mm for share in _REACHES[pair.ndim]]
        shift = reach(pair, translated(shift, unmatched), shift, reaches_mm)
    for stage in _STAGES[pair.ndim]:
        problem = reconsidered(shift, unmatched)
        fit = descend(problem, shift, stage, progress.step("Fitting the shift", 0.4 / len(_STAGES[pair.ndim])))
        shift, unmatched = fit.shift, problem.unmatched
    problem = reconsidered(shift, unmatched)
    if problem.unmatched and parameters.refine:
        box = shift.grid.box_around(problem.unmatched.extent_corners(), _AROUND_CAVITY_MM)
        for stage in _REFINEMENTS[pair.ndim]:
            fit = refine(problem, fit, box, stage, progress.step("Refining round the cavity", 0.15))
    progress.step("Outlining the cavity", 0.1)
    finding = finder.find(problem.moving, fit.shift)
    return Estimate(fit, guidance.fixed_cavity or finder.outline(finding, fit.shift), finding)
