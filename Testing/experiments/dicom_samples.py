"""Read every series in folders of real DICOM, and compare with the standard's equation and Debian's dcm2niix.

    python Testing/experiments/dicom_samples.py FOLDER ...

dcm2niix keeps a tilted or uneven series on other voxels, so the two are compared at the same places in the patient.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pydicom
from scipy import ndimage

from brainshift import InputError
from brainshift.io import dicom
from brainshift.io.dicom.series import series_in
from brainshift.io.notes import collected_notes


def agreement(ours, theirs):
    """The best correlation with any of their volumes, at their voxels, and how far their corners are from ours."""
    if theirs.get_data_dtype().names:
        return -1.0, np.inf
    volumes = theirs.get_fdata(dtype=np.float32).reshape(*(*theirs.shape, 1)[:3], -1)
    index = np.random.default_rng(0).integers(0, volumes.shape[:3], (20_000, 3))
    places = ours.grid.to_index(nibabel.affines.apply_affine(theirs.affine, index) * [-1, -1, 1])
    seen = ((places > -0.01) & (places < np.array(ours.grid.shape) - 0.99)).all(axis=1)
    if seen.mean() < 0.5:
        return -1.0, np.inf
    values = ndimage.map_coordinates(ours.array.astype(float), places[seen].T, order=1, mode="nearest")
    best = max(np.corrcoef(values, volume)[0, 1] for volume in volumes[tuple(index[seen].T)].T)
    return best, np.abs((places - np.round(places))[seen] * ours.grid.spacing).max()


def by_the_standard(ours, series):
    """The correlation with classic slices' own pixels, placed by the equation of DICOM PS3.3 C.7.6.2.1.1."""
    pairs = []
    for item in series.slices:
        file = pydicom.dcmread(item.path)
        if "ImagePositionPatient" not in file or (file.Rows, file.Columns) != item.shape:
            return np.nan
        index = np.random.default_rng(0).integers(0, item.shape, (500, 2))
        steps = np.reshape(file.ImageOrientationPatient, (2, 3))[::-1] * np.array(file.PixelSpacing)[:, None]
        places = ours.grid.to_index(np.array(file.ImagePositionPatient) + index @ steps)
        values = ndimage.map_coordinates(ours.array, places.T, float, order=1, mode="nearest")
        pairs.append([values, file.pixel_array[tuple(index.T)]])
    return np.corrcoef(np.hstack(pairs))[0, 1]


def main(folders):
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(
                ["dcm2niix", "-b", "n", "-f", "%s_", "-o", scratch, folder], capture_output=True, check=False
            )
            for series in series_in(Path(folder)):
                try:
                    with collected_notes() as notes:
                        ours = dicom.read_dicom(dicom.DicomSeries(folder, series.number), "The fixed scan")
                except InputError as error:
                    print(f"{folder} {series.number}: {error}")
                    continue
                print(f"{folder} {series.number} {ours.grid.shape}", *(note.message for note in notes))
                print(f"  by the standard's equation: correlation {by_the_standard(ours, series):.4f}")
                files = Path(scratch).glob(f"{series.number.partition('.')[0]}_*.nii")
                scores = {file.name: agreement(ours, nibabel.load(file)) for file in files}
                name = max(scores, key=scores.get, default=None)
                found = (
                    "{}: correlation {:.4f}, voxels apart by {:.3f} mm".format(name, *scores[name]) if name else "none"
                )
                print(f"  by dcm2niix, {found}")


if __name__ == "__main__":
    main(sys.argv[1:])
