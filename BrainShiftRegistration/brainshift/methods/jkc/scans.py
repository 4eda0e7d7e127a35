"""Working copies of the two scans, and their joint saliency map under a shift."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.jkc.parameters import JkcParameters
from brainshift.numerics.filters import shrink
from brainshift.numerics.intensity import normalise
from brainshift.numerics.morphology import dilate
from brainshift.numerics.saliency import agreement, saliency
from brainshift.numerics.sampling import resample

# The brain's outline is a structure too, so a thin rim beyond it counts.
_RIM_MM = 3.0
_MARGIN_MM = 12.0


def working_copy(scan: Image, spacing_mm: float) -> Image:
    """Normalised, and isotropic at `spacing_mm` or at the scan's finest spacing if that is coarser."""
    spacing_mm = max(spacing_mm, float(scan.grid.spacing.min()))
    return normalise(shrink(scan, spacing_mm, 0.5 * spacing_mm))


class ScanPair:
    """The fixed scan cut to the brain, and the moving scan ready to be drawn on its grid."""

    def __init__(self, fixed: Image, moving: Image, brain: Image, pose: Affine, parameters: JkcParameters) -> None:
        self.moving, self.pose, self._parameters = moving, pose, parameters
        self.moving_brain = resample(brain, moving.grid)
        self._rimmed = dilate(self.moving_brain, _RIM_MM)
        self._rimmed = self._rimmed.with_array(self._rimmed.array.astype(np.float32))
        self.fixed = fixed.cropped(resample(self.moving_brain, fixed.grid, pose).extent(_MARGIN_MM))
        self.grid = self.fixed.grid
        self.fixed_saliency = saliency(self.fixed)

    def warped(self, shift: Image, grid: Grid | None = None) -> Image:
        return resample(self.moving, grid or self.grid, self.pose, shift, outside=None)

    def region(self, shift: Image, grid: Grid | None = None) -> Image:
        """Where the shift puts the brain and its rim."""
        share = resample(self._rimmed, grid or self.grid, self.pose, shift)
        return share.with_array(share.array >= 0.5)

    def jsm(self, shift: Image) -> Image:
        radius_mm, threshold = self._parameters.saliency_radius_mm, self._parameters.saliency_threshold
        maps = self.fixed_saliency, saliency(self.warped(shift))
        return agreement(*maps, radius_mm=radius_mm, threshold=threshold, within=self.region(shift))
