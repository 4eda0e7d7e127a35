"""From what a method found to fields and images on the scans' own grids, with measures and a verdict."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from brainshift.anatomy.background import on_dark_ground
from brainshift.anatomy.brain_mask import brain_of
from brainshift.core.errors import BrainShiftError
from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Registration, Result
from brainshift.numerics.filters import enlarge
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.saliency import jsm_on
from brainshift.numerics.sampling import resample
from brainshift.numerics.scan_fields import field_and_warped, inverse_field
from brainshift.workflow.verdict.artefacts import ct_noise, metal_near
from brainshift.workflow.verdict.evidence import gather_evidence
from brainshift.workflow.verdict.limits import judge
from brainshift.workflow.verdict.measures import Survey, measure
from brainshift.workflow.verdict.placement import Placement
from brainshift.workflow.verdict.sweeps import judge_sweep, seen_before


def finish(
    result: Result, fixed: Image, moving: Image, guidance: Guidance, progress: Progress, record: dict[str, Any]
) -> Registration:
    if not (np.isfinite(result.shift.array).all() and np.isfinite(result.pose(fixed.grid.centre)).all()):
        raise BrainShiftError(f"The method {record['method']} gave a field that is not finite; nothing was written.")
    progress.step("Making and checking the fields", 0.12)

    is_sweep, has_ct = guidance.fixed_kind == "ultrasound", "ct" in (guidance.fixed_kind, guidance.moving_kind)

    def checked() -> tuple[Survey, dict[str, float], Placement | None]:
        if is_sweep:
            return Survey.of(result, fixed, moving, seen_before(result, guidance.moving_brain)), {}, None
        seen = on_dark_ground(fixed, guidance.fixed_kind), on_dark_ground(moving, guidance.moving_kind)
        survey = Survey.of(result, *seen, brain_of(moving, guidance))
        return survey, gather_evidence(survey) | ct_noise(survey, guidance), Placement.of(survey, has_ct)

    done: list[Any] = concurrently(
        lambda: field_and_warped(result.pose, result.shift, fixed.grid, moving),
        checked,
        lambda: inverse_field(result.pose, result.shift, moving.grid),
        lambda: _findings(result, fixed.grid),
    )
    (field, warped), (survey, evidence, placement), inverse, findings = done
    measures = measure(survey, field, inverse, guidance.landmarks) | evidence
    if is_sweep:
        concerns, further = judge_sweep(measures | result.measures), dict[str, float]()
    else:
        concerns, further = judge(survey, measures, placement, has_ct)
    if guidance.fixed_kind == "ct":
        concerns += metal_near(fixed, survey.tissue)
    if placement and findings["uncertainty"]:
        findings["uncertainty"] = placement.widened(findings["uncertainty"])
    return Registration(
        pose=result.pose,
        shift=result.shift,
        uncertainty_meaning=result.uncertainty_meaning,
        observed=result.observed,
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


def _findings(result: Result, grid: Grid) -> dict[str, Any]:
    resection = result.resection
    return {
        "resection": resection
        and dataclasses.replace(resection, labels=resample(resection.labels, grid, nearest=True)),
        "uncertainty": result.uncertainty and _radius_on(result.uncertainty, grid),
        "jsm": result.jsm and jsm_on(result.jsm, grid),
    }


def _radius_on(radius: Image, grid: Grid) -> Image:
    """Interpolation would blend an infinite radius into NaN, and would not keep a bound a bound."""
    if np.isfinite(radius.array).all() and radius.grid.contains(grid.corners).all():
        return enlarge(radius, grid)
    return resample(radius, grid, nearest=True, outside=np.inf)
