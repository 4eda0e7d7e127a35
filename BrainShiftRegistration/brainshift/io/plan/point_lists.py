"""Point lists that keep all that their file held, and are written again with new positions."""

from __future__ import annotations

import copy
import csv
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.about import DISCLAIMER
from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.outputs import PointsOutput
from brainshift.io.plan import signs_of, suffix_of
from brainshift.io.points import PointList, in_3d, point_table, read_points, write_markups
from brainshift.io.tables import Table, write_table
from brainshift.io.text import read_json

FLAGS = ("", "removed", "out of view", "no match")
_FINDINGS = ("shift_mm", "uncertainty_mm", "flag", "notice")
_EARLIER_REMARK = re.compile(r" ?\[shift \d[^\]]*\]$")
_FCSV_DEFAULTS = {"id": "", "x": "", "y": "", "z": "", "ow": "0", "ox": "0", "oy": "0", "oz": "1", "vis": "1"}
_FCSV_DEFAULTS |= {"sel": "1", "lock": "0", "label": "", "desc": "", "associatedNodeID": ""}


@dataclass(frozen=True, eq=False)
class CarriedPoints:
    """Where points went, of shape (count, 3), and what is known of each.

    `shift_mm` leaves the head pose out. `uncertainty_mm` is NaN if the method gives none, and infinite where nothing
    is known. `flags` index ("", "removed", "out of view", "no match").
    """

    points_lps: Array
    shift_mm: Array
    uncertainty_mm: Array
    flags: Array

    def remarks(self) -> list[str]:
        remarks = []
        for shift, radius, flag in zip(self.shift_mm, self.uncertainty_mm, self.flags, strict=True):
            doubt = f"{radius:.1f} mm" if np.isfinite(radius) else "unknown"
            remarks.append(f"shift {shift:.1f} mm; uncertainty {doubt}" + (f"; {FLAGS[flag]}" if flag else ""))
        return remarks

    def findings(self) -> Iterator[list[object]]:
        for shift, radius, flag in zip(self.shift_mm.tolist(), self.uncertainty_mm.tolist(), self.flags, strict=True):
            yield [round(shift, 3), "" if np.isnan(radius) else round(radius, 3), FLAGS[flag], DISCLAIMER]


@dataclass(frozen=True, eq=False)
class PointFile:
    """A markups `document`, or else a `table` and its `columns` of coordinates."""

    points: PointList
    descriptions: list[str]
    document: Any = None
    table: Table | None = None
    columns: Sequence[int] = ()


def read_point_file(path: Path, coordinates: str | None) -> PointFile:
    points = read_points(path, coordinates)
    if path.suffix.lower() == ".json":
        document = read_json(path, "point list")
        placed = [point for markup in document["markups"] for point in _placed(markup)]
        if len(placed) != len(points.labels):
            raise InputError(f"The point list {path} has a positionStatus that Slicer does not write.")
        return PointFile(points, [str(point.get("description") or "") for point in placed], document)
    table, columns, _ = point_table(path, coordinates)
    return PointFile(points, table.texts(table.find("description", "desc")), table=table, columns=columns)


def write_point_file(path: Path, source: PointFile, carried: CarriedPoints, turn: Array) -> None:
    """In the input's own coordinate system. `turn` is the head's rotation in LPS, for whatever has an orientation."""
    descriptions = [
        f"{_EARLIER_REMARK.sub('', text)} [{remark}]".lstrip()
        for text, remark in zip(source.descriptions, carried.remarks(), strict=True)
    ]
    suffix = suffix_of(path)
    if suffix.endswith(".json"):
        _write_markups(path, source, carried.points_lps, descriptions, turn)
    elif suffix == ".fcsv":
        _write_fcsv(path, source, carried.points_lps, descriptions)
    elif source.table and any(source.table.columns) and "ow" not in source.table.columns:
        _write_like(path, source, source.table, carried)
    else:
        write_findings(path, source.points.labels, carried, source.points.system)


def write_findings(path: Path, labels: Sequence[str], carried: CarriedPoints, system: str = "lps") -> None:
    rows = zip(labels, _rounded(carried.points_lps, system), carried.findings(), strict=True)
    write_table(path, ["label", *system, *_FINDINGS], ([label, *point, *rest] for label, point, rest in rows))


def _write_like(path: Path, source: PointFile, table: Table, carried: CarriedPoints) -> None:
    """The user's own table. Its axes are renamed l, p, s or r, a, s, so that it says which it holds."""
    titles: list[str] = list(table.titles)
    rows: list[list[object]] = [[_cell(text) for text in row] for row in table.rows]
    for axis, column in enumerate(source.columns):
        titles[column] = source.points.system[axis]
        for row, point in zip(rows, _rounded(carried.points_lps, source.points.system), strict=True):
            row[column] = point[axis]
    stale = ("shift", "uncertainty", *_FINDINGS) if "notice" in table.columns else ()
    kept = [column for column, key in enumerate(table.columns) if key not in stale]
    body = ([*(row[column] for column in kept), *rest] for row, rest in zip(rows, carried.findings(), strict=True))
    write_table(path, [*(titles[column] for column in kept), *_FINDINGS], body)


def _cell(text: str) -> object:
    """A negative number is no formula."""
    return Decimal(text) if re.fullmatch(r"-(0|[1-9]\d*)(\.\d+)?", text) else text


def _write_fcsv(path: Path, source: PointFile, points_lps: Array, descriptions: list[str]) -> None:
    system, table = source.points.system, source.table
    with path.open("w", newline="", encoding="utf-8", errors="replace") as stream:
        stream.write(f"# Markups fiducial file version = 5.0\n# CoordinateSystem = {system.upper()}\n")
        stream.write(f"# {DISCLAIMER}\n# columns = {','.join(_FCSV_DEFAULTS)}\n")
        for number, point in enumerate(_rounded(points_lps, system)):
            row: dict[str, object] = _FCSV_DEFAULTS | {"id": number + 1}
            for key in ("id", "vis", "sel", "lock"):
                if table and (column := table.find(key)) is not None and table.rows[number][column]:
                    row[key] = table.rows[number][column]
            row |= dict(zip("xyz", point, strict=True))
            # Slicer reads this format line by line.
            row["label"], row["desc"] = (
                text.replace("\n", " ") for text in (source.points.labels[number], descriptions[number])
            )
            csv.writer(stream, lineterminator="\n").writerow(row.values())


def _write_markups(path: Path, source: PointFile, points_lps: Array, descriptions: list[str], turn: Array) -> None:
    document = copy.deepcopy(source.document)
    if document is None:
        write_markups(path, in_3d(source.points.points_lps), source.points.labels, PointsOutput.colour)
        document = json.loads(path.read_text(encoding="utf-8"))
        document["markups"][0]["coordinateSystem"] = source.points.system.upper()
    moved = zip(points_lps, descriptions, strict=True)
    try:
        for markup in document["markups"]:
            system = str(markup.setdefault("coordinateSystem", source.points.system.upper())).strip().lower()
            unit = markup.get("coordinateUnits", "mm")
            scale = signs_of(system) * (1000 if (unit if isinstance(unit, str) else unit[0]) == "um" else 1)
            rotation = turn * np.outer(signs_of(system), signs_of(system))
            placed = _placed(markup)
            for point in markup.get("controlPoints") or ():
                if not _is_placed(point):
                    point.pop("position", None)  # It was not carried, so it must not seem to have been.
            before = np.array([point["position"] for point in placed], float)
            for point, (position, description) in zip(placed, moved, strict=False):
                point |= {"position": (position * scale + 0.0).tolist(), "description": description}
                _turn(point, rotation)
            if placed:
                _move_frame(markup, before[0], np.array(placed[0]["position"]), rotation)
            for measurement in markup.get("measurements", ()):
                measurement.pop("value", None)  # Slicer works lengths and angles out again.
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError("The point list has an orientation, centre or measurement that cannot be read.") from error
    path.write_text(json.dumps(document | {"notice": DISCLAIMER}, indent=1) + "\n", encoding="utf-8")


def _move_frame(markup: dict[str, Any], before: Array, after: Array, rotation: Array) -> None:
    """A plane or a box keeps its size. It follows its first point, and turns with the head."""
    _turn(markup, rotation)
    offset = after - rotation @ before
    if "center" in markup:
        markup["center"] = (rotation @ markup["center"] + offset).tolist()
    if "normal" in markup:
        markup["normal"] = (rotation @ markup["normal"]).tolist()
    if "baseToNode" in markup:
        motion = np.vstack([np.column_stack([rotation, offset]), [0, 0, 0, 1]])
        markup["baseToNode"] = (motion @ np.reshape(markup["baseToNode"], (4, 4))).ravel().tolist()


def _turn(item: dict[str, Any], rotation: Array) -> None:
    if "orientation" in item:
        item["orientation"] = (rotation @ np.reshape(item["orientation"], (3, 3))).ravel().tolist()


def _placed(markup: dict[str, Any]) -> list[dict[str, Any]]:
    return [point for point in markup.get("controlPoints") or () if _is_placed(point)]


def _is_placed(point: dict[str, Any]) -> bool:
    return bool(point.get("positionStatus", "defined") == "defined")


def _rounded(points_lps: Array, system: str) -> list[list[float]]:
    rounded: list[list[float]] = (np.round(points_lps * signs_of(system), 4) + 0.0).tolist()
    return rounded
