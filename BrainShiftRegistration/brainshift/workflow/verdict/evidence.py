"""What the scans themselves say of a result: their overlap, how well their detail agrees, and signs of motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.anatomy.pose import own_likeness
from brainshift.anatomy.shading import without_shading
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.block_matching import match_blocks
from brainshift.numerics.filters import gaussian
from brainshift.numerics.intensity import contrast_curve, normalise
from brainshift.numerics.morphology import erode
from brainshift.numerics.rigid import align_rigidly
from brainshift.numerics.sampling import resample
from brainshift.workflow.verdict.artefacts import ghosting
from brainshift.workflow.verdict.measures import Survey

# By dimension, in the survey's voxels (2 mm in a volume; a 256th of a slice). The outline is left out, since any two
# heads can be made to share it.
_OUTLINE = {2: 16, 3: 2}
_DETAIL = {2: 3.0, 3: 1.5}
_BLOCK, _REACH = {2: 10, 3: 4}, {2: 12, 3: 4}
_LEVELS = np.linspace(0, 2, 513)
_FEWEST_VOXELS = 300


@dataclass(frozen=True, eq=False)
class Detail:
    """Both scans in the fixed one's contrast, over the inside of the brain."""

    fixed: Array
    warped: Array
    inside: Array
    thin_axes: tuple[int, ...]

    @classmethod
    def of(cls, fixed: Image, warped: Image, tissue: Image, blur_mm: Array | float = 0.0) -> Detail | None:
        """None if there is too little tissue to judge. The scans are normalised; `blur_mm` is the warped voxel."""
        spacing, box = fixed.grid.spacing, tissue.extent()
        inside = erode(tissue, _OUTLINE[fixed.ndim] * float(spacing.min())).array[box]
        if inside.sum() < _FEWEST_VOXELS:
            return None
        current, before = fixed.array[box], warped.array[box]
        every = 1 + int(inside.sum()) // 30_000
        curve = contrast_curve(before[inside][::every], current[inside][::every], _LEVELS).astype(np.float32)
        thin = tuple(np.flatnonzero(np.maximum(spacing, blur_mm) < 1.3 * spacing.min()).tolist())
        return cls(np.ascontiguousarray(current), curve[(before / _LEVELS[1]).astype(np.int16)], inside, thin)

    def figures(self) -> dict[str, float]:
        sigma = np.full(self.fixed.ndim, _DETAIL[self.fixed.ndim])
        first, second = (scan - gaussian(scan, sigma) for scan in (self.fixed, self.warped))
        sums = [
            gaussian(a * b * self.inside, 2 * sigma)[self.inside]
            for a, b in ((first, second), (first, first), (second, second))
        ]
        agreement = float(np.median(sums[0] / np.sqrt(sums[1] * sums[2] + 1e-14)))
        return {"detail_agreement": agreement, "echo": self._echo(first, second), "smear": self._smear()}

    def likeness(self) -> float:
        """The median correlation of blocks at their best place nearby, which needs no more than the head pose."""
        ndim = self.fixed.ndim
        centres = np.argwhere(self.inside)
        centres = centres[np.random.default_rng(0).integers(0, len(centres), 400)]
        peaks = match_blocks(self.warped, self.fixed, centres, _BLOCK[ndim], _REACH[ndim], usable=self.inside)
        return float(np.median(peaks.correlation))

    def _echo(self, first: Array, second: Array) -> float:
        """The strength of the strongest displaced copy of one scan in the other, along an array axis."""
        power = float((second * second)[self.inside].sum()) + 1e-9
        left = (first - second * np.float32((first * second)[self.inside].sum() / power)) * self.inside
        nearest, strongest = round(2 * _DETAIL[first.ndim]), 0.0
        for axis in self.thin_axes:
            a, b = (np.moveaxis(values, axis, 0).reshape(first.shape[axis], -1) for values in (left, second))
            products = a @ b.T
            lags = np.abs([products.trace(lag) for lag in range(1 - len(a), len(a)) if abs(lag) >= nearest])
            strongest = max(strongest, float(lags.max(initial=0)) / power)
        return strongest

    def _smear(self) -> float:
        """How much more one scan is blurred along one axis than along another, against the other scan; 1 is none."""
        sharpness = []
        for axis in self.thin_axes:
            within = self.inside[(slice(None),) * axis + (slice(1, None),)]
            first, second = (np.square(np.diff(scan, axis=axis)[within]).sum() for scan in (self.fixed, self.warped))
            sharpness.append(float((first + 1e-9) / (second + 1e-9)))
        return max(sharpness, default=1.0) / min(sharpness, default=1.0)


def gather_evidence(survey: Survey) -> dict[str, float]:
    """The figures that `limits` judges by. Those of the detail are missing where too little tissue is shared."""
    fixed, moving = normalise(survey.fixed), normalise(survey.moving)
    grid = fixed.grid
    shown = survey.tissue.with_array(survey.tissue.array & (gaussian(fixed.array, [1.5] * grid.ndim) > 0.03))
    whole = survey.moving_brain.filled_size
    head = grid.to_lps(np.argwhere(fixed.array[(slice(None, None, 3),) * grid.ndim] > 0.2) * 3)
    evened = without_shading(survey.fixed, survey.moving, survey.pose, survey.moving_brain)[0]
    figures = {
        "brain_in_view_percent": min(100.0, 100 * shown.filled_size / (whole or 1)),
        "current_scan_covered_percent": 100 * float(moving.grid.contains(survey.pose(head)).mean())
        if len(head)
        else 0.0,
        "ghosting": max(ghosting(fixed, normalise(evened)), ghosting(moving, moving)),
    }
    voxel = np.linalg.solve(survey.pose.matrix @ grid.axes / grid.spacing, moving.grid.axes)
    detail = Detail.of(fixed, resample(moving, grid, survey.pose, survey.shift), shown, np.linalg.norm(voxel, axis=1))
    if detail and grid.ndim == 3:
        figures["own_likeness"] = own_likeness(survey.fixed, survey.moving, survey.moving_brain, survey.pose)
    return figures | (detail.figures() if detail else {})


def gain_by_mirroring(survey: Survey) -> float:
    """How much more alike two slices are once one is mirrored."""
    fixed, moving, brain = normalise(survey.fixed), normalise(survey.moving), survey.moving_brain

    def likeness(scan: Image, mask: Image, pose: Affine) -> float:
        detail = Detail.of(fixed, resample(scan, fixed.grid, pose), resample(mask, fixed.grid, pose))
        return detail.likeness() if detail else 0.0

    brain = resample(brain, moving.grid)
    flipped, its_brain = (image.with_array(np.ascontiguousarray(image.array[..., ::-1])) for image in (moving, brain))
    return likeness(flipped, its_brain, align_rigidly(fixed, flipped)) - likeness(moving, brain, survey.pose)
