"""Whether a result can be believed, judged alike for every method. Docs/trust.md explains the limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brainshift.core.result import Concern
from brainshift.workflow.verdict.evidence import gain_by_mirroring
from brainshift.workflow.verdict.measures import Survey
from brainshift.workflow.verdict.placement import Placement

_LITTLE_PERCENT, _TOO_LITTLE_PERCENT, _LITTLE_COVERED_PERCENT = 30.0, 15.0, 35.0
# Percentages of a volume's blocks.
_MOSTLY_IN_PLACE, _HALF_IN_PLACE = 80.0, 55.0
# Strangers' likeness was 0.8 to 1.3, and one head's over 2.
_OWN_LIKENESS = 1.6
# Grey and white matter differ by about 8 HU, and their pattern is what tells one head from another.
_NOISY_CT_HU = 4.0
_NOTABLE_ML, _MUCH_ML = 3.0, 30.0
# For slices. Under the first agreement, the mirror image is tried.
_PLAIN_AGREEMENT, _POOR_AGREEMENT, _NO_AGREEMENT = 0.87, 0.66, 0.5
_MIRROR_GAIN = 0.03
_ECHO, _SMEAR, _GHOSTING = 0.2, 2.2, 0.08
_WIDEST_PIXEL_MM, _THICKEST_SLICE_MM = 3.5, 7.5
_LARGEST_SHIFT_MM = 35.0
_LOCAL_VOLUME_CHANGE, _WHOLE_VOLUME_CHANGE = 3.5, 1.2
_MUCH_FOLDED_PERCENT = 0.5
_CAUSES = "The scans may be of different people, or spoilt by motion, or the registration has gone wrong"
_SWAPPED = Concern(
    "One scan seems to be mirrored: they match better with left and right swapped.", "failed", code="mirrored"
)


def judge(
    survey: Survey, measures: dict[str, float], placement: Placement | None, has_ct: bool
) -> tuple[list[Concern], dict[str, float]]:
    """The concerns, and any further figure that they rest on. `measures` include those of `gather_evidence`."""
    if not survey.tissue.array.any():
        return [
            Concern(
                "The scans do not overlap: none of the brain is in view of the current scan.",
                "failed",
                code="little_overlap",
            )
        ], {}
    if "detail_agreement" not in measures or (survey.fixed.ndim == 3 and placement is None):
        return [
            Concern("The scans overlap too little for the result to be checked.", "failed", code="little_overlap")
        ], {}
    if placement is None:
        further = {"mirror_gain": gain_by_mirroring(survey)} if measures["detail_agreement"] < _PLAIN_AGREEMENT else {}
        anatomy = [*_slices_alike(measures | further)]
    else:
        further = {"in_place_percent": placement.in_place_percent}
        anatomy = [*_volumes_alike(measures, placement)]
    # These signs need two MRI scans of one head; a CT's table and noise, or another's folds, would pass for them.
    is_own = measures.get("own_likeness", np.inf) > _OWN_LIKENESS and further.get("mirror_gain", 0) <= _MIRROR_GAIN
    motion = [*_motion(measures)] if is_own and not has_ct else []
    return [*_overlap(measures), *anatomy, *motion, *_resolution(survey), *_field(survey, measures)], further


def _overlap(evidence: dict[str, float]) -> Iterator[Concern]:
    in_view, covered = evidence["brain_in_view_percent"], evidence["current_scan_covered_percent"]
    if in_view < _LITTLE_PERCENT:
        words = f"The scans overlap too little: the current one shows {in_view:.0f}% of the brain."
        yield Concern(words, "failed" if in_view < _TOO_LITTLE_PERCENT else "check", code="little_overlap")
    elif covered < _LITTLE_COVERED_PERCENT:
        yield Concern(
            f"The scans overlap too little: the pre-operative one covers {covered:.0f}% of the other.",
            "check",
            code="little_overlap",
        )


def _volumes_alike(measures: dict[str, float], placement: Placement) -> Iterator[Concern]:
    likeness, in_place = measures["own_likeness"], placement.in_place_percent
    if likeness < 1 / _OWN_LIKENESS:
        yield _SWAPPED
    elif likeness < _OWN_LIKENESS and measures.get("ct_noise_hu", 0) > _NOISY_CT_HU and in_place > _HALF_IN_PLACE:
        words = "The CT is too noisy, or too streaked, to show that both scans are of one person. Make sure of that."
        yield Concern(words, "check", code="poor_ct")
    elif likeness < _OWN_LIKENESS:
        causes = "They may be of different people, or the head's pose was not found"
        yield Concern(
            f"The scans fit each other no better than two strangers' would. {causes}.",
            "failed",
            code="different_people",
        )
    elif in_place < _MOSTLY_IN_PLACE:
        words = f"Only {in_place:.0f}% of the brain's folds were brought into place. {_CAUSES}."
        yield Concern(words, "failed" if in_place < _HALF_IN_PLACE else "check", code="out_of_place")
    elif (size_ml := placement.astray.filled_size / 1000) > _NOTABLE_ML:
        words = (
            f"In about {size_ml:.0f} ml of the brain the folds are still out of place; do not rely on the shift there."
        )
        yield Concern(words, "check" if size_ml > _MUCH_ML else "ok", code="out_of_place", at_lps=placement.worst_lps)


def _slices_alike(evidence: dict[str, float]) -> Iterator[Concern]:
    agreement = evidence["detail_agreement"]
    if evidence.get("mirror_gain", 0.0) > _MIRROR_GAIN:
        yield _SWAPPED
    elif agreement < _POOR_AGREEMENT:
        words = f"The folds of the brain do not match between the scans (agreement {agreement:.2f}). {_CAUSES}."
        yield Concern(words, "failed" if agreement < _NO_AGREEMENT else "check", code="no_match")


def _motion(evidence: dict[str, float]) -> Iterator[Concern]:
    if evidence["echo"] > _ECHO or evidence["smear"] > _SMEAR or evidence["ghosting"] > _GHOSTING:
        yield Concern(
            "A scan shows ghosts or smearing, as motion or fold-over gives; its edges may mislead.",
            "check",
            code="motion",
        )


def _resolution(survey: Survey) -> Iterator[Concern]:
    for role, scan in (("current", survey.fixed), ("pre-operative", survey.moving)):
        sizes = np.sort(scan.grid.spacing)
        if scan.ndim == 3 and (sizes[1] > _WIDEST_PIXEL_MM or sizes[2] > _THICKEST_SLICE_MM):
            yield Concern(
                f"The {role} scan is too coarse to show the folds that a shift is measured by.",
                "check",
                code="coarse_scan",
            )


def _field(survey: Survey, measures: dict[str, float]) -> Iterator[Concern]:
    folded, start = measures["folded_percent"], "The field is implausible:"
    if folded > 0:
        yield Concern(
            f"{start} it folds tissue over itself.",
            "failed" if folded > _MUCH_FOLDED_PERCENT else "check",
            code="implausible_field",
        )
    low, middle, high = np.percentile(survey.volume_change, [0.5, 50, 99.5])
    if low < 1 / _LOCAL_VOLUME_CHANGE or high > _LOCAL_VOLUME_CHANGE:
        yield Concern(
            f"{start} it squeezes or stretches tissue far more than a brain allows.", "check", code="implausible_field"
        )
    # A slice may be a picture of unknown scale, so lengths and sizes are judged in volumes alone.
    if survey.fixed.ndim == 3:
        if measures["largest_shift_mm"] > _LARGEST_SHIFT_MM:
            yield Concern(
                f"{start} it moves tissue by {measures['largest_shift_mm']:.0f} mm.", "check", code="implausible_field"
            )
        if not 1 / _WHOLE_VOLUME_CHANGE < middle < _WHOLE_VOLUME_CHANGE:
            yield Concern(
                f"{start} it changes the size of the whole brain. Is a voxel size wrong?",
                "check",
                code="implausible_field",
            )
