"""A method's meshes as binary legacy VTK files, which Slicer opens as models. The worker has no VTK to write them."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.grid import Array
from brainshift.core.outputs import MeshOutput
from brainshift.io.points import in_3d

_POLYDATA_CELLS = {1: "VERTICES", 2: "LINES", 3: "POLYGONS"}
_TETRAHEDRON = 10


def write_mesh(path: Path, mesh: MeshOutput) -> None:
    count, corners = mesh.cells.shape
    with path.open("wb") as stream:
        kind = "POLYDATA" if corners in _POLYDATA_CELLS else "UNSTRUCTURED_GRID"
        stream.write(f"# vtk DataFile Version 4.2\n{DISCLAIMER} SPACE=LPS\nBINARY\nDATASET {kind}\n".encode())
        _write_block(stream, f"POINTS {len(mesh.points_lps)} float", in_3d(mesh.points_lps), ">f4")
        cells = np.column_stack([np.full(count, corners), mesh.cells])
        _write_block(stream, f"{_POLYDATA_CELLS.get(corners, 'CELLS')} {count} {cells.size}", cells, ">i4")
        if corners not in _POLYDATA_CELLS:
            _write_block(stream, f"CELL_TYPES {count}", np.full(count, _TETRAHEDRON), ">i4")
        for place, size, arrays in (("CELL", count, mesh.cell_data), ("POINT", len(mesh.points_lps), mesh.point_data)):
            if arrays and size:
                stream.write(f"{place}_DATA {size}\nFIELD FieldData {len(arrays)}\n".encode())
                for name, values in arrays.items():
                    _write_block(
                        stream, f"{name.replace(' ', '%20')} {values.size // size} {size} float", values, ">f4"
                    )


def read_own_mesh(path: Path) -> tuple[Array, Array, dict[str, Array], dict[str, Array]]:
    """The points, cells, point data and cell data that `write_mesh` wrote."""
    data: dict[str, dict[str, Array]] = {"POINT_DATA": {}, "CELL_DATA": {}}
    with path.open("rb") as stream:
        words = [stream.readline() for _ in range(5)][-1].decode().split()
        points = _read_block(stream, 3 * int(words[1]), ">f4").reshape(-1, 3).astype(float)
        kind, count, size = stream.readline().decode().split()
        corners = {name: number for number, name in _POLYDATA_CELLS.items()}.get(kind, 4)
        cells = _read_block(stream, int(size), ">i4").reshape(int(count), corners + 1)[:, 1:].astype(np.int64)
        while words := stream.readline().decode().split():
            if words[0] == "CELL_TYPES":
                _read_block(stream, int(count), ">i4")
                continue
            for _ in range(int(stream.readline().split()[-1])):
                name, width, length, _type = stream.readline().decode().split()
                values = _read_block(stream, int(width) * int(length), ">f4").astype(np.float32)
                data[words[0]][name.replace("%20", " ")] = values if width == "1" else values.reshape(int(length), -1)
    return points, cells, data["POINT_DATA"], data["CELL_DATA"]


def _write_block(stream: BinaryIO, heading: str, values: Array, dtype: str) -> None:
    stream.write(heading.encode() + b"\n" + np.asarray(values).astype(dtype).tobytes() + b"\n")


def _read_block(stream: BinaryIO, count: int, dtype: str) -> Array:
    return np.frombuffer(stream.read(4 * count + 1), dtype, count)
