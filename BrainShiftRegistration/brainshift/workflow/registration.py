"""The one path from two scans to a result, which the command, scripts, batches and the panels all take."""

from __future__ import annotations

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from brainshift.core.errors import InputError
from brainshift.core.guidance import Guidance, Landmarks
from brainshift.core.image import Image
from brainshift.core.progress import Listener, Progress
from brainshift.core.result import Concern, Registration
from brainshift.io.folders import check_destination
from brainshift.io.notes import collected_notes, without_paths
from brainshift.io.prepared import prepared_method
from brainshift.io.results import SUMMARY, as_result
from brainshift.io.scans import Source
from brainshift.methods import DEFAULT_METHOD, find_method
from brainshift.numerics.kernels import concurrently, threads_limited
from brainshift.workflow.finishing import finish
from brainshift.workflow.inputs import (
    PathLike,
    Settings,
    automatic_brain,
    checksum,
    landmarks_for,
    mask_on,
    parameters_for,
    read_pair,
)
from brainshift.workflow.preparation import open_prepared
from brainshift.workflow.saving import save_result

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
    moving_brain: Source | None = None,
    moving_tumour: Source | None = None,
    fixed_cavity: Source | None = None,
    landmarks: Landmarks | PathLike | None = None,
    coordinates: str | None = None,
    initial: Registration | PathLike | None = None,
    prepared: PathLike | None = None,
    allow_different_patients: bool = False,
    threads: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    progress: Listener | None = None,
) -> Registration:
    """Register the pre-operative scan `moving` to the current scan `fixed`. Read the result's `verdict` before use.

    Scans and masks are paths or SimpleITK images. `method` is by default that of `prepared`, or else "auto".
    `parameters` changes values of the `preset` by name. `coordinates` ("lps" or "ras") is for a landmark file that
    does not say which it holds. With `output`, the result folder is written too. `progress` is called with the stage
    and the fraction done. Bad input raises `InputError`.
    """
    chosen = find_method(method or (DEFAULT_METHOD if prepared is None else prepared_method(Path(prepared))))
    settings = parameters_for(chosen, preset, parameters)
    if output is not None:
        check_destination(Path(output), SUMMARY, overwrite)
    steps = Progress(progress)
    with threads_limited(threads), collected_notes() as notes:
        steps.step("Reading the scans", 0.06)
        stored = read_pair(fixed, moving, allow_different_patients)
        # Methods see one axis order, so that the way a scan was saved cannot change the result.
        current, before = (scan.canonical() for scan in stored)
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
        images = {"fixed": current, "moving": before} | {k: v for k, v in given.items() if isinstance(v, Image)}
        steps.step("Finding the brain", 0.04)
        checksums = dict(zip(images, concurrently(*(partial(checksum, it) for it in images.values())), strict=True))
        given["moving_brain"] = given["moving_brain"] or automatic_brain(before, given["moving_tumour"])
        guidance = Guidance(**given, prepared=model)
        result = chosen.implementation().register(current, before, settings, steps.step("Registering", 0.72), guidance)
        unused = [
            Concern(f"The method {chosen.name} makes no use of the {title} given.")
            for name, title in _GUIDANCE_NAMES.items()
            if given[name] is not None and name not in chosen.takes
        ]
        noted = dict.fromkeys(
            without_paths(notes, (fixed, moving, moving_brain, moving_tumour, fixed_cavity, landmarks))
        )
        result = dataclasses.replace(result, concerns=[*noted, *result.concerns, *unused])
        record = {"method": chosen.name, "parameters": settings.as_dict(), "checksums": checksums}
        finished = finish(result, *stored, guidance, steps, record)
        if output is not None:
            steps.step("Writing the result", 1.0)
            save_result(finished, output, overwrite=overwrite)
        steps.step("Done", 0.0).update(1.0)
    return finished


def _initial_result(source: Registration | PathLike, fixed: Image, moving: Image) -> Registration:
    result = as_result(source)
    for role, scan in (("fixed", fixed), ("moving", moving)):
        if result.checksums[role] != checksum(scan) or not getattr(result, role).canonical().grid.matches(scan.grid):
            name = "" if source is result else f" {source}"
            raise InputError(f"The initial result{name} was made from another {role} scan.")
    return result
