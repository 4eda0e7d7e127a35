"""Whether a result can be believed, judged alike for every method. Docs/trust.md explains the limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brainshift.core.result import Concern
from brainshift.workflow.evidence import gain_by_mirroring
from brainshift.workflow.measures import Survey

_LITTLE_PERCENT, _TOO_LITTLE_PERCENT, _LITTLE_COVERED_PERCENT = 50.0, 15.0, 35.0
# Under the first agreement, a mirrored pose is tried.
_PLAIN_AGREEMENT, _POOR_AGREEMENT, _NO_AGREEMENT = 0.87, 0.66, 0.5
_MIRROR_GAIN = 0.03
_ECHO, _SMEAR, _GHOSTING = 0.2, 1.7, 0.08
_WIDEST_PIXEL_MM, _THICKEST_SLICE_MM = 3.5, 7.5
_LARGEST_SHIFT_MM = 35.0
_LOCAL_VOLUME_CHANGE, _WHOLE_VOLUME_CHANGE = 3.5, 1.2
_MUCH_FOLDED_PERCENT = 0.5


def judge(survey: Survey, measures: dict[str, float]) -> tuple[list[Concern], dict[str, float]]:
    """The concerns, and any further figure that they rest on. `measures` include those of `gather_evidence`."""
    if not survey.tissue.array.any():
        return [Concern("The scans do not overlap: none of the brain is in view of the current scan.", "failed")], {}
    if "detail_agreement" not in measures:
        return [Concern("The scans overlap too little for the result to be checked.", "failed")], {}
    further = {"mirror_gain": gain_by_mirroring(survey)} if measures["detail_agreement"] < _PLAIN_AGREEMENT else {}
    evidence = measures | further
    return [*_overlap(evidence), *_anatomy(evidence), *_resolution(survey), *_field(survey, measures)], further


def _overlap(evidence: dict[str, float]) -> Iterator[Concern]:
    in_view, covered = evidence["brain_in_view_percent"], evidence["current_scan_covered_percent"]
    if in_view < _LITTLE_PERCENT:
        words = f"The scans overlap too little: the current one shows {in_view:.0f}% of the brain."
        yield Concern(words, "failed" if in_view < _TOO_LITTLE_PERCENT else "check")
    elif covered < _LITTLE_COVERED_PERCENT:
        yield Concern(
            f"The scans overlap too little: the pre-operative one covers {covered:.0f}% of the other.", "check"
        )


def _anatomy(evidence: dict[str, float]) -> Iterator[Concern]:
    agreement = evidence["detail_agreement"]
    if evidence.get("mirror_gain", 0.0) > _MIRROR_GAIN:
        yield Concern("One scan seems to be mirrored: they match better with left and right swapped.", "failed")
    elif agreement < _POOR_AGREEMENT:
        causes = "They may be of different people, or spoilt by motion, or the registration has gone wrong"
        words = f"The folds of the brain do not match between the scans (agreement {agreement:.2f}). {causes}."
        yield Concern(words, "failed" if agreement < _NO_AGREEMENT else "check")
    if evidence["echo"] > _ECHO or evidence["smear"] > _SMEAR or evidence["ghosting"] > _GHOSTING:
        yield Concern("A scan shows ghosts or smearing, as heavy motion artefact does; its edges may mislead.", "check")


def _resolution(survey: Survey) -> Iterator[Concern]:
    for role, scan in (("current", survey.fixed), ("pre-operative", survey.moving)):
        sizes = np.sort(scan.grid.spacing)
        if scan.ndim == 3 and (sizes[1] > _WIDEST_PIXEL_MM or sizes[2] > _THICKEST_SLICE_MM):
            yield Concern(f"The {role} scan is too coarse to show the folds that a shift is measured by.", "check")


def _field(survey: Survey, measures: dict[str, float]) -> Iterator[Concern]:
    folded, start = measures["folded_percent"], "The field is implausible:"
    if folded > 0:
        yield Concern(f"{start} it folds tissue over itself.", "failed" if folded > _MUCH_FOLDED_PERCENT else "check")
    low, middle, high = np.percentile(survey.volume_change, [0.5, 50, 99.5])
    if low < 1 / _LOCAL_VOLUME_CHANGE or high > _LOCAL_VOLUME_CHANGE:
        yield Concern(f"{start} it squeezes or stretches tissue far more than a brain allows.", "check")
    # A slice may be a picture of unknown scale, so lengths and sizes are judged in volumes alone.
    if survey.fixed.ndim == 3:
        if measures["largest_shift_mm"] > _LARGEST_SHIFT_MM:
            yield Concern(f"{start} it moves tissue by {measures['largest_shift_mm']:.0f} mm.", "check")
        if not 1 / _WHOLE_VOLUME_CHANGE < middle < _WHOLE_VOLUME_CHANGE:
            yield Concern(f"{start} it changes the size of the whole brain. Is a voxel size wrong?", "check")
