"""Private: DICOM in and out. This file imports no DICOM library, so asking whether a path is DICOM costs nothing."""

from __future__ import annotations

import importlib.util
import os
from dataclasses import dataclass
from pathlib import Path

from brainshift.core.errors import InputError
from brainshift.core.image import Image

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class DicomSeries(os.PathLike[str]):
    """One series of a DICOM folder, by its number in the list of series, its UID or its description."""

    path: PathLike
    series: int | str

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return f"{self.path} (series {self.series})"


class SeveralSeries(InputError):
    """A folder holds more than one volume. `listing` has a line for each, which starts with its number."""

    def __init__(self, message: str, listing: str = "") -> None:
        super().__init__(f"{message}\n{listing}" if listing else message)
        self.listing = listing


def is_dicom(source: object) -> bool:
    """Whether a source can only be read as DICOM: a folder, or a file marked or named as DICOM."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    try:
        if isinstance(source, DicomSeries) or path.is_dir() or path.suffix.lower() in (".dcm", ".ima"):
            return path.exists()
        with path.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM"
    except (OSError, ValueError):
        return False


def require(purpose: str, *libraries: str) -> None:
    for library in libraries:
        if importlib.util.find_spec(library) is None:
            raise InputError(f"{purpose} needs {library}; install it with: pip install 'brainshift[dicom]'")


def read_dicom(source: PathLike, name: str) -> Image:
    """A series as a 3D image with orthogonal axes. `name` starts each message, as in 'The fixed scan a/b'."""
    require(f"{name} is read as DICOM, which", "pydicom")
    from brainshift.io.dicom.series import find_series
    from brainshift.io.dicom.volumes import read_volume

    return read_volume(find_series(source, name), name)


def series_to_choose(path: PathLike, name: str) -> str:
    """The list of a folder's series if it has several, and else nothing."""
    if os.fspath(path) and Path(path).is_dir() and importlib.util.find_spec("pydicom"):
        from brainshift.io.dicom.series import find_series

        try:
            find_series(path, name)
        except SeveralSeries as several:
            return several.listing
    return ""


def check_same_patient(fixed: object, moving: object) -> None:
    if not (isinstance(fixed, str | os.PathLike) and isinstance(moving, str | os.PathLike)):
        return
    if is_dicom(fixed) and is_dicom(moving):
        require(f"The fixed scan {fixed} is read as DICOM, which", "pydicom")
        from brainshift.io.dicom.series import find_series

        first, second = find_series(fixed, f"The fixed scan {fixed}"), find_series(moving, f"The moving scan {moving}")
        if first.patient_id != second.patient_id:
            raise InputError(
                f"The scans {fixed} and {moving} have different patient IDs; "
                "if they do show one patient, add --allow-different-patients."
            )
