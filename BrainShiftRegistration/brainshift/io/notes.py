"""What a reader had to assume, on its way to the user."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
