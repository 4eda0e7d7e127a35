"""The one reader of scans and masks. What it has to assume becomes a note (`io.notes`); what it cannot, a refusal."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io import dicom
from brainshift.io.formats.detect import read_file
from brainshift.io.formats.geometry import flattened, sound
from brainshift.io.formats.masks import inside
from brainshift.io.formats.stored import Stored
from brainshift.io.formats.values import intensities, one_channel
from brainshift.io.notes import note
from brainshift.io.text import check_file

# A path, a SimpleITK image, a nibabel image or an Image.
Source = str | os.PathLike[str] | Image | Any

_S = TypeVar("_S")
_FEWEST_VOXELS = 4
# The widths that can be worked on, in 2D and 3D, and the least that a volume of a head is likely to have.
_WIDTHS_MM = {2: (0.5, 20_000), 3: (2, 2000)}
_LIKELY_WIDTH_MM = 30


def name_of(source: Source, role: str) -> str:
    """How a message refers to an input: 'The fixed scan a.nii'."""
    return f"The {role} {source}" if isinstance(source, str | os.PathLike) else f"The {role}"


def read_stored(source: Source, role: str = "image") -> Stored:
    """All the channels of an image, in its own data type and axis order. A file's single slice stays 3D."""
    name = name_of(source, role)
    if isinstance(source, Image):
        return Stored(source.array.reshape(*source.grid.shape, -1), source.grid)
    if isinstance(source, str | os.PathLike):
        return sound(_from_path(source, name, role), name)
    if hasattr(source, "GetPixelID"):
        from brainshift.io.formats.itk_files import from_simpleitk

        return sound(from_simpleitk(source, name), name)
    if hasattr(source, "dataobj"):
        from brainshift.io.formats.nibabel_files import from_nibabel

        return sound(from_nibabel(source, name), name)
    raise InputError(f"{name} must be a path, or a SimpleITK or nibabel image, not {type(source).__name__}.")


def read_image(source: Source, role: str = "image") -> Image:
    """A 2D or 3D image of one value a voxel, with its own data type, in its stored axis order."""
    name = name_of(source, role)
    stored = flattened(read_stored(source, role), name)
    return Image(np.ascontiguousarray(one_channel(stored, name)), stored.grid)


def read_scan(source: Source, role: str = "scan") -> Image:
    """A float32 scan with finite values that is not blank."""
    image, name = read_image(source, role), name_of(source, role)
    values = intensities(image.array, name)
    if min(image.grid.shape) < _FEWEST_VOXELS:
        shape = " × ".join(map(str, image.grid.shape[::-1]))
        raise InputError(f"{name} has only {shape} voxels; it needs {_FEWEST_VOXELS} along each axis, or one slice.")
    width_mm = float((image.grid.spacing * image.grid.shape).max())
    doubt = f"{name} is {width_mm:.4g} mm wide, which is no view of a head; is its voxel size not in millimetres?"
    if not _WIDTHS_MM[image.ndim][0] <= width_mm <= _WIDTHS_MM[image.ndim][1]:
        raise InputError(doubt)
    if image.ndim == 3 and width_mm < _LIKELY_WIDTH_MM:
        note(doubt, "check")
    return image.with_array(values)


def read_mask(source: Source, role: str = "mask", scan: Grid | None = None) -> Image:
    """A bool mask on its own grid. `labels.nii#1,2` and `plan.seg.nrrd#Tumour` choose a part of a file.

    For a 3D `scan`, a mask of one slice stays 3D. A picture of the shape of a 2D `scan` takes its pixel size.
    """
    file, choice = split_choice(source)
    name, stored = name_of(file, role), read_stored(file, role)
    if scan is None or scan.ndim == 2:
        stored = flattened(stored, name)
    grid = stored.grid
    if scan is not None and not stored.placed and grid.shape == scan.shape:
        pictured = Grid.regular(scan.shape, scan.spacing)
        grid = pictured if pictured.matches(scan) else grid
    return Image(inside(stored, name, role, choice), grid)


def split_choice(source: _S) -> tuple[_S | str, str]:
    """A mask's file, and what follows its '#'. A file that has '#' in its name comes first."""
    if isinstance(source, str | Path) and not os.path.lexists(source):
        text = str(source)
        for place in (place for place, letter in enumerate(text) if letter == "#"):
            if os.path.isfile(text[:place]):  # noqa: PTH113 - Path's would raise for a name that is too long.
                return text[:place], text[place + 1 :]
    return source, ""


def _from_path(source: str | os.PathLike[str], name: str, role: str) -> Stored:
    if not os.fspath(source):
        raise InputError(f"The name of the {role} is empty.")
    if not os.path.isdir(source):  # noqa: PTH112
        check_file(Path(source), name)
    if not dicom.is_dicom(source):
        return read_file(Path(source), name)
    image = dicom.read_dicom(source, name)
    return Stored(image.array.reshape(*image.grid.shape, -1), image.grid)
