"""The pieces of a self-contained page. Every text that goes in is escaped here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from brainshift.core.about import DISCLAIMER, VERSION
from brainshift.core.captions import figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, body: Iterable[str]) -> str:
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{style}</style>"
    )
    top = f'<h1>{escape(title)}</h1><p class="notice">{DISCLAIMER}</p>'
    parts = "\n".join([top, *body, f"<footer>brainshift {VERSION}</footer>"])
    return f'<!DOCTYPE html>\n<html lang="en-GB"><head>{head}</head><body>\n{parts}\n</body></html>\n'


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{escape(kind)}"' if kind else ""
    return f"<{tag}{attribute}>{escape(figure(text) if isinstance(text, float) else str(text))}</{tag}>"


def table(rows: Iterable[Sequence[object]], columns: Sequence[str] = ()) -> str:
    lines = ["".join(element("th", name) for name in columns)] if columns else []
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
