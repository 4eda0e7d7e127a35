"""Where the pair breaks the assumptions, and what to tell the user about it."""

from __future__ import annotations

import math

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.result import Concern
from brainshift.methods.lipschitz.evidence import Evidence
from brainshift.methods.lipschitz.limits import Limits
from brainshift.methods.lipschitz.parameters import LipschitzParameters
from brainshift.methods.lipschitz.sets.pruning import delaunay_moves

TOPIC = "Error bound: "
# With more of the test points rejected, those that are left may have survived by chance.
_MOST_REJECTED_SHARE = 0.5
# A limit that is broken at more of the test points is wrong for the pair, not just beside a cavity.
_LOCAL_SHARE = 0.03
_NEAR_LIMIT_SHARE = 0.9
_LEAST_KNOWN_PERCENT = 50.0
_LEAST_SELECTED_SHARE = 0.1


def doubtful_points(evidence: Evidence, parameters: LipschitzParameters) -> Array:
    """The test points at which an assumption is seen to fail. No bound rests on them, or is given beside them."""
    rejected = evidence.sets.sizes == 0
    # Round a cavity, tissue may tear or swell by enough to make a set wrong before it makes one empty.
    beside = np.append(rejected, False)[evidence.sets.neighbours(delaunay_moves(evidence.sets.ndim))].sum(axis=1) > 1
    stretched, turned = _beyond_limits(evidence, parameters)
    return np.asarray(
        rejected
        | beside
        | stretched
        | turned
        | _near_farthest(evidence, parameters)
        | (rejected.mean() > _MOST_REJECTED_SHARE)
    )


def bound_concerns(evidence: Evidence, parameters: LipschitzParameters, known_percent: float) -> list[Concern]:
    if not evidence.pair.comparable:
        message = (
            f"none can be given, since the intensities differ in {evidence.pair.unlike_share:.0%} of the brain even "
            "when the scans are aligned and evened out. They must have the same contrast; if they do and are noisy, "
            "raise smoothing_mm."
        )
        return [Concern(TOPIC + message, "check", code="bound")]
    # Where K_d is far too small the sets are empty, and the stretch that would say so cannot be measured.
    looser = f"k_d={_suggested('k_d', np.array([1.5 * parameters.k_d]), 0.05):g}"
    if evidence.rejected_share > _MOST_REJECTED_SHARE:
        message = (
            f"none can be given, since {evidence.rejected_share:.0%} of the test points have no feasible match. "
            f"Try {looser}, or raise max_shift_mm or intensity_tolerance."
        )
        return [Concern(TOPIC + message, "check", code="bound")]
    messages = []
    stretched, turned = _beyond_limits(evidence, parameters)
    if stretched.mean() > _LOCAL_SHARE:
        messages.append(
            f"K_d = {parameters.k_d:g} is too small for this pair at {stretched.mean():.0%} of the test points; "
            f"try k_d={_suggested('k_d', evidence.stretch, 0.05):g}."
        )
    if turned.mean() > _LOCAL_SHARE:
        messages.append(
            f"tissue turns by more than {parameters.max_turn_degrees:g}° at {turned.mean():.0%} of the test points; "
            f"try max_turn_degrees={_suggested('max_turn_degrees', evidence.turn_degrees, 5.0):g}."
        )
    if _near_farthest(evidence, parameters).mean() > _LOCAL_SHARE / 3:
        wider = np.array([1.25 * parameters.max_shift_mm])
        messages.append(
            f"the shift reaches the limit of {parameters.max_shift_mm:g} mm, and may pass it; "
            f"try max_shift_mm={_suggested('max_shift_mm', wider, 5.0):g}."
        )
    concerns = [Concern(TOPIC + message, "check", code="bound") for message in messages]
    if known_percent < 99.5:
        message = (
            f"unknown in {100 - known_percent:.0f}% of the brain, where tissue is missing, has changed, "
            "moves more than is assumed or has no test point near it."
        )
        if known_percent < _LEAST_KNOWN_PERCENT and not messages:
            message += f" K_d may be too small; try {looser}."
        concerns.append(
            Concern(TOPIC + message, "check" if known_percent < _LEAST_KNOWN_PERCENT else "ok", code="bound")
        )
    return concerns


def map_concerns(evidence: Evidence) -> list[Concern]:
    count, total = len(evidence.matches.numbers), len(evidence.sets.nodes)
    if not evidence.pair.comparable:
        message = "The method lipschitz cannot match these scans' intensities, so the field is the head pose alone. "
        return [Concern(message + "Use auto, which takes any two contrasts.", "failed", code="other_contrast")]
    if evidence.rejected_share > _MOST_REJECTED_SHARE:
        return [
            Concern(
                "Most test points have no feasible match, so the field rests on chance matches.",
                "failed",
                code="few_matches",
            )
        ]
    if count < max(_LEAST_SELECTED_SHARE * total, evidence.sets.ndim + 1):
        message = f"Only {count} of {total} test points guide the field; lower grid_mm or raise gamma_mm."
        return [Concern(message, "check" if count else "failed", code="few_matches")]
    return []


def _beyond_limits(evidence: Evidence, parameters: LipschitzParameters) -> tuple[Array, Array]:
    turn_degrees = math.degrees(Limits.of(parameters.k_d, parameters.max_turn_degrees).turn)
    return evidence.stretch > parameters.k_d, evidence.turn_degrees > turn_degrees


def _near_farthest(evidence: Evidence, parameters: LipschitzParameters) -> Array:
    """A match can never be found beyond the limit on the shift, so one that comes close may stand for one beyond."""
    near, matches = np.zeros(len(evidence.stretch), bool), evidence.matches
    near[matches.numbers] = np.linalg.norm(matches.shifts_lps, axis=1) > _NEAR_LIMIT_SHARE * parameters.max_shift_mm
    return near


def _suggested(name: str, needed: Array, step: float) -> float:
    """A round value that covers nearly every test point with a step to spare, within the parameter's range."""
    highest = next(item.high for item in LipschitzParameters.describe() if item.name == name)
    return min(round(step * math.ceil(np.percentile(needed, 99) / step + 1), 2), highest)
