import numpy as np
import pytest
from scipy import ndimage, optimize, signal
from scipy.spatial.transform import Rotation

from brainshift.anatomy.fan import find_fan
from brainshift.core.transform import Affine
from brainshift.methods.auto.sweep.ascent import climb
from brainshift.methods.auto.sweep.cues import _principal_bends
from brainshift.methods.auto.sweep.fit import Probes, fit_rigidly, on_indices, turned
from brainshift.methods.auto.sweep.placing import _likeliest
from brainshift.methods.auto.sweep.search import Blocks, _correlate
from brainshift.numerics.sampling import sample
from brainshift.report.edges import edges_in

RANDOM = np.random.default_rng(0)


def blobs(shape, channels):
    values = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(*shape, channels)), (2, 2, 2, 0))
    return (values / values.std()).astype("f4")


def test_the_fan_leaves_out_its_edge_near_field_and_shadows_and_finds_a_pool(theatre):
    sweep = theatre.sweep
    offsets = sweep.grid.points() - theatre.probe
    across = sweep.grid.axes[:, 2] / sweep.grid.spacing[2]
    pool_at, shadow_at = 18 * theatre.beam - 11 * across, 34 * theatre.beam + 12 * across
    pool = np.linalg.norm(offsets - pool_at, axis=-1) < 6
    shadow = (offsets @ theatre.beam > 22) & (offsets @ across > 5)
    fan = find_fan(sweep.with_array(sweep.array * np.where(pool | shadow, 0.05, 1).astype("f4")))
    towards = (theatre.probe - fan.apex_lps) / np.linalg.norm(theatre.probe - fan.apex_lps)
    assert towards @ theatre.beam > 0.8
    places = theatre.probe + np.array([12 * theatre.beam, 3.5 * theatre.beam, shadow_at, pool_at, -5 * theatre.beam])
    assert sample(fan.seen, places).tolist() == [True, True, True, True, False]
    assert sample(fan.clear, places).tolist() == [True, False, False, True, False]
    assert sample(fan.pools, places).tolist() == [False, False, False, True, False]
    ray = pool_at + 12 * theatre.beam
    ends = theatre.probe + pool_at + np.outer([10, -10], ray / np.linalg.norm(ray))
    assert sample(fan.beneath(fan.pools, 8.0), ends).tolist() == [True, False]


def test_principal_bends_are_the_hessians_eigenvalues():
    hessian = np.array([[2.0, 0.7, -0.4], [0.7, -1.5, 0.3], [-0.4, 0.3, 0.5]])
    places = np.moveaxis(np.indices((5, 5, 5)), 0, -1) - 2.0
    out = np.zeros((5, 5, 5, 2), "f4")
    _principal_bends(0, 5, (0.5 * np.einsum("...i,ij,...j", places, hessian, places)).astype("f4"), out)
    low, _, high = np.linalg.eigvalsh(hessian)
    np.testing.assert_allclose(out[1:-1, 1:-1, 1:-1], np.broadcast_to([high, -low], (3, 3, 3, 2)), atol=1e-4)


def test_a_blocks_table_is_its_cross_correlation():
    own, other = (RANDOM.normal(size=(2, size, size, size)).astype("f4") for size in (10, 16))
    out = np.zeros((1, 7, 7, 7), "f4")
    _correlate(0, 1, own, other, np.array([[5, 0, 5]]), out)
    expected = signal.correlate(other[:, 5:, :11, 5:], own[:, 5:, :5, 5:], "valid")
    np.testing.assert_allclose(out, expected, atol=1e-3)


def test_the_pull_is_the_interpolated_product_and_its_slope():
    reference, places = blobs((9, 9, 9), 3), RANDOM.integers(0, 8, (40, 3)) + RANDOM.uniform(0.1, 0.9, (40, 3))
    probes = Probes(places, RANDOM.normal(size=(40, 3)).astype("f4"), 1.0)

    def slow(at):
        return sum(probes.cues[:, c] * ndimage.map_coordinates(reference[..., c], at.T, float, 1) for c in range(3))

    value, slopes = probes.pull(on_indices(reference), places)
    assert value == pytest.approx(slow(places).sum(), abs=1e-3)
    np.testing.assert_allclose(slopes.T, [(slow(places + s) - slow(places)) / 0.01 for s in np.eye(3) / 100], atol=1e-3)


def test_the_search_and_the_climb_recover_a_turn_and_a_far_move():
    reference, vector = on_indices(blobs((70, 70, 70), 2), [-15] * 3), np.radians([9, -7, 5])
    np.testing.assert_allclose(turned(vector), Rotation.from_rotvec(vector).as_matrix(), atol=1e-12)
    truth = Affine(turned(vector), 20 + np.array([7, -6, 3]) - turned(vector) @ [20, 20, 20])
    used = np.ones((40, 40, 40), bool)
    cue = sample(reference, truth(on_indices(used).grid.points()))
    blocks, probes = Blocks.within(used, 14), Probes.of(cue, used, 3000)
    found, _ = fit_rigidly([(probes, reference)], blocks.peaks(blocks.tables(on_indices(cue), reference), 1)[0], 15)
    assert np.abs(found(probes.places) - truth(probes.places)).max() < 0.5


@pytest.mark.parametrize(("far_score", "moved_mm"), [(10.5, 3), (14, 20)])
def test_a_sweep_is_carried_far_only_on_better_evidence_than_chance(far_score, moved_mm):
    scores = {3: 7.0, 20: far_score, -20: 10.0}
    found = [(Affine(np.eye(3), np.array([mm, 0.0, 0.0])), score, False) for mm, score in scores.items()]
    placing = _likeliest(found, np.zeros((1, 3)), 28)
    assert placing.pose(np.zeros(3))[0] == moved_mm
    assert placing.lead == pytest.approx(7 / 10.5 if moved_mm == 3 else 1.4)


def test_the_flanks_of_a_broad_peak_leave_room_for_its_rivals():
    blocks = Blocks(np.zeros((1, 3), int), 14)
    hill = -np.square(np.indices((29, 29, 29)) - 14).sum(axis=0).astype("f4")
    middle = np.full(3, 4.0)
    assert max(np.linalg.norm(peak(middle) - middle) for peak in blocks.peaks(hill[None], 8)) > 12


def test_the_climb_finds_the_top_of_rosenbrocks_ridge():
    top, _ = climb(lambda x: (-optimize.rosen(x), -optimize.rosen_der(x)), np.zeros(2), 100, 0.5)
    np.testing.assert_allclose(top, 1, atol=0.01)


def test_the_reports_edges_are_the_outline_of_a_disc():
    radius = np.hypot(*(np.indices((1, 80, 80))[1:] - 40))
    edges = edges_in(200.0 * (radius < 25), 0.5, np.ones(radius.shape, bool))
    assert np.abs(radius[edges] - 25).max() < 1.2
    assert edges.sum() > 4 * 2**0.5 * 25 * 0.95
