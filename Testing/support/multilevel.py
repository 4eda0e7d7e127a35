"""Pairs with a known map, for the multi-level model's tests and experiments."""

import itertools
from functools import cache

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.outputs import FieldOutput
from brainshift.core.sample import SAMPLE
from brainshift.core.transform import Affine
from brainshift.io.scans import read_scan
from brainshift.numerics.fields import carry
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


def planted_matches(ndim, count, wrong_share, seed, noise_mm=0.5):
    """Pairs under a known model, the first `wrong_share` of them replaced by chance. Returns the true map too."""
    random = np.random.default_rng(seed)
    turn = rotation(np.array([0, 0, 40.0]))[:2, :2] if ndim == 2 else rotation(np.array([20.0, -30.0, 40.0]))
    matrix = 1.1 * turn + random.uniform(-0.08, 0.08, (ndim, ndim))
    perspective = np.array([6e-4, -4e-4]) if ndim == 2 else np.zeros(3)

    def true_map(points):
        return (points @ matrix.T + 12.0) / (1 + points @ perspective)[:, None]

    source = random.uniform(-100, 100, (count, ndim))
    target = true_map(source) + random.normal(0, noise_mm, (count, ndim))
    wrong = round(wrong_share * count)
    target[:wrong] = true_map(random.uniform(-100, 100, (wrong, ndim)))
    return source, target, true_map


def corners(ndim):
    return 100.0 * np.array(list(itertools.product((-1, 1), repeat=ndim)))


@cache
def sample_slice():
    """An axial slice of the sample's pre-operative scan, with room to turn and grow."""
    scan = read_scan(SAMPLE / "moving.nii.gz").canonical()
    layer = scan.array[scan.grid.shape[0] // 2]
    layer = np.pad(layer, [((round(256 / scan.grid.spacing[1]) - count) // 2,) for count in layer.shape])
    return Image(layer, Grid.regular(layer.shape, scan.grid.spacing[1:]))


def waved(moving, amplitude_mm=6.0, noise=0.01):
    """A fixed scan that is `moving` under a sine wave, with noise, and true pairs in its tissue."""

    def true_map(points):
        return points + amplitude_mm * np.sin(np.roll(points, 1, axis=-1) * (2 * np.pi / 240))

    random, points = np.random.default_rng(0), moving.grid.points()
    array = ndimage.map_coordinates(moving.array, np.moveaxis(moving.grid.to_index(true_map(points)), -1, 0), order=3)
    chosen = random.permutation(points[array > 0.3 * array.max()])[:500]
    array += random.normal(0, noise * array.max(), array.shape).astype(np.float32)
    return moving.with_array(array), Landmarks(chosen, true_map(chosen))


def level_errors_mm(result, truth):
    """The mean true error of each level's field."""
    fields = {item.name.removesuffix("_field"): item.image for item in result.outputs if isinstance(item, FieldOutput)}
    return {
        name: float(np.linalg.norm(carry(truth.fixed_lps, field) - truth.moving_lps, axis=1).mean())
        for name, field in fields.items()
    }
