"""Climbing a smooth score by L-BFGS. scipy has it too, but takes longer to import than a sweep takes to fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from brainshift.core.grid import Array

_MEMORY = 8


def climb(
    score: Callable[[Array], tuple[float, Array]], start: Array, steps: int, stride: float
) -> tuple[Array, float]:
    """The best point and its score. `score` gives a value and its slope; no step is longer than `stride`."""
    here, (value, slope) = start, score(start)
    history: list[tuple[Array, Array]] = []
    share = 1.0
    for _ in range(steps):
        step = _direction(slope, history)
        length = float(np.linalg.norm(step))
        if (length * share < 1e-3 * stride and history) or length == 0:
            break
        step = step * share * (min(1.0, stride / length) if history else 0.5 * stride / length)
        new_value, new_slope = score(here + step)
        if new_value <= value:
            share *= 0.35
            continue
        if step @ (slope - new_slope) > 0:
            history = [*history[1 - _MEMORY :], (step, slope - new_slope)]
        here, value, slope, share = here + step, new_value, new_slope, 1.0
    return here, value


def _direction(slope: Array, history: list[tuple[Array, Array]]) -> Array:
    direction, shares = slope.copy(), []
    for step, change in reversed(history):
        shares.append(step @ direction / (step @ change))
        direction -= shares[-1] * change
    if history:
        step, change = history[-1]
        direction *= step @ change / (change @ change)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction
