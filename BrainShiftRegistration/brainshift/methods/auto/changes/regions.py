"""From the network's probabilities to the cavity, the tissue removed, and what the fit must leave out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.auto.changes.fluid import is_ventricle, new_pools
from brainshift.methods.auto.changes.inputs import VOXEL_MM
from brainshift.methods.auto.changes.network import CAVITY, HIDDEN, OUTSIDE
from brainshift.methods.auto.changes.outline import with_appearance
from brainshift.methods.auto.changes.survey import Changes
from brainshift.numerics.filters import enlarge
from brainshift.numerics.morphology import dilate, fill_holes, label_parts, largest_part, opened, parts_touching
from brainshift.numerics.sampling import resample

# A body is a cavity if this much of it, in mm² or mm³, is this probable. Unoperated pairs have no such core.
_LEAST_CORE, _SURE = {2: 40.0, 3: 250.0}, 0.85
# A mask that agrees with the cavity found over this share of itself only confirms it.
_CONFIRMING = 0.85
# What may be passed over as no cavity: a probability, and a size in mm² or mm³.
_POSSIBLE, _NEGLIGIBLE = 0.3, {2: 60.0, 3: 500.0}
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
    def _bodies(self) -> dict[str, Image]:
        """What is more likely cavity than not, less the specks, by what it is taken for."""
        changes, (labels, _) = self.changes, label_parts(self.probability > 0.5)
        least = _LEAST_CORE[labels.ndim] / changes.grid.voxel_volume
        bodies = {name: changes.image(np.zeros(labels.shape, bool)) for name in ("sure", "unsure", "ventricle")}
        for label in np.flatnonzero(np.bincount(labels[labels > 0]) >= least):
            body = labels == label
            name = "sure" if np.count_nonzero(self.probability[body] > _SURE) >= least else "unsure"
            bodies["ventricle" if is_ventricle(changes.image(body), changes) else name].array[body] = True
        return bodies

    @property
    def found(self) -> Image:
        return self._bodies["sure"]

    @cached_property
    def candidates(self) -> Image:
        return self.changes.image(self.found.array | self._bodies["unsure"].array | self._pools.array)

    @cached_property
    def widened(self) -> Image:
        """New fluid or air in the ventricles."""
        deep = self.changes.image((self.changes.shares[OUTSIDE] > 0.5) & (self.changes.scans.depth > DEEP_MM))
        thick = opened(deep, VOXEL_MM).array & (deep.ndim == 3)
        return deep.with_array(thick & ~self._beside_cavity | self._bodies["ventricle"].array)

    @cached_property
    def doubtful(self) -> Image:
        """The largest body that may be a cavity and is not marked."""
        possible = ((self.probability > _POSSIBLE) | self._pools.array) & (self.changes.scans.depth > 2 * VOXEL_MM)
        if self.widened.array.any():
            possible &= ~dilate(self.widened, DEEP_MM).array
        body = largest_part(self.changes.image(possible & ~self._beside_cavity))
        return body.with_array(body.array & (body.filled_size > _NEGLIGIBLE[body.ndim]))

    @cached_property
    def _pools(self) -> Image:
        pools = new_pools(self.changes)
        return pools.with_array(pools.array & ~parts_touching(pools, self._bodies["ventricle"].array).array)

    @cached_property
    def _beside_cavity(self) -> Array:
        return dilate(self.cavity, _AROUND_MM).array

    @cached_property
    def cavity(self) -> Image:
        return self.cavity_in(self.changes.image(self.changes.scans.current))

    @cached_property
    def hidden(self) -> Image:
        return self.changes.image(self.changes.shares[HIDDEN] > 0.5)

    @cached_property
    def hollow(self) -> Image | None:
        """The cavity as the fit takes it: the one found, or the user's with any that adjoins it."""
        hollow = self._outlined(self.candidates, self.changes.image(self.changes.scans.current))
        if self.given:
            given = self.cavity.array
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

    @cached_property
    def probable(self) -> Image:
        """The cavity before its outline is drawn to the scan's edges, which would follow lost signal too."""
        return self.changes.image(self._beside_cavity & (self._prior(self.found) > 0.5))

    @property
    def expected_dice(self) -> float:
        """The overlap that the network's own probabilities foretell between the cavity found and the true one."""
        probability, around, found = self._prior(self.found), self._beside_cavity, self.probable.array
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
        joined = self._prior(self.found) - self.probability
        removed, out = np.minimum(self.changes.removed + joined, 1), np.zeros(grid.shape, bool)
        if (body := parts_touching(self.changes.image(removed > 0.5), self.found.array)).array.any():
            box = grid.box_around(body.extent_corners(VOXEL_MM))
            shares = body.with_array(removed * dilate(body, 2 * VOXEL_MM).array)
            out[box] = enlarge(shares, grid.cropped(box)).array > 0.5
        return Image(out, grid)

    def _prior(self, bodies: Image) -> Array:
        """New fluid that opens into a cavity is part of it. A slice's depth is the head's, and cannot tell a gap."""
        deep = self.changes.shares[OUTSIDE] * (self.changes.scans.depth > DEEP_MM) * (bodies.ndim == 3)
        pools = parts_touching(self._pools, bodies.array).array
        return np.asarray(np.maximum(self.probability + deep, np.float32(_SURE) * pools))

    def _outlined(self, bodies: Image, scan: Image) -> Image:
        out, changes = np.zeros(scan.grid.shape, bool), self.changes
        if bodies.array.any():
            box = scan.grid.box_around(bodies.extent_corners(_AROUND_MM))
            part = scan.cropped(box)
            hollow = self._prior(bodies)
            prior, depth = (enlarge(changes.image(it), part.grid).array for it in (hollow, changes.scans.depth))
            likely = part.with_array(with_appearance(prior, part, depth > 0) > 0.5)
            out[box] = fill_holes(parts_touching(likely, resample(bodies, part.grid).array)).array
        return scan.with_array(out)
