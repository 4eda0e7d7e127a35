"""What nibabel reads best: FreeSurfer's MGH, Analyze with SPM's matrix, AFNI, MINC and Philips PAR/REC."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.errors import InputError
from brainshift.io.formats.stored import RAS_TO_LPS, Stored, check_size, from_columns, note_no_orientation
from brainshift.io.formats.streams import check_length, first_bytes
from brainshift.io.notes import note
from brainshift.io.text import check_file

_MGH_HEADER = 284


def read_with_nibabel(path: Path, name: str) -> Stored:
    import nibabel

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="nibabel")
        if path.name.lower().endswith((".mgh", ".mgz", ".mgh.gz")):
            image = _mgh(path, name)
        else:
            check_length(path, name, 0)
            options = {"scaling": "fp"} if path.suffix.lower() in (".par", ".rec") else {}
            image = nibabel.load(path, mmap=False, **options)
        check_size(image.shape, name)
        data = Path(image.file_map["image"].filename or path)
        if data != path:
            check_file(data, f"{name} keeps its voxels in {data.name}, which")
            offset = int(getattr(image.dataobj, "offset", 0))
            check_length(data, name, offset + math.prod(image.shape) * image.get_data_dtype().itemsize)
        if isinstance(image, nibabel.AnalyzeImage) and not path.with_suffix(".mat").exists():
            note_no_orientation(name, image.shape, "its axes were taken to run left, anterior and superior, as in SPM")
        if isinstance(image, nibabel.parrec.PARRECImage):
            note(f"{name} is PAR/REC, whose position is known only roughly; prefer the scanner's DICOM.")
        return from_nibabel(image, name)


def from_nibabel(image: Any, name: str) -> Stored:
    check_size(image.shape, name)
    if image.affine is None:
        raise InputError(f"{name} has no affine, so its voxels cannot be placed.")
    values = np.asarray(image.dataobj)
    if values.dtype.names:
        colours = np.stack([values[part] for part in values.dtype.names], axis=-1)
        return from_columns(colours.reshape(*(*values.shape, 1)[:3], -1), RAS_TO_LPS @ image.affine, colour=True)
    return from_columns(values.astype(values.dtype.newbyteorder("="), copy=False), RAS_TO_LPS @ image.affine)


def _mgh(path: Path, name: str) -> Any:
    """Opened from its bytes, so that the name's case and a missing compression do not matter."""
    from nibabel.freesurfer.mghformat import MGHImage

    start = np.frombuffer(first_bytes(path, name, 24), ">i4")
    sizes, width = start[1:5].tolist(), {0: 1, 4: 2, 10: 2}.get(int(start[5]), 4)
    check_size(sizes, name)
    length = _MGH_HEADER + width * math.prod(sizes)
    check_length(path, name, length)
    return MGHImage.from_stream(io.BytesIO(first_bytes(path, name, length + 20)))
