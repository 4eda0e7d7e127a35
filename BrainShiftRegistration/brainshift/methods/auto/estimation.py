"""The order of the steps that find the shift and the cavity together."""

from __future__ import annotations

from dataclasses import dataclass

from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.cavity import CavityFinder
from brainshift.methods.auto.contrast import Translator
from brainshift.methods.auto.descent import Fit, Problem, Stage, descend, refine
from brainshift.methods.auto.pair import Pair
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.reach import reach
from brainshift.methods.auto.tune import T
from brainshift.numerics.fields import zero_field

# By dimension. Each round learns the contrast and finds the cavity again, then runs its stages.
_ROUNDS = {
    2: (
        (Stage(4.0, 1.8, 8.0, 12),),
        (Stage(2.0, 0.9, 4.0, 12),),
        (Stage(1.0, 0.45, 4.0, 12),),
    ),
    3: (
        (Stage(4.0, 1.8, 8.0, 4),),
        (Stage(2.0, 0.5, 4.0, 7),),
    ),
}
_REFINEMENT = {2: Stage(1.0, 0.45, 4.0, 12), 3: Stage(2.0, 0.5, 4.0, 13)}
_AROUND_CAVITY_MM = 22.0
# The reach of each round of block matching, as a share of the parameter.
_REACHES = {2: (1.25, 5 / 6, 1 / 2, 1 / 3), 3: (1, 1 / 2, 1 / 3)}


@dataclass(frozen=True, eq=False)
class Estimate:
    """`differing` and `widened` are those of the last `Finding`."""

    fit: Fit
    cavity: Image | None
    differing: Image
    widened: bool


def estimate(pair: Pair, guidance: Guidance, parameters: AutoParameters, progress: Progress) -> Estimate:
    translator, finder = Translator(pair), CavityFinder(pair, guidance.moving_tumour)

    def reconsidered(shift: Image, last: Image | None) -> Problem:
        moving = translator.translated(shift, last) if parameters.learn_contrast else pair.moving
        cavity = guidance.fixed_cavity or finder.find(moving, shift).cavity
        return Problem(pair, moving, cavity, guidance.landmarks, parameters)

    progress.step("Matching blocks", 0.2)
    shift = guidance.initial.shift if guidance.initial else zero_field(pair.fixed.grid.with_spacing(8.0))
    cavity = guidance.fixed_cavity
    if parameters.reach_mm:
        moving = translator.translated(shift, cavity) if parameters.learn_contrast else pair.moving
        shift = reach(pair, moving, shift, tuple(share * parameters.reach_mm for share in T.get("R", _REACHES[pair.ndim])))
    rounds = [[Stage(*s) for s in r] for r in T["S"]] if "S" in T else _ROUNDS[pair.ndim]
    for stages in rounds:
        problem = reconsidered(shift, cavity)
        for stage in stages:
            fit = descend(problem, shift, stage, progress.step("Fitting the shift", 0.5 / len(rounds) / len(stages)))
            shift, cavity = fit.shift, problem.cavity
    problem = reconsidered(shift, cavity)
    if problem.cavity and parameters.refine:
        corners = problem.cavity.grid.cropped(problem.cavity.extent()).corners
        box = shift.grid.box_around(corners, _AROUND_CAVITY_MM)
        fit = refine(problem, fit, box, Stage(*T["F"]) if "F" in T else _REFINEMENT[pair.ndim], progress.step("Refining round the cavity", 0.2))
    progress.step("Outlining the cavity", 0.1)
    finding = finder.find(problem.moving, fit.shift)
    cavity = guidance.fixed_cavity or finder.outline(finding, fit.shift)
    return Estimate(fit, cavity, finding.differing, finding.widened and cavity is None)
