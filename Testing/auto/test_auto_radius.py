"""The error radius holds the errors, and follows the evidence from place to place."""

from functools import cache

import numpy as np
import pytest

import brainshift
from brainshift.methods.auto.radius import radius_by
from brainshift.numerics.sampling import sample
from experiments.auto_radius import MISSED, Zone, fitted
from support.anatomy import volume_case
from support.sample import errors_mm
from support.spoiling import noisy


@cache
def radii_and_errors(fault):
    case = volume_case(seed=3, t2=True)
    far = case.truth.fixed_lps[np.linalg.norm(case.truth.fixed_lps - case.cavity.filled_centre_lps, axis=1).argmax()]
    patch = 0.6 * far + 0.4 * case.fixed.grid.centre
    flat = np.where(np.linalg.norm(case.fixed.grid.points() - patch, axis=-1) < 24, np.float32(90), case.fixed.array)
    scans = {None: case.fixed, "noise": noisy(case.fixed, 20), "flat": case.fixed.with_array(flat)}
    result = brainshift.register(scans[fault], case.moving)
    in_patch = np.linalg.norm(case.truth.fixed_lps - patch, axis=1) < 18
    return sample(result.uncertainty, case.truth.fixed_lps), errors_mm(result, case.truth), in_patch


@pytest.mark.parametrize("fault", [None, "noise", "flat"])
def test_the_radius_holds_nine_errors_in_ten(fault):
    radii, errors, _ = radii_and_errors(fault)
    assert np.mean(errors <= radii) >= 0.9


def test_the_radius_grows_with_the_noise():
    assert np.median(radii_and_errors("noise")[0]) > 1.3 * np.median(radii_and_errors(None)[0])


def test_the_radius_grows_where_the_scan_shows_nothing():
    (radii, errors, in_patch), (usual_radii, usual_errors, _) = radii_and_errors("flat"), radii_and_errors(None)
    growth = radii / usual_radii
    assert np.median(growth[in_patch]) > 2
    # Elsewhere the errors grow a little too, and the radius should follow them.
    assert np.median(growth[~in_patch]) < 1.2 * np.median(errors[~in_patch]) / np.median(usual_errors[~in_patch])


def test_the_calibration_recovers_a_known_law_and_holds_on_a_case_left_out():
    random = np.random.default_rng(0)

    def zone():
        values = {"telling": random.normal(0, 1, 2000), "idle": random.normal(0, 1, 2000)}
        errors = np.exp(0.7 * values["telling"]) * np.linalg.norm(random.normal(size=(2000, 3)), axis=1)
        return Zone("head", "case", "brain", 3, values, errors)

    law, unseen = fitted([zone() for _ in range(4)]), zone()
    assert (law["telling"], law["idle"]) == pytest.approx((0.7, 0), abs=0.07)
    assert np.mean(unseen.errors > radius_by(law, unseen.values)) == pytest.approx(MISSED, abs=0.01)
