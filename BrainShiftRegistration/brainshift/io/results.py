"""The result folder. Reading a full one needs only what Slicer bundles."""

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
from brainshift.core.identity import Identity
from brainshift.core.result import VERDICTS, Concern, EarlierScan, Registration
from brainshift.core.transform import Affine
from brainshift.io.compact import LEFT_OUT, restored, write_packed, write_rounded_up
from brainshift.io.folders import sweep
from brainshift.io.nrrd import read_nrrd, read_segmentation, write_nrrd, write_segmentation
from brainshift.io.outputs import read_output, write_output
from brainshift.io.text.decoding import read_json

# A full folder keeps format 1, which every release opens.
FORMAT, COMPACT_FORMAT = 1, 2
SUMMARY = "result.json"
_ALWAYS = ("field", "inverse", "warped", "shift", "fixed", "moving", "brain")
_SOMETIMES = ("uncertainty", "jsm")
_RESECTION, _OBSERVED = "resection.seg.nrrd", "observed.nrrd"


def image_writers(folder: Path, result: Registration, *, compact: bool = False) -> list[Callable[[], None]]:
    """One job for each large file, so that the caller can run them side by side."""
    jobs: list[Callable[[], None]] = []
    for name in (*_required(compact), *_SOMETIMES):
        if (image := getattr(result, name)) is not None:
            write = write_nrrd if not compact else write_rounded_up if name in _SOMETIMES else write_packed
            jobs.append(partial(write, folder / f"{name}.nrrd", image))
    if result.resection:
        jobs.append(partial(write_segmentation, folder / _RESECTION, result.resection))
    if result.observed:
        jobs.append(partial(write_nrrd, folder / _OBSERVED, result.observed, compress=True))
    return jobs


def write_summary(folder: Path, result: Registration, *, compact: bool = False) -> None:
    """result.json, the head pose and the method's own outputs."""
    write_pose(folder / "rigid.tfm", result.pose)
    summary = {
        "format": COMPACT_FORMAT if compact else FORMAT,
        "compact": compact,
        "version": result.version,
        "notice": DISCLAIMER,
        "method": result.method,
        "fixed_kind": result.fixed_kind,
        "moving_kind": result.moving_kind,
        "series": [vars(scan) for scan in result.series],
        "verdict": result.verdict,
        "warnings": result.warnings,
        "concerns": [{"message": concern.message, "verdict": concern.verdict} for concern in result.concerns],
        "findings": [_finding(concern) for concern in result.concerns],
        "parameters": result.parameters,
        "checksums": result.checksums,
        "identities": {role: identity.as_record() for role, identity in result.identities.items()},
        "timings": result.timings,
        "measures": {name: _number(value) for name, value in result.measures.items()},
        "uncertainty": result.uncertainty_meaning,
        "pose": {"matrix": result.pose.matrix.tolist(), "offset": result.pose.offset.tolist()},
        "largest_shift_lps": list(result.largest_shift_lps),
        "optional": [name for name in (*_SOMETIMES, "resection", "observed") if getattr(result, name) is not None],
        "outputs": [write_output(folder, output, compact=compact) for output in result.outputs],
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
    return read_record(Path(folder) / SUMMARY, "result folder", COMPACT_FORMAT)


def is_compact(folder: str | os.PathLike[str]) -> bool:
    return bool(read_summary(folder).get("compact"))


def is_complete(folder: Path) -> bool:
    """Whether no file of a result has been deleted since it was written."""
    summary = read_summary(folder)
    files = [
        _RESECTION if name == "resection" else f"{name}.nrrd"
        for name in (*_required(bool(summary.get("compact"))), *summary["optional"])
    ]
    files += ["rigid.tfm", "report.html", *(entry["file"] for entry in summary["outputs"])]
    return all((folder / file).is_file() for file in files)


def load_result(folder: str | os.PathLike[str]) -> Registration:
    """Open a result folder of this release or any earlier one."""
    return _load(folder, ())


def load_without_fields(folder: Path) -> Registration:
    """Private, for a viewer, which needs only the shift: `field` and `inverse`, half of the folder, may be None."""
    return _load(folder, ("field", "inverse"))


def _load(folder: str | os.PathLike[str], unread: tuple[str, ...]) -> Registration:
    summary = read_summary(folder)
    try:
        return _loaded(Path(folder), summary, unread)
    except InputError:
        raise
    except (KeyError, IndexError, OSError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The result folder {folder} is damaged ({type(error).__name__}: {error}).") from error


def as_result(result: Registration | str | os.PathLike[str]) -> Registration:
    return result if isinstance(result, Registration) else load_result(result)


def _required(compact: bool) -> list[str]:
    return [name for name in _ALWAYS if not (compact and name in LEFT_OUT)]


def _loaded(folder: Path, summary: dict[str, Any], unread: tuple[str, ...]) -> Registration:
    compact = bool(summary.get("compact"))
    names = [*_required(compact), *(name for name in _SOMETIMES if name in summary["optional"])]
    images: dict[str, Any] = dict.fromkeys(unread)
    images |= {name: read_nrrd(folder / f"{name}.nrrd")[0] for name in names if name not in unread}
    images["brain"] = images["brain"].with_array(images["brain"].array > 0)
    pose = Affine(np.array(summary["pose"]["matrix"], float), np.array(summary["pose"]["offset"], float))
    images |= restored(folder, pose, images) if compact else {}
    if "observed" in summary["optional"]:
        observed = read_nrrd(folder / _OBSERVED)[0]
        images["observed"] = observed.with_array(observed.array > 0)
    concerns = _concerns(summary)
    # The verdict as it stands in the file is the one that people have read.
    if VERDICTS.index(summary["verdict"]) > max((VERDICTS.index(item.verdict) for item in concerns), default=0):
        concerns.append(Concern(f"{SUMMARY} marks this result as {summary['verdict']}.", summary["verdict"]))
    return Registration(
        pose=pose,
        identities={role: Identity.from_record(item) for role, item in summary.get("identities", {}).items()},
        resection=read_segmentation(folder / _RESECTION) if "resection" in summary["optional"] else None,
        uncertainty_meaning=summary["uncertainty"],
        outputs=[read_output(folder, entry, images["fixed"].ndim) for entry in summary["outputs"]],
        measures={name: math.nan if value is None else value for name, value in summary["measures"].items()},
        concerns=concerns,
        largest_shift_lps=tuple(summary["largest_shift_lps"]),
        **{key: summary[key] for key in ("method", "parameters", "checksums", "timings", "version")},
        series=tuple(EarlierScan(**scan) for scan in summary.get("series", ())),
        **{key: summary.get(key, "mri") for key in ("fixed_kind", "moving_kind")},
        **images,
    )


def _finding(concern: Concern) -> dict[str, Any]:
    place = {} if concern.at_lps is None else {"at_lps": list(concern.at_lps)}
    return {"code": concern.code, "verdict": concern.verdict, "text": concern.message} | place


def _concerns(summary: dict[str, Any]) -> list[Concern]:
    """Every release writes "concerns". Codes and places are in "findings", where a folder has those."""
    findings = {entry["text"]: entry for entry in summary.get("findings", ())}
    concerns = []
    for entry in summary["concerns"]:
        finding = findings.get(entry["message"], {})
        place = tuple(map(float, finding.get("at_lps", ()))) or None
        concerns.append(Concern(entry["message"], entry["verdict"], code=finding.get("code", "other"), at_lps=place))
    return concerns


def _number(value: float) -> float | int | None:
    if isinstance(value, int | np.integer):
        return int(value)
    return float(f"{value:.6g}") if math.isfinite(value) else None
