"""From a cavity to what was removed and what is left: segments and volumes, alike for each method that finds one."""

from __future__ import annotations

import dataclasses

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.outputs import CAVITY, RESIDUAL_TUMOUR, Segment, Segmentation, SegmentationOutput
from brainshift.core.result import Concern, Result
from brainshift.numerics.fields import carry, invert
from brainshift.numerics.filters import enlarge
from brainshift.numerics.morphology import dilate
from brainshift.numerics.sampling import resample, sample

UNCONFIRMED_TUMOUR = Segment(3, "Unconfirmed tumour", (1.0, 0.7, 0.2))
REMOVED_TISSUE = Segment(1, "Removed tissue", CAVITY.colour)
NO_CAVITY = Concern("No resection cavity was found.", code="no_cavity")
# The shift beside a cavity that has collapsed can be wrong by about this much.
_WALL_DOUBT_MM = 5.0
_MOST_UNSEEN = 0.02


def with_resection(
    result: Result, cavity: Image, mismatch: Image, tumour: Image | None, moving_grid: Grid, gone: Image | None = None
) -> Result:
    """Add the segmentation, the tissue removed and the volumes.

    `cavity` is on the fixed scan's grid. `mismatch`, in its space, is over one half where the scans differ.
    `gone` is the tissue removed, where the shift brings it in the fixed scan; by default that is the cavity.
    """
    removed = _before_surgery(gone or cavity, result, moving_grid)
    labels, segments = cavity.array * np.uint8(CAVITY.label), [CAVITY]
    measures = _size("cavity", cavity) | _size("removed", removed)
    concerns = list(result.concerns)
    if tumour:
        concerns += _unseen_tumour(tumour, result, cavity.grid)
        warped = resample(tumour, cavity.grid, result.pose, enlarge(result.shift, cavity.grid))
        residual, unconfirmed = _tumour_left(warped, cavity, mismatch)
        labels[residual.array], labels[unconfirmed.array] = RESIDUAL_TUMOUR.label, UNCONFIRMED_TUMOUR.label
        segments += [RESIDUAL_TUMOUR, UNCONFIRMED_TUMOUR]
        measures |= _size("residual_tumour", residual) | _size("unconfirmed_tumour", unconfirmed)
    tissue = Segmentation(removed.with_array(removed.array.view(np.uint8)), (REMOVED_TISSUE,))
    output = SegmentationOutput(name="removed", title="Tissue removed", frame="moving", segmentation=tissue)
    return dataclasses.replace(
        result,
        resection=Segmentation(cavity.with_array(labels), tuple(segments)),
        outputs=[*result.outputs, output],
        measures=result.measures | measures,
        concerns=concerns,
    )


def _unseen_tumour(tumour: Image, result: Result, view: Grid) -> list[Concern]:
    part = tumour.cropped(tumour.extent())
    places = part.grid.points() + invert(result.shift, part.grid, result.pose).array
    seen = view.contains(places[part.array])
    if result.observed:
        seen &= sample(result.observed, places[part.array], nearest=True, outside=None)
    unseen = 1 - float(seen.mean())
    words = f"{unseen:.0%} of the tumour is out of the current scan's view, so more may be left than is reported."
    return [Concern(words, "check", code="tumour_unseen")] if unseen > _MOST_UNSEEN else []


def _tumour_left(tumour: Image, cavity: Image, mismatch: Image) -> tuple[Image, Image]:
    """The warped tumour outside the cavity: what is there still, and what the fixed scan does not bear out."""
    left, unconfirmed = tumour.array & ~cavity.array, np.zeros(tumour.grid.shape, bool)
    box = tumour.extent(_WALL_DOUBT_MM)
    beside = dilate(cavity.cropped(box), _WALL_DOUBT_MM)
    unconfirmed[box] = left[box] & beside.array & (enlarge(mismatch, beside.grid).array > 0.5)
    return tumour.with_array(left & ~unconfirmed), tumour.with_array(unconfirmed)


def _before_surgery(cavity: Image, result: Result, moving_grid: Grid) -> Image:
    """The part of the moving scan that the cavity maps to."""
    out = np.zeros(moving_grid.shape, bool)
    if cavity.array.any():
        part = cavity.cropped(cavity.extent(float(cavity.grid.spacing.max())))
        places = result.pose(carry(part.grid.to_lps(np.argwhere(part.array)), result.shift))
        box = moving_grid.box_around(places, 3 * part.grid.spacing.max())
        grid = moving_grid.cropped(box)
        out[box] = resample(part, grid, shift=invert(result.shift, grid, result.pose)).array
    return Image(out, moving_grid)


def _size(name: str, mask: Image) -> dict[str, float]:
    size = mask.filled_size
    return {f"{name}_volume_ml": size / 1000} if mask.ndim == 3 else {f"{name}_area_mm2": size}
