"""Orientations, descriptors and matching."""

import numpy as np
import pytest
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.methods.multilevel.matching import match
from brainshift.methods.multilevel.sift import Features, Sift
from support.multilevel import turned_and_scaled


def texture(ndim):
    shape = (96, 96) if ndim == 2 else (56, 56, 56)
    array = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2.0)
    return Image((0.5 + 0.2 * array / array.std()).astype(np.float32), Grid.regular(shape))


@pytest.mark.parametrize(("ndim", "degrees"), [(2, 110), (3, (50, -70, 30))])
def test_matches_survive_a_turn_and_a_change_of_scale(ndim, degrees):
    scan = texture(ndim)
    turned, _ = turned_and_scaled(scan, Landmarks(scan.grid.corners, scan.grid.corners), degrees, 1.2)
    before, after = match(Sift(scan, 1.0).oriented(), Sift(turned, 1.0).oriented(), 0.8, 1.5)
    _, truth = turned_and_scaled(scan, Landmarks(before, after), degrees, 1.2)
    right = np.linalg.norm(truth.fixed_lps - truth.moving_lps, axis=1) < 1.5
    assert right.sum() > max(25, 0.8 * len(before))


@pytest.mark.parametrize("ndim", [2, 3])
def test_negated_features_are_those_of_the_negative(ndim):
    scan = texture(ndim)
    plain, negative = (Sift(image, 1.0).turned(np.eye(ndim)) for image in (scan, scan.with_array(1 - scan.array)))
    np.testing.assert_allclose(plain.negated().descriptors[:10], negative.descriptors[:10], atol=1e-3)


def test_ambiguous_and_repeated_matches_are_dropped():
    unit = np.eye(4, dtype=np.float32)
    moving = Features(np.array([[0.0, 0], [10, 0], [20, 0], [30, 0]]), unit[[0, 1, 1, 2]])
    fixed = Features(np.array([[0.0, 5], [10, 5], [20, 5], [0.5, 5]]), unit[[0, 1, 0, 2]])
    assert [ends.tolist() for ends in match(fixed, moving, 0.8, 1.5)] == [[[0, 5]], [[0, 0]]]


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_blank_scan_has_no_matches(ndim):
    blank = Sift(Image(np.zeros((20,) * ndim, np.float32), Grid.regular((20,) * ndim)), 1.0)
    assert not len(match(blank.oriented(), blank.turned(np.eye(ndim)).negated(), 0.8, 1.5)[0])
