"""The worker's packages. They go in a private folder, since numba may need another numpy than Slicer's own."""

from __future__ import annotations

import hashlib
import platform
import shutil
import sys
from pathlib import Path

import slicer

from brainshift.core.errors import BrainShiftError, InputError
from brainshift.io.folders import whole_folder
from brainshift.scene.jobs import Order, Worker

REQUIREMENTS = Path(__file__).resolve().parents[2] / "Resources" / "requirements.txt"
_MARKER = "requirements.txt"
# Nothing is built from source: a theatre computer has no compiler.
_PIP_OPTIONS = ("--only-binary", ":all:", "--disable-pip-version-check", "--no-input")


def default_worker() -> Worker:
    """In the application, PythonSlicer with the private folder; elsewhere this interpreter, as pip set it up."""
    if not hasattr(slicer, "app"):
        return Worker()
    python = shutil.which("PythonSlicer")
    if python is None:
        raise BrainShiftError("PythonSlicer, the interpreter that comes with Slicer, is not on the path.")
    release = hashlib.sha256(REQUIREMENTS.read_bytes()).hexdigest()[:8]
    name = f"{sys.implementation.cache_tag}-{platform.machine()}-{release}"
    return Worker(python, Path(slicer.app.slicerUserSettingsFilePath).parent / "BrainShift" / name)


def installed(worker: Worker) -> bool:
    return worker.packages is None or (worker.packages / _MARKER).is_file()


def requirements() -> list[str]:
    return [line for line in REQUIREMENTS.read_text(encoding="utf-8").splitlines() if line and line[0] != "#"]


def install_order(folder: Path, packages: Path, wheels: Path | None) -> Order[Path]:
    """With `wheels`, nothing is asked of the network."""
    if wheels is not None and not any(wheels.glob("*.whl")):
        raise InputError(f"{wheels} holds no wheels (.whl files).")
    source = ["--no-index", "--find-links", str(wheels)] if wheels else []
    target = folder / "packages"

    def finish(_: list[str]) -> Path:
        shutil.copyfile(REQUIREMENTS, target / _MARKER)
        return deliver(target, packages, _MARKER, overwrite=True)

    return Order([["pip", "install", *_PIP_OPTIONS, *source, "--target", str(target), "-r", str(REQUIREMENTS)]], finish)


def download_order(folder: Path, destination: Path) -> Order[Path]:
    target = folder / "wheels"

    def finish(_: list[str]) -> Path:
        shutil.copyfile(REQUIREMENTS, target / _MARKER)
        return deliver(target, destination, _MARKER)

    return Order([["pip", "download", *_PIP_OPTIONS, "--dest", str(target), "-r", str(REQUIREMENTS)]], finish)


def deliver(source: Path, destination: Path, marker: str, overwrite: bool = False) -> Path:
    """Move what a job made out of its folder. Until then a cancel leaves nothing at the destination."""
    with whole_folder(destination, marker, overwrite) as staging:
        for entry in source.iterdir():
            shutil.move(entry, staging)
    return destination
