"""Place by place, whether the warped scan's folds lie where the current scan's do, in whatever contrasts.

It compares the directions of edges, which no method optimises: a fit flatters its own measure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.image import Image
from brainshift.numerics.edge_directions import edge_directions
from brainshift.numerics.filters import combine_along, enlarge, gaussian, shrink
from brainshift.numerics.morphology import erode, largest_part
from brainshift.numerics.sampling import resample
from brainshift.numerics.self_similarity import BY_CHANCE, match_directions
from brainshift.workflow.verdict.measures import Survey

_VOXEL_MM, _BLOCK, _REACH, _APART = 3.0, 2, 3, 4
# The outline is left out, since any two heads can be made to share it.
_OUTLINE_MM = 4.0
_IN_PLACE_MM, _FAR_OUT_MM = 2.0, 3.0
_FEWEST_BLOCKS = 20
# Much of a CT's white matter is noise, in which some other place fits a little better by chance.
_CT_MARGIN = 0.08


@dataclass(frozen=True, eq=False)
class Placement:
    """`astray` is coarse: how far out the blocks round each place are, in mm, and 0 where most are in place."""

    in_place_percent: float
    astray: Image

    @classmethod
    def of(cls, survey: Survey, has_ct: bool) -> Placement | None:
        """None for a slice, or if there is too little tissue to judge."""
        if survey.fixed.ndim != 3:
            return None
        box = survey.tissue.extent(2 * _VOXEL_MM)
        fixed, warped = (shrink(scan.cropped(box), _VOXEL_MM, 1.0) for scan in (survey.fixed, survey.warped))
        inside = erode(resample(survey.tissue, fixed.grid), _OUTLINE_MM).array
        nodes = (slice(None, None, _APART),) * 3
        used = inside[nodes]
        if used.sum() < _FEWEST_BLOCKS:
            return None
        structures = edge_directions(fixed.array, inside), edge_directions(warped.array, inside)
        offsets, cosines = match_directions(*structures, _APART * np.argwhere(used), _BLOCK, _REACH)
        if has_ct:
            unmoved, size = np.einsum("c...,c...->...", *structures), 2 * _BLOCK + 1
            for axis, count in enumerate(used.shape):
                unmoved = combine_along(unmoved, axis, _APART * np.arange(count), np.full(size, 1 / size))
            offsets[cosines < unmoved[used] + _CT_MARGIN] = 0
        votes, out_mm = np.zeros((2, *used.shape), np.float32)
        votes[used], out_mm[used] = np.maximum(cosines - BY_CHANCE, 0), _VOXEL_MM * np.linalg.norm(offsets, axis=1)
        in_place = float(np.square(votes[out_mm < _IN_PLACE_MM]).sum() / (np.square(votes).sum() + 1e-9))
        against = votes * (out_mm > _FAR_OUT_MM)
        doubt, total, distance = (gaussian(values, [0.7] * 3) for values in (against, votes, against * out_mm))
        # A lone block may have found a likeness by chance; a place is astray when its neighbours say so too.
        astray = np.where(used & (doubt > 0.5 * total + 0.01), distance / (doubt + 1e-9), 0)
        return cls(100 * in_place, Image(astray.astype(np.float32), fixed.grid.cropped(nodes)))

    @property
    def worst_lps(self) -> tuple[float, ...]:
        return tuple(largest_part(self.astray.with_array(self.astray.array > 0)).filled_centre_lps.tolist())

    def widened(self, radius: Image) -> Image:
        """The radius, made no less than twice the distance that a place is astray."""
        if not self.astray.array.any():
            return radius
        box = radius.grid.box_around(self.astray.extent_corners(float(self.astray.grid.spacing[0])))
        out = radius.array.copy()
        out[box] = np.maximum(out[box], 2 * enlarge(self.astray, radius.grid.cropped(box)).array)
        return radius.with_array(out)
