"""`brainshift export`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from brainshift.cli import options as shared
from brainshift.cli.standing import print_standing
from brainshift.cli.terminal import shown_progress
from brainshift.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    shared.add_output(parser, "the folder to write")
    add_contents(parser, ("image", "seg", "registration", "fields"))
    shared.add_running(parser)


def add_contents(parser: argparse.ArgumentParser, formats: tuple[str, ...]) -> None:
    """The options that `send` shares."""
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument("--format", choices=formats, help="default: all that the other options allow", **several)
    parser.add_argument(
        "--fixed-dicom", metavar="DIR", help="the current scan, for its patient, study and frame of reference"
    )
    shared.add_series(parser, "--fixed-series")
    parser.add_argument("--moving-dicom", metavar="DIR", help="the pre-operative scan, which a registration names")
    shared.add_series(parser, "--moving-series")
    parser.add_argument("--new-study", action="store_true", help="in place of --fixed-dicom, if the scan was not DICOM")
    parser.add_argument("--structures", metavar="FILE", help="pre-operative segmentations or label maps", **several)
    parser.add_argument("--burn", metavar="NAME", help="structures to draw into the image, or: all", **several)
    parser.add_argument("--axial", action="store_true", help="resample to axial slices with square pixels")
    parser.add_argument("--allow-failed", action="store_true", help="go on though the verdict is failed")
    shared.add_patient_override(parser)


def contents(options: argparse.Namespace) -> dict[str, Any]:
    passed = ("new_study", "structures", "burn", "axial", "allow_failed", "allow_different_patients", "threads")
    arguments = {name: getattr(options, name) for name in passed} | {"formats": options.format or None}
    for role in ("fixed", "moving"):
        path, series = getattr(options, f"{role}_dicom"), getattr(options, f"{role}_series")
        if path is None and series is not None:
            raise InputError(f"--{role}-series needs --{role}-dicom.")
        arguments[f"{role}_dicom"] = None if path is None else shared.chosen_series(path, series, f"{role} scan")
    return arguments


def run(options: argparse.Namespace) -> int:
    from brainshift.workflow.exporting import IMAGE_FOLDER, export

    arguments = contents(options)
    with shown_progress(options.progress) as progress:
        done = export(options.result, options.output, overwrite=options.overwrite, progress=progress, **arguments)
    slices = [file for file in done.files if file.startswith(f"{IMAGE_FOLDER}/")]
    written = [f"{IMAGE_FOLDER}/ ({len(slices)} slices)"] * bool(slices) + sorted(set(done.files) - set(slices))
    print(f"Exported to {done.folder}: {', '.join(written)}")
    if not any(file.endswith(".dcm") for file in done.files) and not options.format:
        print("  No DICOM was written; for that, add --fixed-dicom or --new-study.")
    if done.structures:
        print(f"  Structures: {', '.join(done.structures)}")
    for name, value in done.burnt.items():
        print(f"  Burnt in with the value {value:g}: {name}")
    return print_standing(done.concerns)
