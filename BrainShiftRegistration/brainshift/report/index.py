"""index.html: a cohort's pairs, each with its verdict and a link to its report."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

from brainshift.report.markup import element, page

TITLE = "Brain shift cohort"
_FIGURES = {
    "largest_shift_mm": "Largest shift, mm",
    "mean_shift_mm": "Mean shift, mm",
    "cavity_volume_ml": "Cavity, ml",
    "cavity_area_mm2": "Cavity, mm²",
    "removed_volume_ml": "Removed, ml",
    "landmark_error_before_mm": "Landmark error before, mm",
    "landmark_error_mm": "Landmark error, mm",
}
_COUNTS = {"ok": "ok", "check": "to check", "failed": "failed", "error": "not registered", "waiting": "waiting"}
_STYLE = """<style>
tr td, tr th { padding: 0.3em 0.7em; vertical-align: top; overflow-wrap: normal; }
tr td:last-child { overflow-wrap: anywhere; width: 30%; }
td.ok, td.check, td.failed { border-color: #dde2e8; }
td.error { background: #e4e6ea; }
</style>"""
Row = Mapping[str, Any]


def index_page(rows: Sequence[Row], table_file: str) -> str:
    counts = Counter(row["verdict"] for row in rows)
    cards = "".join(f"<div>{element('b', counts[key])}{words}</div>" for key, words in _COUNTS.items() if counts[key])
    shown = [key for key in _FIGURES if any(row[key] is not None for row in rows)]
    titles = ["Pair", "Verdict", "Method", *(_FIGURES[key] for key in shown), "Messages"]
    lines = ["".join(element("th", title) for title in titles), *(_line(row, shown) for row in rows)]
    if counts["ok"] > 1:
        medians = [_median([row[key] for row in rows if row["verdict"] == "ok"]) for key in shown]
        lines.append('<th colspan="3">Median of those ok</th>' + "".join(element("th", x) for x in [*medians, ""]))
    body = [
        _STYLE,
        f'<div class="cards">{cards}</div>',
        f'<p>Each name leads to its report. All the figures are in <a href="{quote(table_file)}">{table_file}</a>.</p>',
        "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>",
    ]
    return page(TITLE, body)


def _line(row: Row, shown: list[str]) -> str:
    name = f'<a href="./{quote(row["report"])}">{escape(row["name"])}</a>' if row["report"] else escape(row["name"])
    cells = [element("td", "" if row[key] is None else row[key]) for key in ("method", *shown, "message")]
    return f"<td>{name}</td>{element('td', row['verdict'], row['verdict'])}{''.join(cells)}"


def _median(values: list[float | None]) -> float | str:
    known = [value for value in values if value is not None]
    return float(statistics.median(known)) if known else ""
