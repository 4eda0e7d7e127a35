"""Writing a result for a navigator or another tool."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainshift.core.about import DISCLAIMER, VERSION
from brainshift.core.errors import InputError
from brainshift.core.image import Image
from brainshift.core.progress import Listener, Progress
from brainshift.core.result import VERDICTS, Concern, Registration, Verdict
from brainshift.io import dicom
from brainshift.io.fields import write_for_ants, write_for_slicer, write_h5
from brainshift.io.folders import check_destination, whole_folder
from brainshift.io.notes import collected_notes
from brainshift.io.results import as_result
from brainshift.io.scans import Source
from brainshift.numerics.kernels import concurrently, threads_limited
from brainshift.numerics.sampling import sample
from brainshift.numerics.similarity import correlation
from brainshift.workflow.carrying import Carrier
from brainshift.workflow.inputs import PathLike
from brainshift.workflow.plan import is_ct
from brainshift.workflow.updated import Updated, is_sheared, listed, refuse_failed, slice_grid, update

if TYPE_CHECKING:
    from brainshift.io.dicom.series import Series

FORMATS = ("image", "seg", "registration", "fields")
RECORD, RECORD_FORMAT = "export.json", 1
IMAGE_FOLDER, SEG_FILE, REGISTRATION_FILE = "image", "structures.dcm", "registration.dcm"
# The same voxels correlate fully; a copy that another program has resampled, nearly so.
_SAME_VOXELS, _SAME_SCAN = 0.999, 0.99


@dataclass(frozen=True, eq=False, kw_only=True)
class Exported:
    """`files` are relative to `folder`. `burnt` has the value of each structure that was burnt into the scan."""

    folder: Path
    files: Sequence[str]
    structures: Sequence[str]
    burnt: dict[str, float]
    concerns: Sequence[Concern]

    @property
    def verdict(self) -> Verdict:
        return _verdict(self.concerns)


def export(
    result: Registration | PathLike,
    output: PathLike,
    *,
    formats: Sequence[str] | None = None,
    fixed_dicom: PathLike | None = None,
    moving_dicom: PathLike | None = None,
    new_study: bool = False,
    structures: Sequence[Source] = (),
    burn: Sequence[str] = (),
    axial: bool = False,
    allow_failed: bool = False,
    allow_different_patients: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Exported:
    """Write a folder with any of the `formats` "image", "seg", "registration" (all DICOM) and "fields".

    By default, all that the other arguments allow. A result holds nothing of the patient, so DICOM output takes its
    patient, study and frame of reference from `fixed_dicom`, the current scan; or starts a `new_study`.
    "registration" needs `moving_dicom` too. `structures` are pre-operative segmentations or label maps, and `burn`
    names those to draw into the image, or is ["all"].
    """
    folder, steps, sources, names = Path(output), Progress(progress), listed(structures), list(map(str, listed(burn)))
    chosen = _formats(formats, fixed_dicom, moving_dicom, new_study)
    if "image" not in chosen and (sources or names or axial):
        raise InputError("--structures, --burn and --axial are for the DICOM image; give --fixed-dicom or --new-study.")
    check_destination(folder, RECORD, overwrite)
    with threads_limited(threads), collected_notes() as notes:
        steps.step("Reading the result", 0.1)
        result = as_result(result)
        refuse_failed(result.verdict, allow_failed, "exported")
        updated = fixed = moving = None
        if chosen != {"fields"}:
            dicom.require("DICOM output", "pydicom", "highdicom")
            if result.fixed.ndim != 3:
                raise InputError("A 2D result has no place in the patient, so only its fields can be exported.")
            if not allow_different_patients:
                dicom.check_same_patient(fixed_dicom, moving_dicom)
            fixed, moving = _series(fixed_dicom, result.fixed, "fixed"), _series(moving_dicom, result.moving, "moving")
        if "image" in chosen:
            steps.step("Updating the scan", 0.15)
            updated = update(result, sources, names, axial)
            if formats and "seg" in chosen and not updated.structures:
                raise InputError("There is no structure for a SEG: the result marks no cavity; give --structures.")
        concerns = [*result.concerns, *notes]
        with whole_folder(folder, RECORD, overwrite) as staging:
            if chosen != {"fields"}:
                steps.step("Writing DICOM", 0.3)
                _write_dicom(staging, chosen, result, updated, fixed, moving, _verdict(concerns))
            if "fields" in chosen:
                steps.step("Writing the fields", 1.0)
                _write_fields(staging, result)
            in_seg = updated.structures.items if updated and updated.structures and "seg" in chosen else ()
            done = Exported(
                folder=folder,
                files=sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()),
                structures=[item.name for item in in_seg],
                burnt=updated.burnt if updated else {},
                concerns=concerns,
            )
            _write_record(staging / RECORD, result, done)
        steps.step("Finishing", 1.0).update(1.0)
    return done


def _verdict(concerns: Sequence[Concern]) -> Verdict:
    return VERDICTS[max((VERDICTS.index(concern.verdict) for concern in concerns), default=0)]


def _formats(asked: Sequence[str] | None, fixed: PathLike | None, moving: PathLike | None, new_study: bool) -> set[str]:
    if fixed is not None and new_study:
        raise InputError("Give --fixed-dicom or --new-study, not both.")
    placed = fixed is not None or new_study
    allowed = {"fields", *["image", "seg"] * placed, *["registration"] * (moving is not None)}
    chosen = set(map(str, listed(asked))) if asked else allowed
    if unknown := chosen - set(FORMATS):
        raise InputError(f"There is no format {min(unknown)!r}; choose from {', '.join(FORMATS)}.")
    if chosen != {"fields"} and not placed:
        raise InputError(
            "DICOM output takes its patient and study from the current scan: give its DICOM folder with "
            "--fixed-dicom or, if it never was DICOM, add --new-study."
        )
    if chosen - allowed:
        raise InputError(
            "A DICOM registration names the pre-operative scan: give its DICOM folder with --moving-dicom."
        )
    # A SEG refers to the slices that it lies on.
    return chosen | {"image"} if "seg" in chosen else chosen


def _series(source: PathLike | None, scan: Image, role: str) -> Series | None:
    """The series, once it is known to be the result's scan: with another's frame of reference, all would be amiss."""
    if source is None:
        return None
    from brainshift.io.dicom.series import find_series

    name = f"The {role} scan {source}"
    if Path(source).exists() and not dicom.is_dicom(source):
        raise InputError(f"{name} is not DICOM.")
    series = find_series(source, name)
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "SOPClassUID", "SOPInstanceUID", "FrameOfReferenceUID"):
        if not series.header.get(keyword):
            raise InputError(f"{name} has no {keyword}, so nothing can be tied to it.")
    with collected_notes():  # How it is read is on record in the result.
        given = dicom.read_dicom(source, name).canonical()
    index = np.random.default_rng(0).integers(0, scan.grid.shape, (50_000, 3))
    values = sample(given, scan.grid.to_lps(index), outside=np.nan)
    seen = np.isfinite(values)
    needed = _SAME_VOXELS if given.grid.matches(scan.canonical().grid) else _SAME_SCAN
    if seen.mean() < 0.5 or not correlation(values[seen], scan.array[tuple(index[seen].T)]) >= needed:
        raise InputError(f"{name} is not the {role} scan of this result, or that scan was moved or filtered since.")
    return series


def _write_dicom(
    folder: Path,
    chosen: set[str],
    result: Registration,
    updated: Updated | None,
    fixed: Series | None,
    moving: Series | None,
    verdict: Verdict,
) -> None:
    from brainshift.io.dicom.deformation import write_deformation
    from brainshift.io.dicom.derived import UpdatedScan, write_series
    from brainshift.io.dicom.headers import quietly
    from brainshift.io.dicom.identity import Study
    from brainshift.io.dicom.segments import write_segments

    with quietly():
        study = Study.of(fixed, moving, verdict)
        if updated:
            before = result.moving.array
            legend = "; ".join(f"{name} = {value:g}" for name, value in updated.burnt.items())
            derivation = f"{DISCLAIMER} Pre-operative scan, deformed by brainshift {result.version} ({result.method})."
            scan = UpdatedScan(
                image=updated.scan,
                window=updated.window,
                whole=np.array_equal(before, np.round(before)) and updated.window[1] - updated.window[0] > 30,
                is_ct=moving.header.get("Modality") == "CT" if moving else is_ct(before),
                derivation=derivation + f" Burnt in: {' '.join(legend.split())}." * bool(legend),
            )
            slices = write_series(folder / IMAGE_FOLDER, scan, study)
            if "seg" in chosen and updated.structures:
                write_segments(folder / SEG_FILE, updated.structures, slices, study)
        if "registration" in chosen and moving:
            field = Carrier(result).field_on(slice_grid(result.fixed.grid, axial=False))
            write_deformation(folder / REGISTRATION_FILE, field, study, moving, fixed)


def _write_fields(folder: Path, result: Registration) -> None:
    fields = {}
    for name, carrier in (("field", Carrier(result)), ("inverse", Carrier(result, inverse=True))):
        # ITK reads only NIfTI files whose axes are at right angles.
        grid = carrier.target
        fields[name] = carrier.field_on(slice_grid(grid, axial=True) if grid.ndim == 3 and is_sheared(grid) else grid)

    def write_transforms() -> None:  # HDF5 is not safe in two threads.
        for name, field in fields.items():
            write_h5(folder / f"{name}.h5", field)

    writers = {"ants": write_for_ants, "slicer": write_for_slicer}
    jobs = [
        partial(write, folder / f"{name}_{tool}.nii.gz", fields[name])
        for name in fields
        for tool, write in writers.items()
    ]
    concurrently(write_transforms, *jobs)


def _write_record(path: Path, result: Registration, done: Exported) -> None:
    record = {
        "format": RECORD_FORMAT,
        "version": VERSION,
        "notice": DISCLAIMER,
        "method": result.method,
        "checksums": result.checksums,
        "verdict": done.verdict,
        "concerns": [{"message": concern.message, "verdict": concern.verdict} for concern in done.concerns],
        "structures": done.structures,
        "burnt": done.burnt,
        "files": done.files,
    }
    path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
