"""The one reader of scans and masks."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.core.image import Image

# A path, a SimpleITK image or an Image.
Source = str | os.PathLike[str] | Image | Any


def name_of(source: Source, role: str) -> str:
    """How a message refers to an input: 'The fixed scan a.nii'."""
    return f"The {role} {source}" if isinstance(source, str | os.PathLike) else f"The {role}"


def read_image(source: Source, role: str = "image") -> Image:
    """A 2D or 3D image with its own data type, in its stored axis order."""
    if isinstance(source, Image):
        return source
    name = name_of(source, role)
    if not isinstance(source, str | os.PathLike):
        from brainshift.io.itk_images import from_itk

        return from_itk(source)
    path = Path(source)
    if not path.exists():
        raise InputError(f"{name} does not exist.")
    try:
        if path.name.lower().endswith((".nii", ".nii.gz")):
            return _read_nifti(path)
        import SimpleITK as sitk

        from brainshift.io.itk_images import from_itk

        return from_itk(sitk.ReadImage(path))
    except Exception as error:
        raise InputError(f"{name} cannot be read: it is cut short, damaged or not an image.") from error


def read_scan(source: Source, role: str = "scan") -> Image:
    """A float32 scan with finite values that is not blank."""
    image = read_image(source, role)
    array = np.ascontiguousarray(image.array, np.float32)
    if image.array.dtype.kind == "f":
        array = np.nan_to_num(array, posinf=0, neginf=0)
    if array.min() == array.max():
        raise InputError(f"{name_of(source, role)} is blank.")
    return image.with_array(array)


def read_mask(source: Source, role: str = "mask") -> Image:
    """A bool mask on its own grid."""
    image = read_image(source, role)
    return image.with_array(image.array > 0)


def _read_nifti(path: Path) -> Image:
    import nibabel

    stored: Any = nibabel.load(path)
    array = np.asarray(stored.dataobj).T
    ndim = array.ndim
    lps = np.diag([-1.0, -1.0, 1.0, 1.0]) @ stored.affine
    return Image(array, Grid(array.shape, lps[:ndim, 3], lps[:ndim, :ndim][:, ::-1].copy()))
