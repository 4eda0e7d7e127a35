"""TrackVis (.trk) and MRtrix (.tck) streamlines. nibabel hands both over in RAS millimetres."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import orientations, streamlines
from nibabel.streamlines.trk import MAX_NB_NAMED_PROPERTIES_PER_STREAMLINE, MAX_NB_NAMED_SCALARS_PER_POINT

from brainshift.core.about import DISCLAIMER
from brainshift.core.grid import Grid
from brainshift.io.notes import note
from brainshift.io.plan import signs_of
from brainshift.io.plan.images import nifti_affine
from brainshift.io.plan.polydata import Attribute, Cells, PolyData

_LONGEST_NAME = 18


def read_tracts(path: Path) -> PolyData:
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        stored: Any = streamlines.load(str(path))
    for doubt in map(str, (caught.message for caught in doubts)):
        if "vox_to_ras" in doubt:
            raise ValueError("its header has no vox_to_ras matrix, so its place in the patient is unknown")
        note(f"The tracts {path}: {doubt}")
    tracts = stored.tractogram
    offsets = np.cumsum([0, *map(len, tracts.streamlines)])
    return PolyData(
        np.reshape(tracts.streamlines.get_data(), (-1, 3)).astype(float),
        {"Lines": Cells(offsets, np.arange(offsets[-1]))},
        "ras",
        {name: Attribute(values.get_data()) for name, values in tracts.data_per_point.items()},
        {name: Attribute(np.asarray(values)) for name, values in tracts.data_per_streamline.items()},
    )


def write_tracts(path: Path, mesh: PolyData, scan: Grid) -> None:
    """A .trk file names the scan that it goes with, here the one whose space the tracts have been carried to."""
    lines = mesh.cells["Lines"]
    points_ras = (mesh.points * signs_of(mesh.system) * signs_of("ras")).astype(np.float32)
    tracts = streamlines.Tractogram(
        np.split(points_ras[lines.connectivity], lines.offsets[1:-1]), affine_to_rasmm=np.eye(4)
    )
    if path.suffix.lower() == ".tck":
        streamlines.TckFile(tracts, {"comments": DISCLAIMER}).save(str(path))
        return
    for name, attribute in _fitting(mesh.point_data, MAX_NB_NAMED_SCALARS_PER_POINT).items():
        tracts.data_per_point[name] = np.split(attribute.values[lines.connectivity], lines.offsets[1:-1])
    for name, attribute in _fitting(mesh.cell_data, MAX_NB_NAMED_PROPERTIES_PER_STREAMLINE).items():
        tracts.data_per_streamline[name] = attribute.values
    affine = nifti_affine(scan)
    header = {
        "voxel_to_rasmm": affine,
        "voxel_sizes": scan.spacing[::-1],
        "dimensions": scan.shape[::-1],
        "voxel_order": "".join(orientations.aff2axcodes(affine)),
        "reserved": DISCLAIMER.encode(),
    }
    streamlines.TrkFile(tracts, header).save(str(path))


def _fitting(data: dict[str, Attribute], most: int) -> dict[str, Attribute]:
    names = [name for name in data if name.isascii() and 0 < len(name) <= _LONGEST_NAME][:most]
    if left := [name for name in data if name not in names]:
        note(f"A .trk file holds {most} arrays with short, plain names, so these are left out: {', '.join(left)}.")
    return {name: data[name] for name in names}
