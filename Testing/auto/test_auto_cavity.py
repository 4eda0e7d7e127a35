"""The cavity, whatever fills it. The network was never shown this head, nor these ways of painting it."""

import json

import numpy as np
import pytest

import brainshift
from brainshift.core.outputs import CAVITY
from brainshift.numerics.filters import gaussian
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.similarity import dice
from support.anatomy import volume_case
from support.contrasts import as_ct

TISSUE = 100


def cavity_of(result):
    return result.resection.labels.array == CAVITY.label


def contents(name, cavity):
    heights = cavity.grid.points()[..., 1] - cavity.filled_centre_lps[1]
    grain = gaussian(np.random.default_rng(0).standard_normal(cavity.grid.shape), [0.6] * 3)
    return {"air": 0.02, "layered blood": np.where(heights > 3, 1.5, 0.3), "gauze": np.exp(0.4 * grain / grain.std())}[
        name
    ]


@pytest.mark.parametrize("name", ["air", "layered blood", "gauze"])
def test_the_cavity_is_found_whatever_fills_it(name):
    case = volume_case(seed=1)
    filled = np.where(case.cavity.array, TISSUE * contents(name, case.cavity), case.fixed.array)
    result = brainshift.register(case.fixed.with_array(filled.astype(np.float32)), case.moving)
    assert dice(cavity_of(result), case.cavity.array) > 0.8


def test_signal_lost_round_air_is_not_passed_off_as_cavity():
    case = volume_case(seed=1)
    kept = np.interp(distance_to(case.cavity, 20.0).array, [4, 12], [0.02, 1]).astype(np.float32)
    result = brainshift.register(case.fixed.with_array(case.fixed.array * kept), case.moving)
    assert result.verdict == "check" or dice(cavity_of(result), case.cavity.array) > 0.7


def test_a_tumour_that_is_still_there_is_no_cavity():
    before = volume_case(seed=1).moving
    other_contrast = np.interp(before.array / TISSUE, [0, 0.1, 0.3, 0.85, 1.2, 1.5], [0, 0.1, 2.0, 1.1, 0.7, 0.9])
    assert not cavity_of(brainshift.register(before.with_array(other_contrast.astype(np.float32)), before)).any()


def test_electrodes_are_no_cavity_and_are_named_with_their_place(tmp_path):
    case = volume_case(seed=5, radius_mm=0, collapse_mm=0, sag_mm=14)
    ct = as_ct(case.fixed)
    offsets = ct.grid.points() - ct.grid.centre - (35, 10, 10)
    away = np.linalg.norm(offsets - np.clip(offsets, -20, 20) * (1, 0, 0), axis=-1)
    ct.array[away < 5], ct.array[away < 2] = -80, 3071
    result = brainshift.register(ct, case.moving, output=tmp_path / "result")
    assert not cavity_of(result).any()

    findings = json.loads((tmp_path / "result/result.json").read_text())["findings"]
    metal = next(finding for finding in findings if finding["code"] == "metal")
    assert metal["at_lps"] == pytest.approx(ct.grid.centre + np.array([35, 10, 10]), abs=2)
    assert [finding["text"] for finding in findings] == result.warnings
    stored = brainshift.load_result(tmp_path / "result")
    assert [(it.code, it.at_lps) for it in stored.concerns] == [(it.code, it.at_lps) for it in result.concerns]
    assert np.array_equal(stored.observed.array, result.observed.array)
