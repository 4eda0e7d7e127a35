"""What the commands print."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from brainshift.core.about import DISCLAIMER
from brainshift.core.captions import VERDICT_MEANINGS, caption
from brainshift.core.progress import Listener
from brainshift.core.result import Result

UNTRUSTED = 3


@contextmanager
def shown_progress(style: str) -> Iterator[Listener | None]:
    if style == "json":
        yield lambda stage, done: print(json.dumps({"stage": stage, "fraction": round(done, 4)}), flush=True)
    elif style == "bar" and sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=1.0, bar_format="{desc:<28} {percentage:3.0f}% |{bar}| {elapsed}", leave=False) as bar:

            def show(stage: str, done: float) -> None:
                bar.n = done
                bar.set_description_str(stage)

            yield show
    elif style == "bar":
        yield _StageLog()
    else:
        yield None


class _StageLog:
    """In a log or a pipe, a line for each stage. It starts once the input is accepted, so a refusal stands alone."""

    def __init__(self) -> None:
        self._stage = ""

    def __call__(self, stage: str, done: float) -> None:
        if stage != self._stage and done > 0:
            print(f"{100 * done:3.0f}% {stage}", file=sys.stderr, flush=True)
            self._stage = stage


def print_figures(figures: Mapping[str, float]) -> None:
    for name, value in figures.items():
        print("  {:<28}{}".format(*caption(name, value)))


def print_outcome(result: Result, folder: Path) -> int:
    """Returns the exit status."""
    print(f"Verdict: {result.verdict}. {VERDICT_MEANINGS[result.verdict]}")
    for warning in result.warnings:
        print(f"  Warning: {warning}")
    key = ("shift_mm", "volume_ml")
    print_figures({name: value for name, value in result.measures.items() if name.endswith(key)})
    print(f"Report: {folder / 'report.html'}\n{DISCLAIMER}")
    return 0 if result.verdict == "ok" else UNTRUSTED
