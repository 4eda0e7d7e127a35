"""Pairs of keypoints whose descriptors agree."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.multilevel.pair import Pair
from brainshift.methods.multilevel.sift import Features, Sift
from brainshift.numerics.filters import shrink
from brainshift.numerics.kernels import concurrently

_SAME_PLACE_MM = 1.5
_MARGIN_MM = 12.0


def candidate_matches(pair: Pair, pose: Affine, ratio: float) -> Iterator[tuple[Array, Array]]:
    """Sets of fixed and moving points from each way of describing the keypoints, the likeliest to serve first.

    A keypoint's own orientation needs no head pose. Frames that follow the pose are steadier where the scans differ
    much, and can also match the negative of a scan, which is roughly what T2 is to T1.
    """
    fixed, moving = _detect(pair)

    def matched(first: Features, second: Features) -> tuple[Array, Array]:
        return match(first, second, ratio, _SAME_PLACE_MM * pair.unit_mm)

    yield matched(*concurrently(fixed.oriented, moving.oriented))
    upright, turned = concurrently(lambda: fixed.turned(np.eye(pair.fixed.ndim)), lambda: moving.turned(pose.matrix))
    yield matched(upright, turned)
    yield matched(upright, turned.negated())


def match(fixed: Features, moving: Features, ratio: float, same_place_mm: float) -> tuple[Array, Array]:
    """Nearest descriptors that pass Lowe's ratio test, surest first.

    No place is used twice in either scan: ORSA would take a repeated match for independent evidence.
    """
    if not len(fixed.points_lps) or len(moving.points_lps) < 2:
        return fixed.points_lps[:0], moving.points_lps[:0]
    cosines, rows = fixed.descriptors @ moving.descriptors.T, np.arange(len(fixed.descriptors))
    nearest = cosines.argmax(axis=1)
    best = cosines[rows, nearest]
    cosines[rows, nearest] = -1
    ratios = np.sqrt(np.maximum(1 - best, 1e-6) / np.maximum(1 - cosines.max(axis=1), 1e-6))
    order = np.argsort(ratios, kind="stable")[: np.count_nonzero(ratios < ratio)]
    ends = fixed.points_lps[order], moving.points_lps[nearest[order]]
    free = np.ones(len(order), bool)
    for number in range(len(order)):
        if free[number]:
            for points in ends:
                free[number + 1 :] &= ((points[number + 1 :] - points[number]) ** 2).sum(axis=1) > same_place_mm**2
    return ends[0][free], ends[1][free]


def _near(scan: Image, mask: Image, unit_mm: float) -> Image:
    corners = mask.extent_corners()
    return scan.cropped(scan.grid.box_around(corners, _MARGIN_MM * unit_mm))


def _detect(pair: Pair) -> list[Sift]:
    """The keypoints of the whole fixed head, and of the moving brain, but for what has no counterpart."""
    unit_mm = pair.unit_mm
    coarse = shrink(pair.fixed, np.maximum(4 * unit_mm, pair.fixed.grid.spacing))
    head, brain = (image.with_array(image.array > 0.1) for image in (coarse, pair.moving_brain))
    if pair.moving_tumour:
        brain = brain.with_array(brain.array & (pair.moving_tumour.array < 0.5))
    left = pair.fixed_cavity and pair.fixed_cavity.with_array(pair.fixed_cavity.array < 0.5)
    return concurrently(
        lambda: Sift(_near(pair.fixed, head, unit_mm), unit_mm, left),
        lambda: Sift(_near(pair.moving, brain, unit_mm), unit_mm, brain),
    )
