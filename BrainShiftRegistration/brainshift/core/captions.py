"""Measures and verdicts in words, alike in the terminal, the report and the panels."""

from __future__ import annotations

import math
import numbers

VERDICT_MEANINGS = {
    "ok": "No check found a fault. Look at the pictures before you rely on it.",
    "check": "Something is doubtful. Read the warnings and compare the scans before any use.",
    "failed": "Do not use this result.",
}
_UNITS = {"mm": "mm", "mm2": "mm²", "ml": "ml", "degrees": "°", "percent": "%", "s": "s", "hu": "HU"}
_CAPITALS = {word.lower(): word for word in "CC CT NMI SSD SAD JSM NFA Jacobian Dice ME TOS VSC".split()}  # noqa: SIM905


def caption(name: str, value: float) -> tuple[str, str]:
    """'largest_shift_mm', 9.123 becomes 'Largest shift', '9.12 mm'."""
    words = name.split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    title = " ".join(_CAPITALS.get(word, word) for word in words)
    return title[:1].upper() + title[1:], f"{figure(value)} {unit}".strip() if math.isfinite(value) else "unknown"


def figure(value: float) -> str:
    if isinstance(value, numbers.Integral) or abs(value) >= 1000:
        return f"{value:.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-3 or value == 0 else f"{value:.1e}"
