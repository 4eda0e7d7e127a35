"""A place in the brain, in a clinician's words."""

from __future__ import annotations

from brainshift.core.grid import Array
from brainshift.core.image import Image

# The middle third of a brain's length, and what is too near the midline to be given a side.
_MIDDLE_MM, _MIDLINE_MM = 28.0, 6.0


def place_in_words(point_lps: Array, brain: Image) -> str:
    """Such as "on the left, at the front". The point and the mask are the pre-operative scan's."""
    if brain.ndim == 2:
        return "in the slice"
    left, back, _ = point_lps - brain.filled_centre_lps
    side = "near the midline" if abs(left) < _MIDLINE_MM else "on the left" if left > 0 else "on the right"
    return side if abs(back) < _MIDDLE_MM else f"{side}, at the {'back' if back > 0 else 'front'}"
