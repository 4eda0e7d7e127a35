"""Writing a carried scan or label map in the format that its name asks for."""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.io.formats.stored import RAS_TO_LPS
from brainshift.io.nrrd import write_nrrd
from brainshift.io.plan import suffix_of


def write_image(path: Path, image: Image) -> None:
    """A last axis beyond the grid's holds time points or components."""
    suffix = suffix_of(path)
    if suffix == ".nrrd":
        write_nrrd(path, image, compress=image.array.dtype.kind != "f")
    elif suffix == ".mha":
        import SimpleITK as sitk

        from brainshift.io.itk_images import to_itk

        stored = to_itk(image)
        stored.SetMetaData("Notice", DISCLAIMER)
        sitk.WriteImage(stored, str(path))
    else:
        write_nifti(path, columns_of(image), image.grid)


def columns_of(image: Image) -> Array:
    """The array indexed (i, j, k) or (i, j, k, channel), as NIfTI has it."""
    volume = image.array if image.ndim == 3 else image.array[None]
    return volume.swapaxes(0, 2)


def write_nifti(path: Path, columns: Array, grid: Grid, intent: int = 0) -> None:
    import nibabel

    affine = nifti_affine(grid)
    stored: Any = nibabel.Nifti1Image(columns, affine, dtype=columns.dtype)
    stored.set_sform(affine, "scanner")
    stored.set_qform(affine, "scanner")
    stored.header.set_xyzt_units("mm")
    stored.header["intent_code"] = intent
    stored.header["descrip"] = DISCLAIMER.encode()
    with path.open("wb") as stream:
        if path.suffix.lower() != ".gz":
            stored.to_stream(stream)
            return
        # Packing a field saves a tenth of its size, and takes longer than all the rest of an export.
        with gzip.GzipFile("", "wb", 0 if intent else 1, stream, mtime=0) as packed:
            stored.to_stream(packed)


def nifti_affine(grid: Grid) -> Array:
    """From (i, j, k) to RAS millimetres."""
    to_lps = np.eye(4)
    to_lps[: grid.ndim, : grid.ndim] = grid.axes[:, ::-1]
    to_lps[: grid.ndim, 3] = grid.origin
    return RAS_TO_LPS @ to_lps + 0.0
