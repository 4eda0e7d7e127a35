"""A tracked sweep to an earlier scan, step by step.

The head is where the navigator has it, so the pose is the identity and the whole correction is the shift.
"""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from brainshift.anatomy.fan import Fan, find_fan
from brainshift.core.grid import Array, Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.outputs import FAN, Segmentation, SegmentationOutput
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.core.transform import Affine
from brainshift.methods.auto.landmarks import honour, landmark_concerns
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.sweep.bending import bend_to_scan, bend_to_sweep
from brainshift.methods.auto.sweep.beyond import faded, radius_everywhere
from brainshift.methods.auto.sweep.cavity import fluid_in, new_pools
from brainshift.methods.auto.sweep.cues import View
from brainshift.methods.auto.sweep.placing import Placing, place
from brainshift.methods.auto.sweep.views import Reference, sweep_view
from brainshift.numerics.fields import carry, zero_field
from brainshift.numerics.filters import enlarge
from brainshift.numerics.morphology import dilate
from brainshift.numerics.resection import with_resection
from brainshift.numerics.sampling import resample

MEANING = (
    "A radius meant to hold 95% of the errors. It rests on one real operation and on simulated ones, and grows away "
    "from what the sweep shows. It is an estimate, not a guarantee."
)
_LEAST_ML = 8.0  # Less than this fits anywhere.
# The search goes this far past the reach, since a turn carries the fan's corners further than its middle.
_TURN_MM, _SHORTEST_REACH_MM = 4.0, 12.0
_BEND_MARGIN = 8
# For a scan and for a sweep: the radius where they agree well, where they do not, and what it is to agree well.
_RADIUS = {False: (3.8, 6.5, 0.13), True: (1.0, 4.0, 0.5)}
_CLEAR_LEAD = 1.25


def register_sweep(
    fixed: Image, moving: Image, parameters: AutoParameters, progress: Progress, guidance: Guidance
) -> Result:
    progress.step("Finding the fan", 0.08)
    fan, two_sweeps = find_fan(fixed), guidance.moving_kind == "ultrasound"
    grid, reach_mm = fan.echo.grid, max(parameters.reach_mm, _SHORTEST_REACH_MM) + _TURN_MM
    start = _start(fan, guidance)
    reference = Reference.of(moving, guidance.moving_kind, guidance.moving_brain, start(grid.corners), reach_mm + 10)
    given = guidance.fixed_cavity and resample(guidance.fixed_cavity, grid)
    sweep = sweep_view(fan, (given or fan.pools) if parameters.model_cavity else None)
    around = _around(fan, start, moving.grid, reach_mm)
    wide = reference.view(around, start, resample(fan.seen, around).array)
    if min(sweep.used.sum(), wide.used.sum()) < 1000 * _LEAST_ML:
        return _nothing_found(fan, sweep, fixed.grid)

    progress.step("Placing the sweep", 0.5)
    placing = place(sweep, wide, grid.to_index(around.origin), reach_mm, two_sweeps)
    to_lps = Affine(grid.axes, grid.origin)
    pose = start.after(to_lps.after(placing.pose).after(to_lps.inverse()))
    cavity = given or new_pools(fan, _was_fluid(fan, reference, pose, placing))

    progress.step("Finding the shift", 0.3)
    if parameters.model_cavity and not two_sweeps and fan.pools.array.any():
        sweep = sweep_view(fan, cavity)  # A ventricle is anatomy.
    near = reference.view(grid.padded(_BEND_MARGIN), pose, np.pad(sweep.used, _BEND_MARGIN))
    bend_to = bend_to_sweep if two_sweeps else partial(bend_to_scan, bright_sulci=placing.bright_sulci)
    steps, agreement = bend_to(sweep, near, _BEND_MARGIN, parameters.stiffness)
    nodes = Grid(steps.grid.shape, grid.origin, grid.axes @ steps.grid.axes)
    bend = Image(steps.array @ grid.axes.T.astype(np.float32), nodes)

    progress.step("Estimating the error", 0.12)
    shift = faded(pose, bend, fan.seen)
    compared = sweep.used & resample(reference.used, grid, pose, bend).array
    if not compared.any():
        return _nothing_found(fan, sweep, fixed.grid)
    radius = radius_everywhere(Image(_radius(agreement, placing, two_sweeps), grid), compared, shift, fixed.grid)
    middle = fan.seen.filled_centre_lps
    result = Result(
        pose=Affine.identity(3),
        shift=shift,
        uncertainty=radius,
        uncertainty_meaning=MEANING,
        observed=fan.seen,
        outputs=[_outline(fan)],
        measures={
            "rigid_correction_mm": float(np.linalg.norm(pose(middle) - middle)),
            "rigid_correction_degrees": pose.turn_degrees,
            "largest_bend_mm": float(np.linalg.norm(enlarge(bend, grid).array[compared], axis=1).max()),
            "sweep_clear_ml": float(sweep.used.sum()) / 1000,
            "sweep_compared_ml": float(compared.sum()) / 1000,
            "sweep_agreement": float(agreement[compared].mean()),
            "lead_in_sweep" if two_sweeps else "lead_in_scan": placing.lead,
        },
    )
    unmatched = Image((agreement < _RADIUS[two_sweeps][2] / 2).astype(np.float32), grid)
    outline = resample(cavity, fixed.grid) if cavity.array.any() else fixed.with_array(np.zeros(fixed.grid.shape, bool))
    return with_resection(_honoured(result, guidance), outline, unmatched, guidance.moving_tumour, moving.grid)


def _start(fan: Fan, guidance: Guidance) -> Affine:
    """The navigator's alignment, moved as the user's landmarks or an earlier result say."""
    if guidance.landmarks:
        return Affine(np.eye(3), np.mean(guidance.landmarks.moving_lps - guidance.landmarks.fixed_lps, axis=0))
    if guidance.initial and fan.seen.array.any():
        middle = fan.seen.filled_centre_lps
        pose = guidance.initial.pose
        return Affine(pose.matrix, pose(carry(middle, guidance.initial.shift)) - pose.matrix @ middle)
    return Affine.identity(3)


def _around(fan: Fan, start: Affine, view: Grid, reach_mm: float) -> Grid:
    """The fan's grid, widened by the reach, as far as the earlier scan goes."""
    wide = fan.echo.grid.padded(reach_mm)
    return wide.cropped(wide.box_around(start.inverse()(view.corners), 2.0))


def _was_fluid(fan: Fan, reference: Reference, pose: Affine, placing: Placing) -> Array:
    if not fan.pools.array.any():
        return fan.pools.array
    if reference.pools:
        return resample(reference.pools, fan.pools.grid, pose).array
    scan = reference.view(fan.pools.grid, pose, fan.clear.array)
    return dilate(fan.pools.with_array(fluid_in(scan, placing.bright_sulci)), 1.5).array


def _radius(agreement: Array, placing: Placing, two_sweeps: bool) -> Array:
    """Where another place fits nearly as well, the radius reaches toward it."""
    least, most, good = _RADIUS[two_sweeps]
    doubt = np.clip((_CLEAR_LEAD - placing.lead) / (_CLEAR_LEAD - 1), 0, 1)
    return np.asarray(least + (most - least) * np.clip(1 - agreement / good, 0, 1) + doubt * placing.rival_mm, "f4")


def _honoured(result: Result, guidance: Guidance) -> Result:
    """Where the user's landmarks draw the shift away from what the scans say, the radius spans both."""
    if (pairs := guidance.landmarks) is None or result.uncertainty is None:
        return result
    shift, radius = honour(result.shift, result.pose, pairs), result.uncertainty
    drawn = resample(shift.with_array(np.linalg.norm(shift.array - result.shift.array, axis=-1)), radius.grid)
    concerns = landmark_concerns(result.shift, shift, result.pose, pairs)
    wider = radius.with_array(np.hypot(radius.array, drawn.array))
    return dataclasses.replace(result, shift=shift, uncertainty=wider, concerns=concerns)


def _outline(fan: Fan) -> SegmentationOutput:
    labels = Segmentation(fan.seen.with_array(fan.seen.array.astype(np.uint8)), (FAN,))
    return SegmentationOutput(name="fan", title="What the sweep shows", segmentation=labels)


def _nothing_found(fan: Fan, sweep: View, grid: Grid) -> Result:
    """The navigator's alignment, with nothing known of it. The verdict says why."""
    coarse = grid.with_spacing(np.maximum(4.0, grid.spacing))
    return Result(
        pose=Affine.identity(3),
        shift=zero_field(coarse),
        uncertainty=Image(np.full(coarse.shape, np.inf, np.float32), coarse),
        uncertainty_meaning=MEANING,
        observed=fan.seen,
        outputs=[_outline(fan)],
        measures={"sweep_clear_ml": float(sweep.used.sum()) / 1000, "sweep_compared_ml": 0.0},
    )
