"""Write the folders that test_format_1.py opens: python Testing/files/freeze_folders.py NEW_FOLDER

Run it once for each new format number. Folders that are committed are never written again.
"""

import dataclasses
import re
import shutil
import sys
from pathlib import Path

import numpy as np

import brainshift
from brainshift.core import outputs
from brainshift.core.result import Concern
from brainshift.core.sample import SAMPLE
from brainshift.io.nrrd import write_nrrd
from brainshift.io.scans import read_scan
from brainshift.numerics.filters import shrink
from brainshift.numerics.sampling import resample

COARSE_MM, PREPARED_MM = 12.0, 7.0
COARSE_FEM = {"mesh_size_mm": 40, "block_fraction": 0.1, "block_separation_voxels": 2}


def one_of_each(result):
    corners = np.array([[0.0, 0, 0], [10, 0, 0], [0, 10, 0], [0, 0, 10]])
    data = {"point_data": {"shift mm": np.arange(4.0)}, "cell_data": {"strain": np.array([0.5])}}
    return [
        outputs.VolumeOutput(name="map", title="Map", image=result.jsm, unit="mm", colour_range=(0, 1)),
        outputs.FieldOutput(name="level", title="Level", image=shrink(result.field, 3 * COARSE_MM)),
        outputs.SegmentationOutput(name="parts", title="Parts", segmentation=result.resection),
        outputs.PointsOutput(name="points", title="Points", points_lps=corners, labels=list("abcé"), frame="moving"),
        *(
            outputs.MeshOutput(name=f"mesh{n}", title="Mesh", points_lps=corners, cells=np.arange(n)[None], **data)
            for n in (1, 2, 3, 4)
        ),
        outputs.TableOutput(name="table", title="Table", columns=["level", "cc"], rows=[["=rigid", 0.5], ["fine", 1]]),
    ]


def main(folder):
    fixed, moving = (read_scan(SAMPLE / f"{name}.nii.gz") for name in ("fixed", "moving"))
    full = brainshift.register(fixed, moving, moving_tumour=SAMPLE / "moving_tumour.nii.gz")
    grid = shrink(fixed, COARSE_MM).grid
    smooth = {name: shrink(getattr(full, name), COARSE_MM) for name in ("fixed", "moving", "warped")}
    picked = {name: resample(getattr(full, name), grid, outside=None) for name in ("field", "inverse", "shift", "jsm")}
    picked |= {name: resample(getattr(full, name), grid, nearest=True) for name in ("brain", "uncertainty")}
    resection = dataclasses.replace(full.resection, labels=resample(full.resection.labels, grid, nearest=True))
    result = dataclasses.replace(full, **smooth, **picked, resection=resection, concerns=[Concern("Coarse.", "check")])
    brainshift.save_result(dataclasses.replace(result, outputs=one_of_each(result)), folder / "result")
    small = shrink(moving, PREPARED_MM)
    write_nrrd(folder / "moving.nrrd", small.with_array(np.rint(small.array).astype(np.int16)), compress=True)
    tumour = SAMPLE / "moving_tumour.nii.gz"
    brainshift.prepare(folder / "moving.nrrd", folder / "prepared", "fem", parameters=COARSE_FEM, moving_tumour=tumour)
    # Only to keep the repository small: the arrays are packed, and the report loses its pictures.
    with np.load(arrays := folder / "prepared" / "prepared.npz") as stored:
        model = dict(stored)
    np.savez_compressed(arrays, **model)
    report = folder / "result" / "report.html"
    report.write_text(re.sub(r"<img [^>]*>", "", report.read_text(encoding="utf-8")), encoding="utf-8")
    shutil.copy(SAMPLE / "NOTICE.txt", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
