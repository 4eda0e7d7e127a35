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
from brainshift.numerics.filters import enlarge, gaussian
from brainshift.numerics.sampling import resample

VALID_TISSUE = Segment(3, "Valid tissue", (0.95, 0.8, 0.6))
REMOVED_TISSUE = Segment(1, "Removed tissue", CAVITY.colour)


def with_findings(
    result: Result,
    indicator: Indicator,
    cavity: Image,
    mixture: Mixture | None,
    grids: tuple[Grid, Grid],
    guidance: Guidance,
) -> Result:
    """`cavity` and `indicator` share a grid in the fixed scan's space. `grids` are the fixed and moving scans'."""
    fixed_grid, moving_grid = grids
    now = _drawn_on(cavity, fixed_grid)
    if guidance.fixed_cavity:
        now = now.with_array(now.array | guidance.fixed_cavity.array)
    removed = _before_surgery(now, result, moving_grid)
    labels, segments = now.array * np.uint8(CAVITY.label), [CAVITY]
    measures = _size("cavity", now) | _size("removed", removed)
    if guidance.moving_tumour:
        tumour = resample(guidance.moving_tumour, fixed_grid, result.pose, enlarge(result.shift, fixed_grid))
        tissue = _drawn_on(cavity.with_array(indicator.background < 0.5), fixed_grid)
        residual = now.with_array(tumour.array & tissue.array & ~now.array)
        labels[residual.array] = RESIDUAL_TUMOUR.label
        segments.append(RESIDUAL_TUMOUR)
        measures |= _size("residual_tumour", residual)
    outputs = [
        *_indicator_outputs(indicator, cavity),
        SegmentationOutput(
            name="removed",
            title="Tissue removed",
            frame="moving",
            segmentation=Segmentation(removed.with_array(removed.array.astype(np.uint8)), (REMOVED_TISSUE,)),
        ),
    ]
    if mixture:
        rows = np.column_stack([mixture.shares, mixture.means, mixture.deviations]).round(3).tolist()
        columns = ("share", "mean", "deviation")
        outputs.append(TableOutput(name="cavity_intensity", title="Cavity intensity", columns=columns, rows=rows))
    return dataclasses.replace(
        result,
        resection=Segmentation(now.with_array(labels), tuple(segments)),
        outputs=outputs,
        measures=result.measures | measures,
    )


def _indicator_outputs(indicator: Indicator, cavity: Image) -> list[Output]:
    chances = {"resection": indicator.resection, "valid": indicator.valid, "background": indicator.background}
    labels = np.array([CAVITY.label, VALID_TISSUE.label, 0], np.uint8)[np.argmax(list(chances.values()), axis=0)]
    segmentation = Segmentation(cavity.with_array(labels), (CAVITY, VALID_TISSUE))
    return [
        SegmentationOutput(name="indicator", title="Indicator map", shown=True, segmentation=segmentation),
        *(
            VolumeOutput(
                name=f"probability_{name}",
                title=f"Probability of {'valid tissue' if name == 'valid' else name}",
                image=cavity.with_array(np.clip(values, 0, 1)),
                colour_range=(0.0, 1.0),
            )
            for name, values in chances.items()
        ),
    ]


def _drawn_on(mask: Image, grid: Grid) -> Image:
    """A mask on a finer grid, without the steps of the coarse one."""
    box, out = (
        grid.box_around(mask.grid.cropped(mask.extent()).corners, mask.grid.spacing.max()),
        np.zeros(grid.shape, bool),
    )
    soft = mask.with_array(gaussian(mask.array, np.where(mask.grid.spacing > 1.1 * grid.spacing, 0.5, 0)))
    out[box] = enlarge(soft, grid.cropped(box)).array >= 0.5
    return Image(out, grid)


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
