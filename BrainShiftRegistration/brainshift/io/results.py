"""The result folder. Reading it needs only what Slicer bundles."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.errors import InputError
from brainshift.core.image import Image
from brainshift.core.result import VERDICTS, Concern, Registration
from brainshift.core.transform import Affine
from brainshift.io.folders import sweep
from brainshift.io.nrrd import read_nrrd, read_segmentation, write_nrrd, write_segmentation
from brainshift.io.outputs import read_output, write_output
from brainshift.io.text import read_json

FORMAT = 1
SUMMARY = "result.json"
_ALWAYS = ("field", "inverse", "warped", "shift", "fixed", "moving")
_SOMETIMES = ("uncertainty", "jsm")
_RESECTION = "resection.seg.nrrd"


def image_writers(folder: Path, result: Registration) -> list[Callable[[], None]]:
    """One job for each large file, so that the caller can run them side by side."""
    images: dict[str, Image | None] = {name: getattr(result, name) for name in _ALWAYS + _SOMETIMES}
    jobs: list[Callable[[], None]] = [
        partial(write_nrrd, folder / f"{name}.nrrd", image) for name, image in images.items() if image is not None
    ]
    jobs.append(partial(write_nrrd, folder / "brain.nrrd", result.brain))
    if result.resection:
        jobs.append(partial(write_segmentation, folder / _RESECTION, result.resection))
    return jobs


def write_summary(folder: Path, result: Registration) -> None:
    """result.json, the head pose and the method's own outputs."""
    write_pose(folder / "rigid.tfm", result.pose)
    summary = {
        "format": FORMAT,
        "version": result.version,
        "notice": DISCLAIMER,
        "method": result.method,
        "verdict": result.verdict,
        "warnings": result.warnings,
        "concerns": [{"message": concern.message, "verdict": concern.verdict} for concern in result.concerns],
        "parameters": result.parameters,
        "checksums": result.checksums,
        "timings": result.timings,
        "measures": {name: _number(value) for name, value in result.measures.items()},
        "uncertainty": result.uncertainty_meaning,
        "pose": {"matrix": result.pose.matrix.tolist(), "offset": result.pose.offset.tolist()},
        "largest_shift_lps": list(result.largest_shift_lps),
        "optional": [name for name in (*_SOMETIMES, "resection") if getattr(result, name) is not None],
        "outputs": [write_output(folder, output) for output in result.outputs],
    }
    (folder / SUMMARY).write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def write_pose(path: Path, pose: Affine) -> None:
    ndim = len(pose.offset)
    values = " ".join(repr(float(value)) for value in (*pose.matrix.ravel(), *pose.offset))
    lines = ["#Insight Transform File V1.0", "#Transform 0", f"Transform: AffineTransform_double_{ndim}_{ndim}"]
    lines += [f"Parameters: {values}", "FixedParameters:" + " 0" * ndim, ""]
    path.write_text("\n".join(lines), encoding="utf-8")


def read_record(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """The JSON file that heads one of our folders."""
    if not path.parent.exists():
        sweep(path.parent.absolute().parent)  # A kill while it was being replaced may have left it aside.
    if not path.is_file():
        cause = f"it holds no {path.name}" if path.parent.is_dir() else "there is no such folder"
        cause = "it is a file; give the folder that holds it" if path.parent.is_file() else cause
        raise InputError(f"{path.parent} is not a {what}: {cause}.")
    try:
        record: dict[str, Any] = read_json(path, "record")
        newer = record["format"] > newest_format
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cannot be read.") from error
    if newer:
        raise InputError(f"{path} has format {record['format']}, which needs a later release of brainshift.")
    return record


def read_summary(folder: str | os.PathLike[str]) -> dict[str, Any]:
    return read_record(Path(folder) / SUMMARY, "result folder", FORMAT)


def is_complete(folder: Path) -> bool:
    """Whether no file of a result has been deleted since it was written."""
    summary = read_summary(folder)
    files = [
        _RESECTION if name == "resection" else f"{name}.nrrd" for name in (*_ALWAYS, "brain", *summary["optional"])
    ]
    files += ["rigid.tfm", "report.html", *(entry["file"] for entry in summary["outputs"])]
    return all((folder / file).is_file() for file in files)


def load_result(folder: str | os.PathLike[str]) -> Registration:
    """Open a result folder of this release or any earlier one."""
    summary = read_summary(folder)
    try:
        return _loaded(Path(folder), summary)
    except InputError:
        raise
    except (KeyError, IndexError, OSError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The result folder {folder} is damaged ({type(error).__name__}: {error}).") from error


def as_result(result: Registration | str | os.PathLike[str]) -> Registration:
    return result if isinstance(result, Registration) else load_result(result)


def _loaded(folder: Path, summary: dict[str, Any]) -> Registration:
    names = [*_ALWAYS, "brain", *(name for name in _SOMETIMES if name in summary["optional"])]
    images: dict[str, Any] = {name: read_nrrd(folder / f"{name}.nrrd")[0] for name in names}
    images["brain"] = images["brain"].with_array(images["brain"].array > 0)
    concerns = [Concern(entry["message"], entry["verdict"]) for entry in summary["concerns"]]
    # The verdict as it stands in the file is the one that people have read.
    if VERDICTS.index(summary["verdict"]) > max((VERDICTS.index(item.verdict) for item in concerns), default=0):
        concerns.append(Concern(f"{SUMMARY} marks this result as {summary['verdict']}.", summary["verdict"]))
    return Registration(
        pose=Affine(np.array(summary["pose"]["matrix"], float), np.array(summary["pose"]["offset"], float)),
        resection=read_segmentation(folder / _RESECTION) if "resection" in summary["optional"] else None,
        uncertainty_meaning=summary["uncertainty"],
        outputs=[read_output(folder, entry, images["fixed"].ndim) for entry in summary["outputs"]],
        measures={name: math.nan if value is None else value for name, value in summary["measures"].items()},
        concerns=concerns,
        largest_shift_lps=tuple(summary["largest_shift_lps"]),
        **{key: summary[key] for key in ("method", "parameters", "checksums", "timings", "version")},
        **images,
    )


def _number(value: float) -> float | int | None:
    if isinstance(value, int | np.integer):
        return int(value)
    return float(f"{value:.6g}") if math.isfinite(value) else None
