"""The network of changes, and the regions and findings that are made from its output."""

import numpy as np
import pytest
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.changes import network
from brainshift.methods.auto.changes.findings import Findings
from brainshift.methods.auto.changes.inputs import CHANNELS, Aligned
from brainshift.methods.auto.changes.network import CAVITY, HIDDEN, MATCHING, REMOVED
from brainshift.methods.auto.changes.regions import Regions
from brainshift.methods.auto.changes.survey import Changes
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.filters import gaussian
from brainshift.numerics.similarity import dice

GRID = Grid.regular((60, 60, 60), 2.0)
SITE = GRID.centre + np.array([30.0, 0, 0])


def slow_outputs(inputs):
    """Layer by layer with scipy's correlation, channels first."""
    ndim = inputs.ndim - 1
    with np.load(network.WEIGHTS[ndim]) as stored:
        weights = {name: stored[name].astype(float) for name in stored.files}

    def layer(features, name, side, stride=1):
        kernels = weights[name].reshape(*[side] * ndim, len(features), -1)
        out = np.zeros((kernels.shape[-1], *features.shape[1:]))
        for source, target in np.ndindex(kernels.shape[ndim:]):
            out[target] += ndimage.correlate(features[source], kernels[..., source, target], mode="constant")
        return (out + weights[f"{name}_bias"].reshape(-1, *[1] * ndim))[:, *[slice(stride - 1, None, stride)] * ndim]

    def residual(features, name):
        return features + layer(features, name, 3).clip(0)

    features = [layer(np.moveaxis(inputs, -1, 0), "first", 1).clip(0)]
    for level in range(3):
        coarser = residual(layer(features[-1], f"down{level}", 2, 2), f"encode{level}")
        features.append(residual(coarser, "again1") if level == 1 else coarser)
    current = features.pop()
    for level in (2, 1, 0):
        corners, current = layer(residual(current, f"decode{level}"), f"up{level}", 1), features.pop()
        for corner, part in zip(np.ndindex(*[2] * ndim), np.split(corners, 2**ndim), strict=True):
            current[:, *(slice(start, None, 2) for start in corner)] += part
    return np.moveaxis(layer(current.clip(0), "last", 1), 0, -1)


@pytest.mark.parametrize("shape", [(16, 24), (16, 8, 16)])
def test_the_network_agrees_with_plain_correlations(shape):
    inputs = np.random.default_rng(0).standard_normal((*shape, CHANNELS), np.float32)
    assert network.outputs(inputs) == pytest.approx(slow_outputs(inputs), rel=1e-3, abs=1e-2)


def test_the_weights_ship_in_under_five_megabytes():
    assert sum(path.stat().st_size for path in network.WEIGHTS.values()) < 5e6


def ball(radius_mm, centre=SITE):
    """The share of each voxel."""
    return np.clip((radius_mm - np.linalg.norm(GRID.points() - centre, axis=-1)) / 2 + 0.5, 0, 1)


def regions_of(cavity, hidden=0.0, removed=None):
    shares = np.zeros((*GRID.shape, 7), np.float32)
    shares[..., CAVITY], shares[..., HIDDEN], shares[..., MATCHING] = cavity, hidden, 1 - cavity - hidden
    gone = np.clip(cavity if removed is None else removed, 1e-4, 1 - 1e-4)
    shares[..., REMOVED] = gone / (1 - gone)
    depth, everywhere = 58 - np.linalg.norm(GRID.points() - GRID.centre, axis=-1), np.ones(GRID.shape, bool)
    depth, flat = np.float32(depth), np.ones(GRID.shape, np.float32)
    scans = Aligned(current=flat, before=flat, depth=depth, depth_at_rest=depth, in_view=everywhere, trusted=everywhere)
    return Regions(Changes(GRID, scans, np.log(np.maximum(shares, 1e-6))))


def doubts_about(regions):
    depth = Image(regions.changes.scans.depth, GRID)
    findings = Findings(Pair(depth, depth, Affine.identity(3), depth, False, GRID), regions)
    return {finding.code: finding for finding in findings if finding.verdict != "ok"}


def test_outlines_are_finer_than_the_networks_voxels_and_the_tissue_removed_has_its_own():
    regions, fine = regions_of(ball(11.3), removed=ball(14.6)), GRID.with_spacing(0.8)
    assert regions.cavity_in(Image(np.ones(fine.shape, np.float32), fine)).filled_size == pytest.approx(
        4 / 3 * np.pi * 11.3**3, rel=0.03
    )
    assert regions.removed_on(fine).filled_size == pytest.approx(4 / 3 * np.pi * 14.6**3, rel=0.03)
    assert not doubts_about(regions)


def test_an_unsure_outline_is_drawn_to_the_edge_that_the_scan_shows():
    blurred = gaussian(ball(11), [2.0] * 3)
    scan = Image(np.float32(1 - 0.7 * ball(12)), GRID)
    assert dice(blurred > 0.5, ball(12) > 0.5) < 0.8
    assert dice(regions_of(blurred).cavity_in(scan).array, ball(12) > 0.5) > 0.9


def test_a_body_that_is_nowhere_sure_is_named_with_its_place_and_not_marked():
    regions = regions_of(0.6 * ball(12))
    finding = doubts_about(regions)["cavity_in_doubt"]
    assert not regions.cavity.array.any()
    assert not regions.removed_on(GRID).array.any()
    assert finding.at_lps == pytest.approx(SITE, abs=0.5)
    assert "on the left" in finding.message


def test_a_sure_core_in_a_wide_doubt_needs_a_check():
    assert "outline" in doubts_about(regions_of(np.maximum(ball(7), 0.4 * ball(16))))["cavity_in_doubt"].message


def test_a_wall_that_cannot_be_seen_is_left_out_of_the_fit_and_needs_a_check():
    behind = (ball(20) - ball(12)) * (GRID.points()[..., 1] > SITE[1])
    regions = regions_of(ball(12), hidden=behind)
    finding = doubts_about(regions)["wall_unseen"]
    assert "signal is lost" in finding.message
    assert finding.at_lps[1] > SITE[1] + 4
    assert regions.unmatched.array[behind > 0.9].all()
    assert not regions.observed().array[behind > 0.9].any()
