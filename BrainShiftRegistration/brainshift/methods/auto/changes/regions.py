"""From the network's probabilities to the cavity, the tissue removed, and what the fit must leave out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.auto.changes.inputs import VOXEL_MM
from brainshift.methods.auto.changes.network import CAVITY, HIDDEN, OUTSIDE
from brainshift.methods.auto.changes.outline import with_appearance
from brainshift.methods.auto.changes.survey import Changes
from brainshift.numerics.filters import enlarge
from brainshift.numerics.morphology import dilate, fill_holes, label_parts, parts_touching
from brainshift.numerics.sampling import resample

# A body is a cavity if this much of it, in mm² or mm³, is this probable.
_LEAST_CORE, _SURE = {2: 40.0, 3: 250.0}, 0.85
# A mask that agrees with the cavity found over this share of itself only confirms it.
_CONFIRMING = 0.85
_AROUND_MM = 12.0
# Deeper than any gap that is left under the skull.
DEEP_MM = 12.0
# Within this depth the brain's outline, the dura and the gap under the skull differ too.
RIM_MM = 9.0


@dataclass(frozen=True, eq=False)
class Regions:
    """Masks on the grid of `changes`. `given` is the user's cavity."""

    changes: Changes
    given: Image | None = None

    @property
    def probability(self) -> Array:
        return np.asarray(self.changes.shares[CAVITY])

    @cached_property
    def candidates(self) -> Image:
        """The bodies that are more likely cavity than not, less the specks."""
        return self._bodies_with_core(0.5)

    @cached_property
    def found(self) -> Image:
        """The candidates that have a sure core."""
        return self._bodies_with_core(_SURE)

    @cached_property
    def cavity(self) -> Image:
        return resample(self.given, self.changes.grid) if self.given else self.found

    @cached_property
    def hidden(self) -> Image:
        return self.changes.image(self.changes.shares[HIDDEN] > 0.5)

    @cached_property
    def hollow(self) -> Image | None:
        """The cavity as the fit takes it: the one found, or the user's with any that adjoins it."""
        hollow, given = (
            self._outlined(self.candidates, self.changes.image(self.changes.scans.current)),
            self.cavity.array,
        )
        if self.given:
            hollow = parts_touching(hollow, given)
            # A mask that only confirms the finding would add a rim of wall, and the wall helps to hold the shift.
            if np.count_nonzero(hollow.array & given) <= _CONFIRMING * np.count_nonzero(given):
                hollow = hollow.with_array(hollow.array | given)
        return hollow if hollow.array.any() else None

    @cached_property
    def unmatched(self) -> Image | None:
        """What has no counterpart in the pre-operative scan."""
        mask = self.hidden.array & self.changes.scans.in_view | (self.hollow.array if self.hollow else False)
        return self.changes.image(mask) if mask.any() else None

    @property
    def unmatched_inside(self) -> Image | None:
        """Less the brain's rim. Until a fit has followed it, a sunken cortex looks like a shallow cavity."""
        if self.unmatched is None or self.given:
            return self.unmatched
        inside = self.unmatched.array & (self.changes.scans.depth > RIM_MM)
        return self.changes.image(inside) if inside.any() else None

    @property
    def expected_dice(self) -> float:
        """The overlap that the network's own probabilities foretell between the cavity found and the true one."""
        found, probability = self.found.array, self.probability
        around = dilate(self.found, _AROUND_MM).array
        return float(2 * probability[found].sum() / (found.sum() + probability[around].sum() + 1e-9))

    def observed(self) -> Image:
        return self.changes.image(~self.hidden.array)

    def cavity_in(self, scan: Image) -> Image:
        """On the scan's grid. The scan has its brain at about 1."""
        if self.given:
            return resample(self.given, scan.grid)
        return self._outlined(self.found, scan)

    def removed_on(self, grid: Grid) -> Image:
        """The tissue removed, where the shift brings it. The network knows nothing of a cavity that the user drew."""
        if self.given:
            return resample(self.given, grid)
        removed, out = self.changes.removed, np.zeros(grid.shape, bool)
        if (body := parts_touching(self.changes.image(removed > 0.5), self.found.array)).array.any():
            box = grid.box_around(body.extent_corners(VOXEL_MM))
            out[box] = (
                enlarge(body.with_array(removed * dilate(body, 2 * VOXEL_MM).array), grid.cropped(box)).array > 0.5
            )
        return Image(out, grid)

    def _bodies_with_core(self, sure: float) -> Image:
        probability = self.probability
        labels, count = label_parts(probability > 0.5)
        cores = np.bincount(labels[probability > sure], minlength=count + 1)
        return self.changes.image((cores * self.changes.grid.voxel_volume >= _LEAST_CORE[labels.ndim])[labels])

    def _outlined(self, bodies: Image, scan: Image) -> Image:
        out, changes = np.zeros(scan.grid.shape, bool), self.changes
        if bodies.array.any():
            box = scan.grid.box_around(bodies.extent_corners(_AROUND_MM))
            part = scan.cropped(box)
            # Deep new fluid that opens into a cavity is part of it.
            hollow = self.probability + changes.shares[OUTSIDE] * (changes.scans.depth > DEEP_MM)
            prior, depth = (enlarge(changes.image(it), part.grid).array for it in (hollow, changes.scans.depth))
            likely = part.with_array(with_appearance(prior, part, depth > 0) > 0.5)
            out[box] = fill_holes(parts_touching(likely, resample(bodies, part.grid).array)).array
        return scan.with_array(out)
