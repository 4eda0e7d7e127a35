"""From the final indicator map to segmentations, probabilities and volumes in the patient's space."""

from __future__ import annotations

import dataclasses

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.outputs import (
    CAVITY,
    RESIDUAL_TUMOUR,
    Output,
    Segment,
    Segmentation,
    SegmentationOutput,
    TableOutput,
    VolumeOutput,
)
from brainshift.core.result import Result
from brainshift.methods.rime.indicator import Indicator
from brainshift.methods.rime.intensity_prior import Mixture
from brainshift.numerics.fields import carry, invert
from brainshift.numerics.filters import enlarge
from brainshift.numerics.morphology import dilate
from brainshift.numerics.sampling import resample

UNCONFIRMED_TUMOUR = Segment(3, "Unconfirmed tumour", (1.0, 0.7, 0.2))
VALID_TISSUE = Segment(4, "Valid tissue", (0.95, 0.8, 0.6))
REMOVED_TISSUE = Segment(1, "Removed tissue", CAVITY.colour)
# The shift beside a cavity that has collapsed can be wrong by about this much.
_WALL_DOUBT_MM = 5.0


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """All in the fixed scan's space. The indicator is on the grid of `mismatch`; `mixture` is its intensity prior."""

    indicator: Indicator
    mismatch: Image
    cavity: Image
    mixture: Mixture | None

    def added_to(self, result: Result, fixed_grid: Grid, moving_grid: Grid, guidance: Guidance) -> Result:
        cavity = resample(self.cavity, fixed_grid, nearest=True)
        if guidance.fixed_cavity:
            cavity = cavity.with_array(cavity.array | guidance.fixed_cavity.array)
        removed = _before_surgery(cavity, result, moving_grid)
        labels, segments = cavity.array * np.uint8(CAVITY.label), [CAVITY]
        measures = _size("cavity", cavity) | _size("removed", removed)
        if guidance.moving_tumour:
            tumour = resample(guidance.moving_tumour, fixed_grid, result.pose, enlarge(result.shift, fixed_grid))
            residual, unconfirmed = self._tumour_left(tumour, cavity)
            labels[residual.array] = RESIDUAL_TUMOUR.label
            labels[unconfirmed.array] = UNCONFIRMED_TUMOUR.label
            segments += [RESIDUAL_TUMOUR, UNCONFIRMED_TUMOUR]
            measures |= _size("residual_tumour", residual) | _size("unconfirmed_tumour", unconfirmed)
        gone = Segmentation(removed.with_array(removed.array.astype(np.uint8)), (REMOVED_TISSUE,))
        outputs = _indicator_outputs(self.indicator, self.mismatch.grid)
        outputs.append(SegmentationOutput(name="removed", title="Tissue removed", frame="moving", segmentation=gone))
        if self.mixture:
            rows = np.column_stack([self.mixture.shares, self.mixture.means, self.mixture.deviations]).round(3).tolist()
            columns = ("share", "mean", "deviation")
            outputs.append(TableOutput(name="cavity_intensity", title="Cavity intensity", columns=columns, rows=rows))
        resection = Segmentation(cavity.with_array(labels), tuple(segments))
        return dataclasses.replace(result, resection=resection, outputs=outputs, measures=measures)

    def _tumour_left(self, tumour: Image, cavity: Image) -> tuple[Image, Image]:
        """The warped tumour outside the cavity: what is there still, and what the fixed scan does not bear out."""
        left, unconfirmed = tumour.array & ~cavity.array, np.zeros(tumour.grid.shape, bool)
        box = tumour.extent(_WALL_DOUBT_MM)
        beside = dilate(cavity.cropped(box), _WALL_DOUBT_MM)
        unconfirmed[box] = left[box] & beside.array & (enlarge(self.mismatch, beside.grid).array > 0.5)
        return tumour.with_array(left & ~unconfirmed), tumour.with_array(unconfirmed)


def _indicator_outputs(indicator: Indicator, grid: Grid) -> list[Output]:
    chances = {"resection": indicator.resection, "valid": indicator.valid, "background": indicator.background}
    labels = np.array([CAVITY.label, VALID_TISSUE.label, 0], np.uint8)[np.argmax(list(chances.values()), axis=0)]
    segmentation = Segmentation(Image(labels, grid), (CAVITY, VALID_TISSUE))
    return [
        SegmentationOutput(name="indicator", title="Indicator map", shown=True, segmentation=segmentation),
        *(
            VolumeOutput(
                name=f"probability_{name}",
                title=f"Probability of {'valid tissue' if name == 'valid' else name}",
                image=Image(np.clip(values, 0, 1), grid),
                colour_range=(0.0, 1.0),
            )
            for name, values in chances.items()
        ),
    ]


def _before_surgery(cavity: Image, result: Result, moving_grid: Grid) -> Image:
    """The part of the moving scan that the cavity maps to."""
    out = np.zeros(moving_grid.shape, bool)
    if cavity.array.any():
        places = result.pose(carry(cavity.grid.to_lps(np.argwhere(cavity.array)), result.shift))
        box = moving_grid.box_around(places, 3 * cavity.grid.spacing.max())
        grid = moving_grid.cropped(box)
        out[box] = resample(cavity, grid, shift=invert(result.shift, grid, result.pose)).array
    return Image(out, moving_grid)


def _size(name: str, mask: Image) -> dict[str, float]:
    size = np.count_nonzero(mask.array) * mask.grid.voxel_volume
    return {f"{name}_volume_ml": size / 1000} if mask.ndim == 3 else {f"{name}_area_mm2": size}
