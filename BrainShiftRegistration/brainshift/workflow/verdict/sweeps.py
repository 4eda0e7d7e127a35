"""Whether the registration of a sweep can be believed. Docs/studies/ultrasound.md has the figures behind the limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.outputs import SegmentationOutput
from brainshift.core.result import VERDICTS, Concern, Result
from brainshift.numerics.fields import carry, invert
from brainshift.numerics.sampling import resample

_LITTLE_ML, _TOO_LITTLE_ML = 20.0, 8.0
_LITTLE_SHARE = 0.5
# The lead that is clear, and one that chance often gives: over a scan, and over another sweep.
_LEADS = {"lead_in_scan": (1.3, 1.15), "lead_in_sweep": (2.0, 1.5)}
_FAR_MM, _FAR_DEGREES = 22.0, 20.0
_VOXEL_MM = 1.5


def seen_before(result: Result, brain: Image | None) -> Image:
    """The tissue that the sweep shows, in the pre-operative scan's space. It stands for the brain in the measures."""
    fan = next(
        it.segmentation.labels for it in result.outputs if isinstance(it, SegmentationOutput) and it.name == "fan"
    )
    places = result.pose(carry(fan.grid.with_spacing(4.0).points(), result.shift)).reshape(-1, 3)
    shape = np.ceil(np.ptp(places, axis=0)[::-1] / _VOXEL_MM).astype(int) + 2
    grid = Grid.regular(tuple(shape.tolist()), _VOXEL_MM, places.min(axis=0))
    seen = resample(fan.with_array(fan.array > 0), grid, shift=invert(result.shift, grid, result.pose))
    return seen.with_array(seen.array & resample(brain, grid).array) if brain else seen


def judge_sweep(measures: Mapping[str, float]) -> list[Concern]:
    clear_ml, compared_ml = measures["sweep_clear_ml"], measures["sweep_compared_ml"]
    if clear_ml < _TOO_LITTLE_ML:
        return [
            Concern(
                f"The sweep shows too little tissue to be registered ({clear_ml:.0f} ml).",
                "failed",
                code="little_tissue",
            )
        ]
    if compared_ml < _TOO_LITTLE_ML:
        words = "The sweep lies outside the earlier scan. Their headers must hold the navigator's alignment."
        return [Concern(words, "failed", code="little_overlap")]
    return [*_amount(clear_ml, compared_ml), *_match(measures), *_correction(measures)]


def doubt_of(measures: Mapping[str, float]) -> int:
    """The verdict that a method's own measures would get, as its rank: 0 is `ok`."""
    return max((VERDICTS.index(concern.verdict) for concern in judge_sweep(measures)), default=0)


def _amount(clear_ml: float, compared_ml: float) -> Iterator[Concern]:
    if clear_ml < _LITTLE_ML:
        yield Concern(
            f"The sweep shows little tissue ({clear_ml:.0f} ml); sweep more widely.", "check", code="little_tissue"
        )
    elif compared_ml < max(_LITTLE_ML, _LITTLE_SHARE * clear_ml):
        yield Concern(
            f"The earlier scan covers only {compared_ml / clear_ml:.0%} of the sweep.", "check", code="little_overlap"
        )


def _match(measures: Mapping[str, float]) -> Iterator[Concern]:
    lead, (clear, chance) = next((measures[name], limits) for name, limits in _LEADS.items() if name in measures)
    if lead < clear:
        causes = "It may show too little anatomy, be of another person, or be further off than can be searched"
        words = f"The sweep fits the earlier scan hardly better here than elsewhere (lead {lead:.2f}). {causes}."
        yield Concern(words, "failed" if lead < chance else "check", code="no_match")


def _correction(measures: Mapping[str, float]) -> Iterator[Concern]:
    mm, degrees = measures["rigid_correction_mm"], measures["rigid_correction_degrees"]
    if mm > _FAR_MM or degrees > _FAR_DEGREES:
        words = f"The sweep was moved by {mm:.0f} mm and {degrees:.0f}°, more than a brain shifts."
        yield Concern(
            f"{words} Check the navigator's registration and its reference frame.", "check", code="large_correction"
        )
    if measures.get("folded_percent", 0) > 0:
        yield Concern("The field is implausible: it folds tissue over itself.", "check", code="implausible_field")
