"""Folders that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brainshift.core.errors import InputError


def check_destination(folder: Path, marker: str, overwrite: bool) -> None:
    """Refuse before the work starts. Only a folder that holds `marker`, and so is one of ours, is ever replaced."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not overwrite:
        raise InputError(f"{folder} exists already; choose another folder, or replace it with --overwrite.")
    if not (folder / marker).is_file():
        raise InputError(f"{folder} holds no {marker}, so it is not replaced; choose another folder.")


@contextmanager
def whole_folder(folder: Path, marker: str, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder to fill, which takes the place of `folder` if the block succeeds."""
    check_destination(folder, marker, overwrite)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=f".{folder.name}.partial-", dir=folder.parent))
    try:
        (staging / "new").mkdir()
        yield staging / "new"
        if folder.exists():
            os.rename(folder, staging / "old")  # noqa: PTH104
        (staging / "new").rename(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
