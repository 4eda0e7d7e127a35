"""Normalised gradient fields (Haber and Modersitzki, MICCAI 2006), as vectors whose product ignores an edge's sign."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array


def edge_directions(values: Array, within: Array) -> Array:
    """(5, *shape), zero outside the mask. Two sharp edges at an angle θ have the product (3 cos²θ - 1) / 2."""
    z, y, x = np.gradient(values)
    squared = z * z + y * y + x * x
    noise = 0.3 * np.median(squared[within]) if within.any() else 0.0
    root = np.float32(np.sqrt(3))
    # The real spherical harmonics of the second degree.
    harmonics = np.stack(
        [root * x * y, root * x * z, root * y * z, root * (x * x - y * y) / 2, z * z - (x * x + y * y) / 2]
    )
    return np.asarray(harmonics * (within / (squared + np.float32(noise + 1e-20))), np.float32)
