"""Progress as nested shares of a whole."""

from __future__ import annotations

import time
from collections.abc import Callable

Listener = Callable[[str, float], None]


class Progress:
    """Tells a listener the current stage and the fraction of the whole job that is done, which never falls."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener = listener
        self._root = self
        self._stage = ""
        self._start, self._span, self._given, self._done = 0.0, 1.0, 0.0, 0.0
        self._entered: list[tuple[str, float]] = []

    def step(self, stage: str, share: float = 0.1) -> Progress:
        """Begin a stage that takes the next `share` of this one, and return its own progress."""
        share = min(share, 1 - self._given)
        child = Progress(self._listener)
        child._root, child._stage = self._root, stage
        child._start, child._span = self._start + self._given * self._span, share * self._span
        self._given += share
        self._root._entered.append((stage, time.perf_counter()))
        child.update(0.0)
        return child

    def update(self, fraction: float) -> None:
        """Say how much of this stage is done, from 0 to 1."""
        self._root._done = max(self._root._done, self._start + self._span * min(fraction, 1.0))
        if self._listener:
            self._listener(self._stage, self._root._done)

    def timings(self) -> dict[str, float]:
        """Seconds from the start of each stage to the start of the next."""
        entered = self._root._entered
        ends = [moment for _, moment in entered[1:]] + [time.perf_counter()]
        seconds: dict[str, float] = {}
        for (stage, start), end in zip(entered, ends, strict=False):
            seconds[stage] = round(seconds.get(stage, 0.0) + end - start, 3)
        return seconds
