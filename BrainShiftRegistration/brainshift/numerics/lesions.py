"""Lesions that reach the cortex. They are too dark or bright to pass for tissue, and so leave a bay in its mask."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.numerics.morphology import close, dilate, distance_to, fill_holes, label_parts, opened, parts_touching
from brainshift.numerics.sampling import resample

# A ball of this radius cannot enter a bay.
_SPANNING_MM = 40.0
_THICK_MM = 4.0
_LEAST_MM3 = 1000.0
# The share of a lesion's wall that is brain. The hollows of the skull base are more open than this.
_ENCLOSED = 0.55
# How far a lesion may stand proud of its bay.
_PROUD_MM = 14.0
_DEEPEST_MM = 30.0


def with_lesions(brain: Image, soft: Array, head: Image) -> Image:
    """The brain with each bay that holds a thick body of `soft` voxels, which are those brighter than bone and air."""
    bays = opened(brain.with_array(_spanned(brain) & ~brain.array & soft), _THICK_MM)
    labels, count = label_parts(bays.array)
    sizes_mm3 = np.bincount(labels[bays.array], minlength=count + 1) * brain.grid.voxel_volume
    out = brain.array.copy()
    for label in np.flatnonzero(sizes_mm3 >= _LEAST_MM3):
        whole = brain.with_array(labels == label)
        box = whole.extent(_DEEPEST_MM)
        bay = whole.cropped(box)
        wall = dilate(bay, _THICK_MM).array & ~bay.array
        if brain.array[box][wall].mean() >= _ENCLOSED:
            out[box] |= _up_to_the_skull(bay, brain.array[box], soft[box], head.array[box])
    return brain if np.array_equal(out, brain.array) else fill_holes(close(brain.with_array(out), _THICK_MM))


def _spanned(brain: Image) -> Array:
    """The brain with its bays bridged. So wide a closing is done coarsely, and needs room round the head."""
    coarse = resample(brain, brain.grid.with_spacing(2 * brain.grid.spacing).padded(_SPANNING_MM), nearest=True)
    return resample(close(coarse, _SPANNING_MM), brain.grid).array


def _up_to_the_skull(bay: Image, brain: Array, soft: Array, head: Array) -> Array:
    """The lesion comes no nearer to the skin than the brain round it does."""
    near = dilate(bay, _PROUD_MM).array
    depth_mm = np.minimum(distance_to(bay.with_array(~head), _DEEPEST_MM).array, _DEEPEST_MM)
    within = near & soft & ~brain & (depth_mm >= np.percentile(depth_mm[near & brain], 1))
    return parts_touching(bay.with_array(within | bay.array), bay.array).array
