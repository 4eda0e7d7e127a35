import numpy as np
import pytest

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.fields import carry, compose, invert, jacobian, unfold, whole_field
from brainshift.numerics.rigid import rotation

pytestmark = pytest.mark.parametrize("ndim", [2, 3])


def oblique(ndim):
    axes = rotation(np.array([0, 0, 20.0]))[:ndim, :ndim] * (2.0, -1.5, 2.5)[:ndim]
    return Grid((25,) * ndim, -12 * axes.sum(axis=1), axes)


def bump(grid, size_mm):
    height = size_mm * np.exp(-np.sum(grid.points() ** 2, axis=-1) / 100)
    return Image((height[..., None] * np.eye(grid.ndim)[0]).astype(np.float32), grid)


def test_the_jacobian_of_a_linear_map_is_its_determinant(ndim):
    grid, matrix = oblique(ndim), np.eye(ndim) + np.random.default_rng(0).normal(0, 0.2, (ndim, ndim))
    field = Image((grid.points() @ (matrix - np.eye(ndim)).T).astype(np.float32), grid)
    for least in (False, True):
        assert jacobian(field, least=least).array == pytest.approx(np.linalg.det(matrix), abs=1e-4)


def test_the_inverse_undoes_the_shift_and_the_pose(ndim):
    grid, pose = oblique(ndim), Affine(rotation(np.array([0, 0, 35.0]))[:ndim, :ndim], np.full(ndim, 3.0))
    shift, moving = bump(grid, 8.0), Grid.regular((9,) * ndim, 2.0, -5.0)
    back = moving.points() + invert(shift, moving, pose).array
    assert pose(carry(back, shift)) == pytest.approx(moving.points(), abs=0.01)
    assert carry(back, whole_field(pose, shift, grid)) == pytest.approx(moving.points(), abs=0.01)


def test_composing_moves_by_one_and_then_by_the_other(ndim):
    grid = oblique(ndim)
    first, then = bump(grid, 4.0), bump(grid, -3.0)
    assert grid.points() + compose(first, then).array == pytest.approx(
        carry(carry(grid.points(), first), then), abs=1e-3
    )


def test_unfolding_removes_a_fold_and_leaves_a_sound_field_alone(ndim):
    folded, sound = bump(oblique(ndim), 15.0), bump(oblique(ndim), 5.0)
    assert jacobian(folded).array.min() < 0 < jacobian(unfold(folded), least=True).array.min()
    assert np.array_equal(unfold(sound).array, sound.array)
