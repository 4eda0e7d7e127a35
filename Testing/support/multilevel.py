"""Pairs with a known map, for the multi-level model's tests and experiments."""

import numpy as np
from scipy import ndimage

from brainshift.core.guidance import Landmarks
from brainshift.core.transform import Affine
from brainshift.numerics.rigid import rotation


def turned_and_scaled(fixed, truth, degrees, scale):
    """The scan turned (about S, or a rotation vector) and enlarged about its centre, with its true pairs."""
    turn = rotation(np.array([0, 0, degrees], float))[:2, :2] if fixed.ndim == 2 else rotation(np.array(degrees, float))
    motion = Affine(scale * turn, fixed.grid.centre - scale * turn @ fixed.grid.centre)
    index = fixed.grid.to_index(motion.inverse()(fixed.grid.points()))
    array = ndimage.map_coordinates(fixed.array, np.moveaxis(index, -1, 0), order=3)
    points = motion(truth.fixed_lps)
    seen = fixed.grid.contains(points)
    return fixed.with_array(array), Landmarks(points[seen], truth.moving_lps[seen])
