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
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.saliency import jsm_on
from brainshift.numerics.sampling import resample
from brainshift.workflow.evidence import gather_evidence
from brainshift.workflow.measures import Survey, measure
from brainshift.workflow.trust import judge

_INVERSE_MM = 2.0


def finish(
    result: Result, fixed: Image, moving: Image, guidance: Guidance, progress: Progress, record: dict[str, Any]
) -> Registration:
    if not (np.isfinite(result.shift.array).all() and np.isfinite(result.pose(fixed.grid.centre)).all()):
        raise BrainShiftError(f"The method {record['method']} gave a field that is not finite; nothing was written.")
    progress.step("Making and checking the fields", 0.12)

    def checked() -> tuple[Survey, dict[str, float]]:
        survey = Survey.of(result, fixed, moving, brain_of(moving, guidance))
        return survey, gather_evidence(survey)

    both: list[Any] = concurrently(checked, lambda: _images(result, fixed.grid, moving))
    (survey, evidence), images = both
    measures = measure(survey, images["field"], images["inverse"], guidance.landmarks) | evidence
    concerns, further = judge(survey, measures)
    return Registration(
        pose=result.pose,
        shift=result.shift,
        uncertainty_meaning=result.uncertainty_meaning,
        outputs=result.outputs,
        measures=measures | further | result.measures,
        concerns=[*concerns, *result.concerns],
        fixed=fixed,
        moving=moving,
        brain=fixed.with_array(enlarge(survey.brain_share, fixed.grid).array >= 0.5),
        largest_shift_lps=survey.largest_shift_lps,
        timings=progress.timings(),
        **images,
        **record,
    )


def _images(result: Result, grid: Grid, moving: Image) -> dict[str, Any]:
    field, resection = whole_field(result.pose, result.shift, grid), result.resection
    return {
        "field": field,
        "inverse": enlarge(invert(result.shift, _inversion_grid(moving.grid), result.pose), moving.grid),
        "warped": resample(moving, grid, shift=field),
        "resection": resection
        and dataclasses.replace(resection, labels=resample(resection.labels, grid, nearest=True)),
        "uncertainty": result.uncertainty and _radius_on(result.uncertainty, grid),
        "jsm": result.jsm and jsm_on(result.jsm, grid),
    }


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
