"""A small scan with known values and geometry, and ways to save it that owe nothing to our readers."""

import os
import subprocess
import sys
from functools import cache

import nibabel
import numpy as np
import pytest

from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.notes import collected_notes
from brainshift.io.nrrd import write_nrrd
from brainshift.io.scans import read_scan
from support.sample import small_scan

# Indexed (i, j, k). No two voxels are alike, and no flip or swap of the axes leaves it as it was.
VALUES = np.arange(5 * 6 * 7, dtype=np.int16).reshape(5, 6, 7)
TO_RAS = np.eye(4)
TO_RAS[:3, :3] = nibabel.eulerangles.euler2mat(0.2, -0.1, 0.3) * [20, 22, 25]
TO_RAS[:3, 3] = [-40, -75, -60]


def save_nifti(path, values=VALUES, to_ras=TO_RAS, kind=nibabel.Nifti1Image, **fields):
    """Header fields are patched into the file afterwards, since nibabel would put them right."""
    nibabel.save(kind(values, to_ras, dtype=values.dtype), path)
    if fields:
        data = path.read_bytes()
        header = np.frombuffer(data, kind.header_class.template_dtype, 1).copy()
        for field, value in fields.items():
            header[field] = value
        path.write_bytes(header.tobytes() + data[header.nbytes :])
    return path


def assert_same_scan(image, values=VALUES, to_ras=TO_RAS, atol_mm=1e-3):
    """Each voxel has the value that the original has at the same place in the patient."""
    points_ras = image.grid.points().reshape(-1, 3) * [-1, -1, 1]
    index = np.rint(nibabel.affines.apply_affine(np.linalg.inv(to_ras), points_ras)).astype(int)
    assert image.array.size == values.size
    np.testing.assert_allclose(nibabel.affines.apply_affine(to_ras, index), points_ras, atol=atol_mm, rtol=0)
    np.testing.assert_allclose(image.array.ravel(), values[tuple(index.T)], atol=0.01)


def read_noted(source, reader=read_scan, *arguments):
    with collected_notes() as notes:
        return reader(source, *arguments), notes


def refusal(path, reader=read_scan, *arguments):
    """The message, which must be one line that names the file."""
    with pytest.raises(InputError) as caught, collected_notes():
        reader(path, *arguments)
    message = str(caught.value)
    assert str(path).partition("#")[0] in message
    assert "\n" not in message
    return message.replace(str(path), "FILE")


@cache
def small_slice(name):
    """An axial slice of the sample through its tumour, in pixels of 2.5 mm."""
    scan = small_scan(name)
    values = np.ascontiguousarray(scan.array[scan.grid.shape[0] * 3 // 5])
    return Image(values, Grid.regular(values.shape, 2.5))


def save_slices(folder):
    for name in ("fixed", "moving"):
        write_nrrd(folder / f"{name}.nrrd", small_slice(name))
    return ["--fixed", str(folder / "fixed.nrrd"), "--moving", str(folder / "moving.nrrd")]


def python(code, *arguments, env=None, **options):
    """Start a script, which is bound by file permissions even if the tests run as root."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        # Root keeps only those powers, when it starts a program, that are left in its bounding set.
        drop = "import ctypes, os, sys; [ctypes.CDLL(None).prctl(24, power, 0, 0, 0) for power in (1, 2)]"
        command = [sys.executable, "-c", f"{drop}; os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"]
    else:
        command = [sys.executable]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {key: str(value) for key, value in (os.environ | (env or {})).items() if value is not None}
    return subprocess.Popen([*command, "-c", code, *map(str, arguments)], env=environment, **pipes, **options)


def finished(process):
    """The exit status, standard output and standard error."""
    out, err = process.communicate(timeout=900)
    return process.returncode, out, err


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
