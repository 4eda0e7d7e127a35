"""Surfaces and tracts, by the name of their file."""

from __future__ import annotations

from pathlib import Path

from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.io.plan import suffix_of
from brainshift.io.plan.legacy_vtk import read_legacy, write_legacy
from brainshift.io.plan.polydata import PolyData
from brainshift.io.plan.stl import read_stl, write_stl
from brainshift.io.plan.tracts import read_tracts, write_tracts
from brainshift.io.plan.xml_vtk import read_xml, write_xml
from brainshift.io.text import check_file

_READERS = {".vtk": read_legacy, ".vtp": read_xml, ".stl": read_stl, ".trk": read_tracts, ".tck": read_tracts}
_WRITERS = {".vtk": write_legacy, ".vtp": write_xml, ".stl": write_stl}


def read_polydata(path: Path) -> PolyData:
    name = f"The input {path}"
    check_file(path, name)
    try:
        mesh = _READERS[suffix_of(path)](path).checked()
    except Exception as error:  # A damaged file can trip a parser anywhere.
        ours = isinstance(error, ValueError) and str(error).startswith(("it ", "its "))
        raise InputError(f"{name} cannot be read: {error if ours else 'it is cut short or damaged'}.") from error
    if not len(mesh.points):
        raise InputError(f"{name} holds no points.")
    return mesh


def check_format(path: Path, mesh: PolyData) -> None:
    suffix, kinds = suffix_of(path), set(mesh.cells)
    if suffix == ".stl" and not (kinds and kinds <= {"Polys", "Strips"}):
        raise InputError(f"{path} can hold only a surface, and the input has lines or lone points; use .vtk or .vtp.")
    if suffix in (".trk", ".tck") and kinds != {"Lines"}:
        raise InputError(f"{path} can hold only tracts, and the input is not made of lines; use .vtk or .vtp.")


def write_polydata(path: Path, mesh: PolyData, scan: Grid) -> None:
    if writer := _WRITERS.get(suffix_of(path)):
        writer(path, mesh)
    else:
        write_tracts(path, mesh, scan)
