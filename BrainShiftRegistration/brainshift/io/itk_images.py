"""Between SimpleITK's images and ours."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from brainshift.core.grid import Grid
from brainshift.core.image import Image


def grid_of(image: sitk.Image) -> Grid:
    ndim = image.GetDimension()
    axes = np.reshape(image.GetDirection(), (ndim, ndim)) * image.GetSpacing()
    return Grid(tuple(image.GetSize()[::-1]), np.array(image.GetOrigin()), axes[:, ::-1].copy())


def from_itk(image: sitk.Image) -> Image:
    return Image(sitk.GetArrayFromImage(image), grid_of(image))


def to_itk(image: Image) -> sitk.Image:
    array = image.array.view(np.uint8) if image.array.dtype == bool else image.array
    converted = sitk.GetImageFromArray(array, isVector=array.ndim > image.ndim)
    converted.SetOrigin(image.grid.origin.tolist())
    converted.SetSpacing(image.grid.spacing[::-1].tolist())
    converted.SetDirection((image.grid.axes / image.grid.spacing)[:, ::-1].ravel().tolist())
    return converted
