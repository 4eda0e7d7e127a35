"""From the final indicator map to segmentations, probabilities and volumes in the patient's space."""

from __future__ import annotations

import dataclasses

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.outputs import (
    CAVITY,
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
from brainshift.numerics.resection import with_resection
from brainshift.numerics.sampling import resample

VALID_TISSUE = Segment(4, "Valid tissue", (0.95, 0.8, 0.6))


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
        outputs = _indicator_outputs(self.indicator, self.mismatch.grid)
        if self.mixture:
            rows = np.column_stack([self.mixture.shares, self.mixture.means, self.mixture.deviations]).round(3).tolist()
            columns = ("share", "mean", "deviation")
            outputs.append(TableOutput(name="cavity_intensity", title="Cavity intensity", columns=columns, rows=rows))
        result = dataclasses.replace(result, outputs=outputs)
        return with_resection(result, cavity, self.mismatch, guidance.moving_tumour, moving_grid)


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
