"""What a reader had to assume, on its way to the user."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from brainshift.core.result import Concern, Verdict

_collected: ContextVar[list[Concern] | None] = ContextVar("notes", default=None)


class InputWarning(UserWarning):
    """A note that nobody collected."""


def note(message: str, verdict: Verdict = "ok") -> None:
    """Tell the user one sentence. `verdict` is the best that a result made from this input can have."""
    notes = _collected.get()
    if notes is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    elif (concern := Concern(message, verdict)) not in notes:
        notes.append(concern)
        notes.sort(key=lambda item: item.message)  # Files are read side by side, in no fixed order.


@contextmanager
def collected_notes() -> Iterator[list[Concern]]:
    """Yield a list that holds the notes made within the block so far, those of `concurrently` jobs included."""
    notes: list[Concern] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def without_paths(notes: Iterable[Concern], sources: Iterable[object]) -> list[Concern]:
    """For storing: files are often named after patients, and a note's role already says which input is meant."""
    given = [str(source) for source in sources if isinstance(source, str | os.PathLike)]
    # A mask's path may go on with '#' and a choice of segments.
    starts = {text[:end] for text in given for end, letter in enumerate(f"{text}#") if letter == "#" and end}
    paths = sorted(starts | {str(Path(start)) for start in starts}, key=len, reverse=True)
    named = re.compile(f"(?<= scan| mask| list| file) (?:{'|'.join(map(re.escape, paths))})(?= )" if paths else "$^")
    return [Concern(named.sub("", item.message), item.verdict) for item in notes]
