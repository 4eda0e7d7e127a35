"""Sending a result to the one address that the user names."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.errors import InputError
from brainshift.core.progress import Listener, Progress
from brainshift.core.result import VERDICTS, Concern, Registration
from brainshift.io.dicom import require
from brainshift.io.network import Address
from brainshift.io.notes import collected_notes
from brainshift.io.plan.point_lists import FLAGS
from brainshift.io.results import as_result, read_record
from brainshift.io.scans import Source
from brainshift.numerics.kernels import threads_limited
from brainshift.workflow import exporting
from brainshift.workflow.carrying import Carrier
from brainshift.workflow.inputs import PathLike
from brainshift.workflow.plan import push_points
from brainshift.workflow.updated import Updated, listed, refuse_failed, update

if TYPE_CHECKING:
    from brainshift.io.openigtlink import Message

_PARTS = {
    "the updated scan": f"{exporting.IMAGE_FOLDER}/",
    "the structures": exporting.SEG_FILE,
    "the registration": exporting.REGISTRATION_FILE,
}
_LONGEST_WAIT_S = 86_400


@dataclass(frozen=True, eq=False, kw_only=True)
class Sent:
    """`delivered` says in words what the receiver took. `concerns` are the result's and this run's."""

    delivered: Sequence[str]
    concerns: Sequence[Concern]


def send(
    result: Registration | PathLike,
    *,
    dicom: str | None = None,
    igtl: str | None = None,
    called_ae: str | None = None,
    calling_ae: str = "BRAINSHIFT",
    formats: Sequence[str] | None = None,
    fixed_dicom: PathLike | None = None,
    moving_dicom: PathLike | None = None,
    new_study: bool = False,
    structures: Sequence[Source] = (),
    points: Sequence[PathLike] = (),
    coordinates: str | None = None,
    burn: Sequence[str] = (),
    axial: bool = False,
    timeout_s: float = 30.0,
    allow_failed: bool = False,
    allow_different_patients: bool = False,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Sent:
    """Send to "HOST:PORT", given as `dicom` (C-STORE to the AE title `called_ae`) or as `igtl` (OpenIGTLink).

    For DICOM, `result` may be a folder that `export` wrote; else it is exported first, by the arguments of the same
    names. `points` are pre-operative point lists, for OpenIGTLink. If less than all arrives, a `BrainShiftError`
    says what did.
    """
    if (dicom is None) == (igtl is None):
        raise InputError("Name the receiver with either --dicom HOST:PORT or --igtl HOST:PORT; there is no default.")
    address, steps = Address.parse(dicom or igtl or ""), Progress(progress)
    if not (math.isfinite(timeout_s) and 0 < timeout_s <= _LONGEST_WAIT_S):
        raise InputError(f"The time-out must be above 0 and at most {_LONGEST_WAIT_S} seconds, not {timeout_s:g}.")
    exported = (
        None if isinstance(result, Registration) or not Path(result, exporting.RECORD).is_file() else Path(result)
    )
    for_dicom = {
        "--format": formats,
        "--fixed-dicom": fixed_dicom,
        "--moving-dicom": moving_dicom,
        "--new-study": new_study,
    }
    with threads_limited(threads), collected_notes() as notes, ExitStack() as stack:
        if igtl is not None:
            _refuse_options(for_dicom | {"--called-ae": called_ae}, "is for DICOM, not OpenIGTLink")
            if exported:
                raise InputError(f"{exported} is an export; OpenIGTLink is sent from the result folder.")
            require("OpenIGTLink", "pyigtl")
            from brainshift.io.openigtlink import transmit

            steps.step("Updating the scan", 0.4)
            result = as_result(result)
            refuse_failed(result.verdict, allow_failed, "sent")
            if result.fixed.ndim != 3:
                raise InputError("A 2D result has no place in the patient, so it cannot be sent.")
            updated = update(result, listed(structures), list(map(str, listed(burn))), axial)
            messages = _messages(result, updated, list(map(str, listed(points))), coordinates)
            delivered = transmit(messages, address, timeout_s, steps.step("Sending", 1.0).update)
            return Sent(delivered=delivered, concerns=[*result.concerns, *notes])
        _refuse_options({"--points": points}, "is for OpenIGTLink, not DICOM")
        require("Sending DICOM", "pynetdicom")
        from brainshift.io.dicom.storage import check_title, store

        if called_ae is None:
            raise InputError("Give the receiver's AE title with --called-ae.")
        check_title(called_ae, "--called-ae")
        check_title(calling_ae, "--calling-ae")
        if formats and "fields" in formats:
            raise InputError("The format fields is not DICOM, so it cannot be sent.")
        if exported:
            shaping = {"--structures": structures, "--burn": burn, "--axial": axial}
            _refuse_options(for_dicom | shaping, f"cannot change {exported}, which is exported already")
        else:
            steps.step("Exporting", 0.4)
            result = as_result(result)
            refuse_failed(result.verdict, allow_failed, "sent")
            usual = [
                "image",
                *["seg"] * bool(structures or _has_cavity(result)),
                *["registration"] * bool(moving_dicom),
            ]
            exported = exporting.export(
                result,
                Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="brainshift-"))) / "export",
                formats=formats or usual,
                fixed_dicom=fixed_dicom,
                moving_dicom=moving_dicom,
                new_study=new_study,
                structures=structures,
                burn=burn,
                axial=axial,
                allow_failed=allow_failed,
                allow_different_patients=allow_different_patients,
                threads=threads,
            ).folder
        parts, concerns = _open_export(exported, allow_failed)
        delivered = store(parts, address, called_ae, calling_ae, timeout_s, steps.step("Sending", 1.0).update)
        return Sent(delivered=delivered, concerns=[*concerns, *notes])


def _refuse_options(options: dict[str, object], cause: str) -> None:
    for option, value in options.items():
        if value:
            raise InputError(f"{option} {cause}.")


def _has_cavity(result: Registration) -> bool:
    return bool(result.resection and result.resection.labels.array.any())


def _open_export(folder: Path, allow_failed: bool) -> tuple[dict[str, list[Path]], list[Concern]]:
    """Only the files that the export lists, whatever else has been put into its folder."""
    record = read_record(folder / exporting.RECORD, "folder that export wrote", exporting.RECORD_FORMAT)
    try:
        concerns = [
            Concern(entry["message"], VERDICTS[VERDICTS.index(entry["verdict"])]) for entry in record["concerns"]
        ]
        files = [file for file in record["files"] if ".." not in file]
        parts = {name: [folder / file for file in files if file.startswith(start)] for name, start in _PARTS.items()}
        verdicts = [record["verdict"], *(concern.verdict for concern in concerns)]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / exporting.RECORD} is damaged; export again.") from error
    for verdict in verdicts:
        refuse_failed(verdict, allow_failed, "sent")
    if not any(parts.values()):
        raise InputError(f"{folder} holds no DICOM; export with --fixed-dicom.")
    return {name: paths for name, paths in parts.items() if paths}, concerns


def _messages(result: Registration, updated: Updated, points: list[str], coordinates: str | None) -> list[Message]:
    from brainshift.io.openigtlink import image_message, point_message, text_message

    # The device name is all that some receivers show. It has room for 20 characters.
    mark = "Research" if result.verdict == "ok" else result.verdict.upper()
    messages = [image_message("the updated scan", f"{mark}_Scan", updated.scan)]
    lines = [DISCLAIMER, f"Verdict: {result.verdict}."]
    lines += [f"Burnt in: {name} = {value:g}" for name, value in updated.burnt.items()]
    if structures := updated.structures:
        for count, labels in enumerate(structures.packed(), 1):
            device = f"{mark}_Labels{count}"
            messages.append(image_message(f"label map {count}", device, updated.scan.with_array(labels)))
            lines += [
                f"{device} {label} = {structures.items[label - 1].name}" for label in np.unique(labels[labels > 0])
            ]
    for count, path in enumerate(points, 1):
        given, carried = push_points(Carrier(result), Path(path), coordinates)
        device, names, flags = f"{mark}_Points{count}", given.points.labels, [FLAGS[code] for code in carried.flags]
        messages.append(point_message(f"point list {count}", device, carried.points_lps, names, flags))
        lines += [f"{device} {name}: {remark}" for name, remark in zip(names, carried.remarks(), strict=True)]
    return [text_message("the notice", f"{mark}_Notice", "\n".join(lines)), *messages]
