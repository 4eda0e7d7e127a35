"""Compiling ahead of time, by registering a coarse copy of the sample."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.sample import SAMPLE
from brainshift.io.scans import read_scan
from brainshift.numerics.filters import shrink
from brainshift.workflow.registration import register


def rehearse(method: str, ndim: int, progress: Progress) -> None:
    """Run the whole path once, so that its kernels are in the cache on disk when the surgeon waits."""
    fixed, moving = (_small(read_scan(SAMPLE / f"{name}.nii.gz"), ndim) for name in ("fixed", "moving"))
    with tempfile.TemporaryDirectory(prefix="brainshift-") as folder:
        register(fixed, moving, method, output=Path(folder) / "result", progress=lambda _, done: progress.update(done))


def _small(scan: Image, ndim: int) -> Image:
    if ndim == 3:
        return shrink(scan, 2.5)
    middle = np.ascontiguousarray(scan.array[scan.grid.shape[0] * 3 // 5])
    return Image(middle, Grid.regular(middle.shape))
