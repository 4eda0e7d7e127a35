"""What a reader had to assume, on its way to the user."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from brainshift.core.captions import VERDICT_MEANINGS
from brainshift.core.errors import VerdictWarning
from brainshift.core.result import Concern, Verdict, verdict_of

_collected: ContextVar[list[Concern] | None] = ContextVar("notes", default=None)
_AFTER_ROLE = "|".join(
    f"(?<= {role} )" for role in ("scan", "mask", "list", "file", "input", "map", "folder", "result")
)
OVERRIDE = "Override: "


class InputWarning(UserWarning):
    """A note that nobody collected."""


def note(message: str, verdict: Verdict = "ok") -> None:
    """Tell the user one sentence. `verdict` is the best that a result made from this input can have."""
    notes = _collected.get()
    if notes is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    elif (concern := Concern(message, verdict, code="input")) not in notes:
        notes.append(concern)
        notes.sort(key=lambda item: item.message)  # Files are read side by side, in no fixed order.


def note_override(message: str) -> None:
    """The user has lifted a refusal. Whoever gets the output did not see that, and must be told."""
    note(OVERRIDE + message, "check")


def warn_unless_ok(concerns: Sequence[Concern]) -> None:
    """For a public function to call last: a script has no exit status, and may never look at the verdict."""
    if (verdict := verdict_of(concerns)) != "ok":
        causes = " ".join(concern.message for concern in concerns if concern.verdict == verdict)
        warnings.warn(f"The verdict is {verdict}. {VERDICT_MEANINGS[verdict]} {causes}", VerdictWarning, stacklevel=3)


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
    # A path may go on with '#' and a choice of its parts.
    starts = {text[:end] for text in given for end, letter in enumerate(f"{text}#") if letter == "#" and end}
    paths = starts | {str(Path(start)) for start in starts}
    # A path that is one plain word is taken out only where a path can stand, since the note may have that word too.
    patterns = [
        rf"(?:{_AFTER_ROLE if path.replace('_', '').isalpha() else '^|(?<= )'}){re.escape(path)}(?![^ ,;:.])(?!\.\S) ?"
        for path in sorted(paths, key=len, reverse=True)
    ]
    named = re.compile("|".join(patterns) or "$^")
    return [replace(item, message=re.sub(r" (?=[,;:.]( |$))", "", named.sub("", item.message))) for item in notes]
