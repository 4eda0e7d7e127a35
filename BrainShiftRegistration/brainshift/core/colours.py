"""The colour scale that the report and the viewers share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from brainshift.core.grid import Array

# Lightness rises along the scale, so it keeps its order in grey and for colour-blind readers.
_SCALE = np.array([(45, 30, 130), (35, 110, 190), (30, 170, 150), (150, 205, 60), (255, 235, 60)]) / 255
UNKNOWN = (0.85, 0.45, 0.6)


def scale_colours(fractions: ArrayLike) -> Array:
    """Red, green and blue from 0 to 1, on a new last axis, for values from 0 to 1."""
    stops = np.linspace(0, 1, len(_SCALE))
    return np.stack([np.interp(np.asarray(fractions, float), stops, channel) for channel in _SCALE.T], axis=-1)
