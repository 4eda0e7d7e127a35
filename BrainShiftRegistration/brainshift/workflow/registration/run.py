"""The one path from two scans to a result, which the command, scripts, batches and the panels all take."""

from __future__ import annotations

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from brainshift.anatomy.background import on_dark_ground
from brainshift.anatomy.hounsfield import in_hounsfield_units
from brainshift.core.errors import InputError
from brainshift.core.guidance import Guidance, Landmarks
from brainshift.core.image import Image
from brainshift.core.progress import Listener, Progress
from brainshift.core.result import Concern, Registration, Result
from brainshift.io.folders import check_destination
from brainshift.io.notes import collected_notes, warn_unless_ok, without_paths
from brainshift.io.prepared import prepared_method
from brainshift.io.results import SUMMARY, as_result
from brainshift.io.scans import Source
from brainshift.methods import DEFAULT_METHOD, find_method
from brainshift.numerics.kernels import concurrently, threads_limited
from brainshift.workflow.belonging import Belonging
from brainshift.workflow.registration.fields import finish
from brainshift.workflow.registration.inputs import (
    PathLike,
    Settings,
    anatomy_for,
    checksum,
    landmarks_for,
    mask_on,
    parameters_for,
    read_pair,
)
from brainshift.workflow.registration.kinds import kinds_for, stated_kind
from brainshift.workflow.registration.prepared_folder import open_prepared
from brainshift.workflow.registration.result_folder import save_result
from brainshift.workflow.registration.series import follow, previous_result, series_after

_GUIDANCE_NAMES = {
    "moving_tumour": "tumour mask",
    "fixed_cavity": "cavity mask",
    "landmarks": "landmarks",
    "initial": "initial result",
}


def register(
    fixed: Source,
    moving: Source,
    method: str | None = None,
    *,
    parameters: Settings = None,
    preset: str = "default",
    fixed_kind: str | None = None,
    moving_kind: str | None = None,
    moving_brain: Source | None = None,
    moving_tumour: Source | None = None,
    fixed_cavity: Source | None = None,
    landmarks: Landmarks | PathLike | None = None,
    coordinates: str | None = None,
    initial: Registration | PathLike | None = None,
    previous: Registration | PathLike | None = None,
    prepared: PathLike | None = None,
    allow_different_patients: bool = False,
    threads: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    compact: bool = False,
    progress: Listener | None = None,
) -> Registration:
    """Register the pre-operative scan `moving` to the current scan `fixed`. Read the result's `verdict` before use.

    Scans and masks are paths or SimpleITK images. `method` is by default that of `prepared`, or else "auto".
    `parameters` changes values of the `preset` by name. `coordinates` ("lps" or "ras") is for a landmark file that
    does not say which it holds. A kind ("mri", "ct" or "ultrasound") overrules what is told from the scan. With
    `output`, the result folder is written too, `compact` or full. `progress` is called with the stage and the
    fraction done. `previous` is the result for the scan before this one in the same operation.
    Bad input raises `InputError`.
    """
    chosen = find_method(method or (DEFAULT_METHOD if prepared is None else prepared_method(Path(prepared))))
    settings = parameters_for(chosen, preset, parameters)
    if initial is not None and previous is not None:
        raise InputError("Give an initial result or a previous one, not both.")
    if output is not None:
        check_destination(Path(output), SUMMARY, overwrite)
    steps = Progress(progress)
    with threads_limited(threads), collected_notes() as notes:
        steps.step("Reading the scans", 0.06)
        fixed_kind, moving_kind = stated_kind(fixed, fixed_kind), stated_kind(moving, moving_kind)
        stored = read_pair(fixed, moving, (fixed_kind, moving_kind))
        belonging = Belonging.of_scans({"fixed": fixed, "moving": moving}, allow_different_patients)
        belonging.check_masks(moving_brain, moving_tumour, fixed_cavity)
        # Methods see one axis order, so that the way a scan was saved cannot change the result.
        current, before = (scan.canonical() for scan in stored)
        kinds = kinds_for(chosen, current, before, fixed_kind, moving_kind)
        given: dict[str, Any] = {
            "moving_brain": mask_on(moving_brain, before, "brain mask"),
            "moving_tumour": mask_on(moving_tumour, before, "tumour mask"),
        }
        model = None
        if prepared is not None:
            ahead = open_prepared(Path(prepared), chosen, settings, before, given)
            given |= {name: given[name] or before.with_array(mask) for name, mask in ahead.masks.items()}
            model = ahead.model or None
            notes += ahead.concerns
        given["fixed_cavity"] = mask_on(fixed_cavity, current, "cavity mask")
        given["landmarks"] = None if landmarks is None else landmarks_for(landmarks, current, before, coordinates)
        given["initial"] = None if initial is None else _initial_result(initial, current, before)
        earlier = None if previous is None else previous_result(previous, current, before)
        if earlier:
            belonging.check_follows(earlier.identities)
        images = {"fixed": current, "moving": before} | {k: v for k, v in given.items() if isinstance(v, Image)}
        steps.step("Finding the brain", 0.04)
        checksums = dict(zip(images, concurrently(*(partial(checksum, it) for it in images.values())), strict=True))
        if kinds["fixed_kind"] != "ultrasound":
            given |= anatomy_for(before, kinds["moving_kind"], given["moving_brain"], given["moving_tumour"])
        guidance = Guidance(**given, **kinds, prepared=model)
        stage = steps.step("Registering", 0.72)

        def link(scan: Image, known: Guidance) -> Result:
            if known.fixed_kind != "ultrasound" and scan is not before:
                known = dataclasses.replace(known, **anatomy_for(scan, known.moving_kind, known.moving_brain, None))
            if known.fixed_kind == "ct":
                known = dataclasses.replace(known, fixed_hounsfield=in_hounsfield_units(current))
            seen = on_dark_ground(current, known.fixed_kind), on_dark_ground(scan, known.moving_kind)
            return chosen.implementation().register(*seen, settings, stage, known)

        result = follow(earlier, link, current.grid, before, guidance) if earlier else link(before, guidance)
        unused = [
            Concern(f"The method {chosen.name} makes no use of the {title} given.", code="unused_input")
            for name, title in _GUIDANCE_NAMES.items()
            if given[name] is not None and name not in chosen.takes
        ]
        noted = dict.fromkeys(
            without_paths(notes, (fixed, moving, moving_brain, moving_tumour, fixed_cavity, landmarks))
        )
        result = dataclasses.replace(result, concerns=[*noted, *result.concerns, *unused])
        record = {"method": chosen.name, "parameters": settings.as_dict(), "checksums": checksums} | kinds
        record["identities"] = dict(belonging.identities)
        finished = finish(result, *stored, guidance, steps, record | {"series": series_after(earlier)})
        if output is not None:
            steps.step("Writing the result", 1.0)
            save_result(finished, output, overwrite=overwrite, compact=compact)
        steps.step("Done", 0.0).update(1.0)
    warn_unless_ok(finished.concerns)
    return finished


def _initial_result(source: Registration | PathLike, fixed: Image, moving: Image) -> Registration:
    result = as_result(source)
    for role, scan in (("fixed", fixed), ("moving", moving)):
        if result.checksums[role] != checksum(scan) or not getattr(result, role).canonical().grid.matches(scan.grid):
            name = "" if source is result else f" {source}"
            raise InputError(f"The initial result{name} was made from another {role} scan.")
    return result
