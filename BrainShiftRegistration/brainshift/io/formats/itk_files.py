"""What ITK reads best: NRRD, MetaImage, VTK, GIPL and MINC 2."""

from __future__ import annotations

import dataclasses
import locale
import math
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.io.formats.stored import Stored, check_size, note_no_orientation
from brainshift.io.formats.streams import check_length, first_bytes
from brainshift.io.itk_images import grid_of
from brainshift.io.text import check_file

# These ITK readers fill in what is missing from a short file. The figure is the least that a header takes.
_UNCHECKED = {"VTKImageIO": 100, "GiplImageIO": 256, "MRCImageIO": 1024}
_UNITS_MM = {"m": 1e3, "cm": 10.0, "um": 1e-3, "microns": 1e-3, "micron": 1e-3}
_quiet_lock = threading.Lock()


def read_with_itk(path: Path, name: str, reader_name: str = "") -> Stored:
    """`reader_name` is that of ITK's class for the format; by default ITK goes by the file's name."""
    text = first_bytes(path, name, 2**16).decode("latin-1").replace("\r\n", "\n").split("\n\n")[0]
    _check_header(path, text, name)
    reader = sitk.ImageFileReader()
    with _plain_path(path) as plain, _quiet(reader_name != "NrrdImageIO"), _locale_kept():
        reader_name = reader_name or reader.GetImageIOFromFileName(plain)
        if not reader_name:
            raise InputError(f"{name} is cut short, or is not the image that its name suggests.")
        reader.SetImageIO(reader_name)
        reader.SetFileName(plain)
        reader.ReadImageInformation()
        sizes = [*reader.GetSize(), reader.GetNumberOfComponents()]
        check_size(sizes, name)
        if reader_name in _UNCHECKED and "\nASCII" not in text:
            width = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
            table = re.search(r"LOOKUP_TABLE \w+\n", text)
            check_length(path, name, (table.end() if table else _UNCHECKED[reader_name]) + width * math.prod(sizes))
        stored = from_simpleitk(reader.Execute(), name)
    if reader_name in _UNCHECKED or (reader_name == "NrrdImageIO" and "\nspace directions" not in text):
        note_no_orientation(name, sizes, "its axes were taken to run left, posterior and superior, as in Slicer")
    scale = np.ones(stored.grid.ndim)
    if reader_name == "MINCImageIO":
        scale[:2] = -1  # MINC's world is RAS, which ITK 5 hands on as if it were LPS.
    if reader_name == "NrrdImageIO" and (unit := re.search(r'\nspace units: *"(\w+)"', text)):
        scale *= _UNITS_MM.get(unit[1].lower(), 1.0)
    grid = Grid(stored.grid.shape, scale * stored.grid.origin, scale[:, None] * stored.grid.axes)
    listed = re.search(r"\nkinds:.*list", text) is not None
    return dataclasses.replace(stored, grid=grid, colour=stored.colour and not listed)


def from_simpleitk(image: sitk.Image, name: str) -> Stored:
    components = image.GetNumberOfComponentsPerPixel()
    check_size([*image.GetSize(), components], name)
    grid, values = grid_of(image), sitk.GetArrayFromImage(image)
    later = max(grid.ndim - 3, 0)  # Time and other further axes come first in the array.
    shape = grid.shape[later:]
    values = np.moveaxis(values.reshape(math.prod(grid.shape[:later]), *shape, -1), 0, -2).reshape(*shape, -1)
    keys = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys() if _is_users(key)}
    colour = components in (3, 4) and values.dtype == np.uint8 and "Segment0_ID" not in keys and not later
    return Stored(values, Grid(shape, grid.origin[:3], grid.axes[:3, later:]), keys, colour)


def _is_users(key: str) -> bool:
    """A key-value pair of the file, and not one of the fields that ITK lists among them."""
    return key.isprintable() and not key.startswith(("ITK_", "NRRD_"))


def _check_header(path: Path, text: str, name: str) -> None:
    """ITK's own reading of a NRRD header would take an absurd size for damage, and names no missing file."""
    if sizes := re.search(r"^(?:sizes:|DimSize *=|DIMENSIONS)((?: +\d{1,30})+) *$", text, re.MULTILINE):
        check_size([int(size) for size in sizes[1].split()], name)
    data = re.search(r"^(?:data ?file:|ElementDataFile *=) *(.*?) *$", text, re.MULTILINE)
    if data and "%" not in data[1] and not data[1].upper().startswith(("LOCAL", "LIST")):
        file = os.fsdecode(data[1].encode("latin-1"))
        check_file(path.parent / file, f"{name} keeps its voxels in {file}, which")


@contextmanager
def _plain_path(path: Path) -> Iterator[str]:
    """SimpleITK aborts the process on a name that is not Unicode, as old archives have; it is given a link."""
    text = str(path)
    if text == text.encode(errors="replace").decode():
        yield text
        return
    with tempfile.TemporaryDirectory(prefix="brainshift-") as folder:
        link = Path(folder) / "link"
        if path.name == path.name.encode(errors="replace").decode():
            link.symlink_to(path.absolute().parent)
            yield str(link / path.name)
        else:
            link = link.with_suffix(path.suffix.encode("ascii", "ignore").decode())
            link.symlink_to(path.absolute())
            yield str(link)


@contextmanager
def _locale_kept() -> Iterator[None]:
    """ITK's VTK reader sets the whole process to the C locale, after which the caller's text files read as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        if locale.setlocale(locale.LC_ALL) != before:
            locale.setlocale(locale.LC_ALL, before)


@contextmanager
def _quiet(wanted: bool) -> Iterator[None]:
    """The C libraries print pages about a damaged file, which would bury our one sentence."""
    with ExitStack() as stack:
        if wanted:
            stack.enter_context(_quiet_lock)
            with suppress(OSError):  # A windowed program has no standard error.
                kept = os.dup(2)
                stack.callback(os.close, kept)
                stack.callback(os.dup2, kept, 2)
                os.dup2(stack.enter_context(Path(os.devnull).open("wb")).fileno(), 2)
        yield
