"""From what a method found to fields and images on the scans' own grids, with measures and a verdict."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from brainshift.core.errors import BrainShiftError
from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Registration, Result
from brainshift.numerics.brain_mask import brain_of
from brainshift.numerics.fields import invert, whole_field
from brainshift.numerics.filters import enlarge
from brainshift.numerics.saliency import jsm_on
from brainshift.numerics.sampling import resample
from brainshift.workflow.measures import Survey, measure
from brainshift.workflow.trust import judge

_INVERSE_MM = 2.0


def finish(
    result: Result, fixed: Image, moving: Image, guidance: Guidance, progress: Progress, record: dict[str, Any]
) -> Registration:
    if not (np.isfinite(result.shift.array).all() and np.isfinite(result.pose(fixed.grid.centre)).all()):
        raise BrainShiftError(f"The method {record['method']} gave a field that is not finite; nothing was written.")
    progress.step("Making the fields", 0.08)
    field = whole_field(result.pose, result.shift, fixed.grid)
    inverse = enlarge(invert(result.shift, _inversion_grid(moving.grid), result.pose), moving.grid)
    warped = resample(moving, fixed.grid, shift=field)
    moving_brain = brain_of(moving, guidance)
    resection = result.resection and dataclasses.replace(
        result.resection, labels=resample(result.resection.labels, fixed.grid, nearest=True)
    )
    progress.step("Checking the result", 0.04)
    survey = Survey.of(result, fixed, moving, moving_brain)
    measures = measure(survey, field, inverse, guidance.landmarks)
    concerns, evidence = judge(survey, measures)
    return Registration(
        pose=result.pose,
        shift=result.shift,
        resection=resection,
        uncertainty=result.uncertainty and _radius_on(result.uncertainty, fixed.grid),
        uncertainty_meaning=result.uncertainty_meaning,
        jsm=result.jsm and jsm_on(result.jsm, fixed.grid),
        outputs=result.outputs,
        measures=measures | evidence | result.measures,
        concerns=[*concerns, *result.concerns],
        fixed=fixed,
        moving=moving,
        field=field,
        inverse=inverse,
        warped=warped,
        brain=fixed.with_array(enlarge(survey.brain_share, fixed.grid).array >= 0.5),
        largest_shift_lps=survey.largest_shift_lps,
        timings=progress.timings(),
        **record,
    )


def _inversion_grid(grid: Grid) -> Grid:
    """A volume's inverse is smooth enough to be solved every 2 mm and interpolated."""
    if grid.ndim == 2:
        return grid
    return grid.with_spacing(grid.spacing * np.maximum(np.floor(_INVERSE_MM / grid.spacing + 0.01), 1))


def _radius_on(radius: Image, grid: Grid) -> Image:
    """Interpolation would blend an infinite radius into NaN, and would not keep a bound a bound."""
    if np.isfinite(radius.array).all() and radius.grid.contains(grid.corners).all():
        return enlarge(radius, grid)
    return resample(radius, grid, nearest=True, outside=np.inf)
