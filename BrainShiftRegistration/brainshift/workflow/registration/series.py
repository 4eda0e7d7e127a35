"""A scan that follows another in one operation: it is registered to that one, and the two results are composed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array, Grid
from brainshift.core.guidance import Guidance, Landmarks
from brainshift.core.image import Image, moved
from brainshift.core.outputs import CAVITY, FieldOutput, SegmentationOutput
from brainshift.core.result import Concern, EarlierScan, Registration, Result
from brainshift.core.transform import Affine
from brainshift.io.notes import note
from brainshift.io.results import load_without_fields
from brainshift.numerics.fields import carry, followed_by, invert, unfold, whole_field
from brainshift.numerics.resection import NO_CAVITY, with_resection
from brainshift.numerics.sampling import resample
from brainshift.workflow.registration.inputs import PathLike, checksum
from brainshift.workflow.verdict.sweeps import doubt_of

# Registers the current scan to the one given.
Link = Callable[[Image, Guidance], Result]

# The kind of the current scan, and the kinds of earlier scan that it is registered to. A whole head cannot be
# registered to a fan, and a CT shows too little of the brain to stand between two other scans.
_CHAINED = {"mri": ("mri",), "ct": ("mri", "ct"), "ultrasound": ("mri", "ultrasound")}
_SAME_FRAME_MM = 3.0
_NO_NEW_CAVITY = Concern("Nothing was found to be removed since the previous scan.", code="no_cavity")
_MEANING = (
    "The radii of this scan and of those before it, added in quadrature as independent errors are. "
    "It is an estimate, not a guarantee."
)


def previous_result(source: Registration | PathLike, fixed: Image, moving: Image) -> Registration:
    """The result that `fixed` follows, once it is known to be of this operation and fit to build on."""
    result = source if isinstance(source, Registration) else load_without_fields(Path(source))
    name = "The previous result" + ("" if source is result else f" {source}")
    if result.checksums["moving"] != checksum(moving) or not result.moving.canonical().grid.matches(moving.grid):
        raise InputError(f"{name} was made from another moving scan; a series keeps one pre-operative scan.")
    if result.checksums["fixed"] == checksum(fixed):
        note("The fixed scan has the very voxels of the previous one, so it may have been given twice.")
    if result.verdict == "failed":
        raise InputError(f"{name} failed, so nothing can be built on it; give an earlier one, or none.")
    return result


def series_after(previous: Registration | None) -> tuple[EarlierScan, ...]:
    if previous is None:
        return ()
    return (*previous.series, EarlierScan(previous.checksums["fixed"], previous.fixed_kind, previous.verdict))


def follow(previous: Registration, link: Link, grid: Grid, moving: Image, guidance: Guidance) -> Result:
    """The result from the current scan, whose grid this is, to the pre-operative scan `moving`."""
    if previous.fixed_kind not in _CHAINED[guidance.fixed_kind]:
        return _direct(
            link(moving, guidance), previous, "The previous scan is of a kind that this one cannot be registered to"
        )
    if guidance.fixed_kind != "ultrasound":
        return _composed(_step(previous, link, guidance, Affine.identity(grid.ndim)), previous, grid, guidance)
    # After an MRI in theatre, the navigator may work in that scan's frame, or still in the pre-operative one.
    frames = [Affine.identity(3)]
    if np.linalg.norm(previous.pose(grid.corners) - grid.corners, axis=1).max() > _SAME_FRAME_MM:
        frames.append(previous.pose)
    steps = [_step(previous, link, guidance, frame) for frame in frames]
    step = min(steps, key=lambda it: (doubt_of(it.measures), it.measures.get("rigid_correction_mm", 0)))
    if doubt := doubt_of(step.measures):
        direct = link(moving, guidance)
        if doubt_of(direct.measures) <= doubt:
            return _direct(direct, previous, "This sweep has too little in common with the previous scan")
    return _composed(step, previous, grid, guidance)


def _direct(result: Result, previous: Registration, reason: str) -> Result:
    told = Concern(f"{reason}, so it was registered to the pre-operative scan.", code="series")
    return _removed_too(dataclasses.replace(result, concerns=[*result.concerns, told]), previous)


def _step(previous: Registration, link: Link, guidance: Guidance, frame: Affine) -> Result:
    """From the current scan to the previous one, starting with that one carried by `frame`."""
    scan, brain = (moved(image.canonical(), frame) for image in (previous.fixed, previous.brain))
    pairs = guidance.landmarks
    step = link(
        scan,
        Guidance(
            moving_brain=None if previous.fixed_kind == "ultrasound" else brain,
            fixed_cavity=guidance.fixed_cavity,
            landmarks=pairs and Landmarks(pairs.fixed_lps, frame(carry(pairs.moving_lps, _inverse(previous)))),
            fixed_kind=guidance.fixed_kind,
            moving_kind=previous.fixed_kind,
        ),
    )
    return dataclasses.replace(step, pose=frame.inverse().after(step.pose))


def _inverse(previous: Registration) -> Image:
    """A previous result is opened without its whole fields, which would double the memory."""
    return invert(previous.shift, previous.moving.grid.with_spacing(2.0), previous.pose)


def _composed(step: Result, previous: Registration, grid: Grid, guidance: Guidance) -> Result:
    lattice = _covering(step.shift.grid, step.pose.inverse()(previous.shift.grid.corners))
    to_previous = whole_field(step.pose, step.shift, lattice)
    onward = resample(previous.shift, lattice, shift=to_previous, outside=None)
    shift = unfold(followed_by(onward.with_array(to_previous.array + onward.array), step.pose.inverse()))
    doubts = [
        Concern(f"Earlier: {item.message.removeprefix('Earlier: ')}", item.verdict, code="earlier")
        for item in previous.concerns
        if item.verdict != "ok"
    ]
    result = Result(
        pose=previous.pose.after(step.pose),
        shift=shift,
        uncertainty=_radius(step, previous),
        uncertainty_meaning=_MEANING if step.uncertainty and previous.uncertainty else "",
        jsm=step.jsm,
        observed=step.observed,
        outputs=[item for item in step.outputs if item.frame == "fixed" and not isinstance(item, FieldOutput)],
        measures=step.measures,
        concerns=[*(_NO_NEW_CAVITY if item == NO_CAVITY else item for item in step.concerns), *doubts],
    )
    if not (step.resection or previous.resection):
        return result
    cavity = Image(_cavity(step, grid) | _cavity(previous, grid, step), grid)
    # Nothing here was compared with the pre-operative scan, so tumour beside the cavity stays unconfirmed.
    unconfirmed = Image(np.ones(lattice.shape, np.float32), lattice)
    moving_grid = previous.moving.canonical().grid
    return _removed_too(with_resection(result, cavity, unconfirmed, guidance.moving_tumour, moving_grid), previous)


def _covering(grid: Grid, points_lps: Array) -> Grid:
    """The grid, extended to hold the points."""
    index = grid.to_index(points_lps)
    low = np.minimum(np.floor(index.min(axis=0) + 0.01), 0)
    high = np.maximum(np.ceil(index.max(axis=0) - 0.01), np.array(grid.shape) - 1)
    return Grid(tuple(int(count) for count in high - low + 1), grid.to_lps(low), grid.axes)


def _radius(step: Result, previous: Registration) -> Image | None:
    if not (step.uncertainty and previous.uncertainty):
        return None
    # Past an earlier sweep's box, the step's own radius grows. Past an earlier scan's view, nothing is known.
    outside = None if previous.fixed_kind == "ultrasound" else np.inf
    before = resample(previous.uncertainty, step.uncertainty.grid, step.pose, step.shift, nearest=True, outside=outside)
    return before.with_array(np.hypot(before.array, step.uncertainty.array))


def _cavity(result: Result, grid: Grid, through: Result | None = None) -> Array:
    if result.resection is None or not (mask := result.resection.labels.array == CAVITY.label).any():
        return np.zeros(grid.shape, bool)
    pose, shift = (through.pose, through.shift) if through else (None, None)
    return resample(result.resection.labels.with_array(mask), grid, pose, shift).array


def _removed_too(result: Result, previous: Registration) -> Result:
    """What was removed stays removed, though its cavity has closed or is out of view."""
    now, before = (
        [it for it in each.outputs if isinstance(it, SegmentationOutput) and it.name == "removed"]
        for each in (result, previous)
    )
    if not (now and before):
        return result
    labels = now[0].segmentation.labels
    labels.array[resample(before[0].segmentation.labels, labels.grid, nearest=True).array > 0] = 1
    size = (
        {"removed_volume_ml": labels.filled_size / 1000}
        if labels.ndim == 3
        else {"removed_area_mm2": labels.filled_size}
    )
    return dataclasses.replace(result, measures=result.measures | size)
