"""All that can be done before surgery."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.parameters import Parameters
from brainshift.core.progress import Listener, Progress
from brainshift.io.folders import check_destination, whole_folder
from brainshift.io.notes import collected_notes, note, without_paths
from brainshift.io.prepared import RECORD, Prepared, read_prepared, write_prepared
from brainshift.io.scans import Source, read_scan
from brainshift.methods import DEFAULT_METHOD, Method, find_method
from brainshift.numerics.kernels import threads_limited
from brainshift.workflow.inputs import PathLike, Settings, automatic_brain, checksum, mask_on, parameters_for

_SAME_PLACE_MM = 0.01
_CORNERS = "scan_corners_lps"


def prepare(
    moving: Source,
    output: PathLike,
    method: str = DEFAULT_METHOD,
    *,
    parameters: Settings = None,
    preset: str = "default",
    moving_brain: Source | None = None,
    moving_tumour: Source | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Listener | None = None,
) -> Path:
    """Write a prepared folder for `register(prepared=...)`, and compile all that the method will run."""
    from brainshift.workflow.rehearsal import rehearse

    chosen, folder, steps = find_method(method), Path(output), Progress(progress)
    settings = parameters_for(chosen, preset, parameters)
    check_destination(folder, RECORD, overwrite)
    with threads_limited(threads):
        steps.step("Reading the scan", 0.05)
        scan = read_scan(moving, "moving scan").canonical()
        steps.step("Finding the brain", 0.05)
        with collected_notes() as notes:
            tumour = mask_on(moving_tumour, scan, "tumour mask")
            brain = mask_on(moving_brain, scan, "brain mask") or automatic_brain(scan, tumour)
        for concern in notes:
            note(concern.message, concern.verdict)
        model = {}
        if hasattr(chosen.implementation(), "prepare"):
            guidance = Guidance(moving_brain=brain, moving_tumour=tumour)
            model = chosen.implementation().prepare(scan, settings, steps.step("Building the model", 0.3), guidance)
        rehearse(chosen.name, scan.ndim, steps.step("Compiling", 1.0))
    masks = {"moving_brain": brain.array} | ({"moving_tumour": tumour.array} if tumour else {})
    used = {name: settings.as_dict()[name] for name in chosen.prepared_with}
    with whole_folder(folder, RECORD, overwrite) as staging:
        model, concerns = model | {_CORNERS: scan.grid.corners}, without_paths(notes, (moving_tumour, moving_brain))
        write_prepared(staging, Prepared(chosen.name, used, checksum(scan), masks, model, concerns))
    return folder


def open_prepared(
    folder: Path, method: Method, parameters: Parameters, moving: Image, masks: dict[str, Image | None]
) -> Prepared:
    """A prepared folder, once it is known to belong to this scan, method, parameters and masks."""
    prepared = read_prepared(folder)
    start = f"The prepared folder {folder} was made"
    if prepared.method != method.name:
        raise InputError(f"{start} for the method {prepared.method}, not {method.name}.")
    if prepared.moving_checksum != checksum(moving):
        raise InputError(f"{start} from another moving scan.")
    if np.abs(prepared.model.pop(_CORNERS) - moving.grid.corners).max() > _SAME_PLACE_MM:
        raise InputError(f"{start} when the moving scan had another position or spacing.")
    for name, value in prepared.parameters.items():
        if parameters.as_dict()[name] != value:
            raise InputError(f"{start} with {name}={value}; set the same, or run prepare again.")
    for name, mask in masks.items():
        if mask and prepared.model and not np.array_equal(mask.array, prepared.masks.get(name, ())):
            raise InputError(f"{start} without this {name.removeprefix('moving_')} mask; run prepare with it.")
    return prepared
