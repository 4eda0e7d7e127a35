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

    done: list[Any] = concurrently(
        lambda: _forward(result, fixed.grid, moving),
        checked,
        lambda: _inverse(result, moving.grid),
        lambda: _findings(result, fixed.grid),
    )
    (field, warped), (survey, evidence), inverse, findings = done
    measures = measure(survey, field, inverse, guidance.landmarks) | evidence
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
        field=field,
        inverse=inverse,
        warped=warped,
        **findings,
        **record,
    )


def _forward(result: Result, grid: Grid, moving: Image) -> tuple[Image, Image]:
    """The whole field, and the moving scan under it."""
    field = whole_field(result.pose, result.shift, grid)
    return field, resample(moving, grid, shift=field)


def _inverse(result: Result, moving_grid: Grid) -> Image:
    return enlarge(invert(result.shift, _inversion_grid(moving_grid), result.pose), moving_grid)


def _findings(result: Result, grid: Grid) -> dict[str, Any]:
    resection = result.resection
    return {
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
