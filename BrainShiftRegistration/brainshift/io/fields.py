"""Displacement fields as ANTs and Slicer read them."""

from __future__ import annotations

import shutil
from pathlib import Path

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.plan import signs_of
from brainshift.io.plan.images import columns_of, write_nifti

_DISPLACEMENT_INTENT, _VECTOR_INTENT = 1006, 1007
_USER_BLOCK = 512
_SLAB_MM = 2.0


def write_for_ants(path: Path, field: Image) -> None:
    """ANTs takes the vectors of a NIfTI file with the intent 'vector' as LPS."""
    write_nifti(path, columns_of(field)[:, :, :, None], field.grid, _VECTOR_INTENT)


def write_for_slicer(path: Path, field: Image) -> None:
    """Slicer wants the intent 'displacement', whose vectors ITK takes as RAS, as NIfTI defines them."""
    field = _lifted(field)
    write_nifti(path, columns_of(field)[:, :, :, None] * signs_of("ras").astype("f4"), field.grid, _DISPLACEMENT_INTENT)


def write_h5(path: Path, field: Image) -> None:
    """An ITK transform file. HDF5 lets a file start with 512 bytes of any text, which carry the notice."""
    import SimpleITK as sitk

    from brainshift.io.itk_images import to_itk

    field, bare = _lifted(field), path.with_name(f"bare-{path.name}")
    sitk.WriteTransform(sitk.DisplacementFieldTransform(to_itk(field.with_array(field.array.astype(float)))), str(bare))
    with path.open("wb") as stream, bare.open("rb") as written:
        stream.write(f"{DISCLAIMER}\n".encode().ljust(_USER_BLOCK, b"\0"))
        shutil.copyfileobj(written, stream)
    bare.unlink()


def _lifted(field: Image) -> Image:
    """Slicer misreads a 2D field without a word, so a slice's field becomes a slab about S = 0."""
    if field.ndim == 3:
        return field
    axes = np.zeros((3, 3))
    axes[:2, 1:], axes[2, 0] = field.grid.axes, _SLAB_MM
    vectors = np.repeat(np.pad(field.array, [(0, 0), (0, 0), (0, 1)])[None], 3, axis=0)
    return Image(vectors, Grid(vectors.shape[:3], np.append(field.grid.origin, -_SLAB_MM), axes))
