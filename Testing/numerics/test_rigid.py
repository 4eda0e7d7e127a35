import numpy as np
import pytest

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.filters import shrink
from brainshift.numerics.rigid import align_rigidly, rotation
from brainshift.numerics.sampling import resample
from support.sample import sample_truth, small_scan

CHANGES = {
    "as it is": lambda scan: scan,
    "thick slices": lambda scan: shrink(scan, (6.0, 2.5, 2.5)),
    "the base out of view": lambda scan: scan.cropped(np.s_[28:, :, :]),
    "another contrast": lambda scan: scan.with_array(np.where(scan.array > 15, 1.2 * scan.array.max() - scan.array, 0)),
}


@pytest.mark.parametrize("degrees", [(25, -20, 20), (0, 90, 0)])
@pytest.mark.parametrize("change", CHANGES)
def test_the_pose_is_found_from_a_large_turn_and_a_distant_origin(change, degrees):
    moving, turn = small_scan("moving"), rotation(np.array(degrees, float))
    view = moving.grid.padded(10.0)
    pose = Affine(turn, moving.grid.centre - turn @ view.centre)
    turned = CHANGES[change](resample(moving, view, pose))
    away = np.array([400.0, -250.0, 90.0])
    fixed = Image(turned.array, Grid(turned.grid.shape, turned.grid.origin + away, turned.grid.axes))
    points = sample_truth("brain").moving_lps
    found = align_rigidly(fixed, moving)(pose.inverse()(points) + away)
    assert np.linalg.norm(found - points, axis=1).mean() < 0.6
