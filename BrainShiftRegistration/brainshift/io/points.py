"""Point lists."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.guidance import Landmarks
from brainshift.core.outputs import Colour

_MARKUPS_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)


def in_3d(points: Array) -> Array:
    """Points of a slice lie at S = 0."""
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))


def read_landmarks(path: Path, coordinates: str | None = None) -> Landmarks:
    """Pairs from a table with columns fixed_l, fixed_p, fixed_s, moving_l, moving_p, moving_s and perhaps zone."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as stream:
            rows = list(csv.DictReader(stream))
        axes = "lps" if "fixed_s" in rows[0] else "lp"
        fixed, moving = (
            np.array([[float(row[f"{side}_{axis}"]) for axis in axes] for row in rows]) for side in ("fixed", "moving")
        )
    except (OSError, KeyError, IndexError, ValueError) as error:
        raise InputError(f"The landmarks {path} cannot be read: {error}.") from error
    return Landmarks(fixed, moving, tuple(row["zone"] for row in rows) if "zone" in rows[0] else ())


def write_markups(path: Path, points_lps: Array, labels: Sequence[str], colour: Colour) -> None:
    """A Slicer point list, locked, since it records a finding."""
    names = list(labels) or [""] * len(points_lps)
    points = [
        {"id": str(number + 1), "label": name, "position": position, "locked": True, "positionStatus": "defined"}
        for number, (name, position) in enumerate(zip(names, in_3d(points_lps).tolist(), strict=True))
    ]
    display = {"color": list(colour), "selectedColor": list(colour), "pointLabelsVisibility": bool(labels)}
    markup = {"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": points, "display": display}
    path.write_text(json.dumps({"@schema": _MARKUPS_SCHEMA, "markups": [markup]}), encoding="utf-8")


def read_own_markups(path: Path) -> tuple[Array, list[str]]:
    """What `write_markups` wrote."""
    points = json.loads(path.read_text(encoding="utf-8"))["markups"][0]["controlPoints"]
    labels = [point["label"] for point in points]
    return np.array([point["position"] for point in points], float).reshape(-1, 3), labels if any(labels) else []
