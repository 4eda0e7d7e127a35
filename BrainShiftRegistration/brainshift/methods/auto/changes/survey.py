"""The network's view of a pair under a shift."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.methods.auto.changes import network
from brainshift.methods.auto.changes.inputs import VOXEL_MM, Aligned, channels
from brainshift.methods.auto.volume.pair import AROUND_MM, Pair
from brainshift.numerics.filters import enlarge, shrink
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.sampling import resample

# As sharp as the training pairs are. The moving scan is blurred further when it is resampled.
_FIXED_BLUR_MM, _MOVING_BLUR_MM = 1.0, 0.6
# Training stopped 6 mm outside the brain.
_JUDGED_MM = 4.0
_CONTEXT_MM, _CLOSER_MM = 24.0, 16.0
_MIRRORS = {2: ((), (0,), (1,), (0, 1)), 3: ((), (0, 1), (1, 2), (0, 2))}
_FEWEST_VENTRICLE_VOXELS = 100


@dataclass(frozen=True, eq=False)
class Changes:
    """The network's `outputs` on a grid in the fixed scan's space, and the scans that it saw."""

    grid: Grid
    scans: Aligned
    outputs: Array

    @cached_property
    def judged(self) -> Array:
        return np.asarray((np.maximum(self.scans.depth, self.scans.depth_at_rest) > -_JUDGED_MM) & self.scans.in_view)

    @cached_property
    def shares(self) -> Array:
        """Each class's probability, (5, *shape). What lies far from the brain is outside it."""
        logits = np.ascontiguousarray(np.moveaxis(self.outputs[..., : network.REMOVED], -1, 0))
        shares = np.exp(logits - logits.max(axis=0))
        shares *= self.judged / shares.sum(axis=0)
        shares[network.OUTSIDE][~self.judged & self.scans.in_view] = 1
        shares[network.HIDDEN][~self.scans.in_view] = 1
        return np.asarray(shares)

    @property
    def removed(self) -> Array:
        """The probability that the tissue which the shift brings here was removed."""
        return np.asarray((0.5 + 0.5 * np.tanh(0.5 * self.outputs[..., network.REMOVED])) * self.judged)

    def image(self, values: Array) -> Image:
        return Image(values, self.grid)


class Surveyor:
    """Holds what stays the same from one shift to the next."""

    def __init__(self, pair: Pair, guidance: Guidance) -> None:
        self._pair, self._current = pair, shrink(pair.fixed, VOXEL_MM, _FIXED_BLUR_MM)
        self._before = shrink(pair.moving, VOXEL_MM, _MOVING_BLUR_MM)
        self.grid = grid = self._current.grid
        self._at_rest = pair.depth_on(grid)
        measured = guidance.fixed_hounsfield
        self._hounsfield = _shares(measured, grid, _FIXED_BLUR_MM).array if measured else None
        self._masks = {
            name: _shares(mask, self._before.grid, _MOVING_BLUR_MM)
            for name, mask in (("ventricles", pair.ventricles), ("tumour", guidance.moving_tumour))
            if mask
        }

    def changes(self, shift: Image, distrusted: Image | None) -> Changes:
        """`distrusted` is kept from teaching the contrast."""
        scans = self._aligned(shift, distrusted)
        return Changes(self.grid, scans, network.outputs(channels(scans)))

    def closer(self, earlier: Changes, region: Image, shift: Image) -> Changes:
        """The `earlier` changes, with a region and its surroundings judged again, as the mean over mirror images."""
        scans, shown, kept = self._aligned(shift, region), region.extent(_CONTEXT_MM), region.extent(_CLOSER_MM)
        inputs, outputs = channels(scans.part(shown)), earlier.outputs.copy()
        within = tuple(
            slice(part.start - whole.start, part.stop - whole.start) for part, whole in zip(kept, shown, strict=True)
        )
        views = [partial(_mirrored_outputs, inputs, axes) for axes in _MIRRORS[region.ndim]]
        outputs[kept] = np.mean([view[within] for view in concurrently(*views)], axis=0)
        return Changes(self.grid, scans, outputs)

    def _aligned(self, shift: Image, distrusted: Image | None) -> Aligned:
        pair, grid = self._pair, self.grid
        shift = enlarge(shift, grid)
        masks = {name: pair.pulled(mask, shift, grid) for name, mask in self._masks.items()}
        view = Image(np.ones(pair.moving_view.shape, np.float32), pair.moving_view)
        return Aligned(
            current=self._current.array,
            before=pair.pulled(self._before, shift, grid),
            depth=np.maximum(pair.depth_on(grid, shift), -AROUND_MM),
            depth_at_rest=self._at_rest,
            in_view=pair.pulled(view, shift, grid) > 0.5,
            trusted=~resample(distrusted, grid).array if distrusted else np.ones(grid.shape, bool),
            hounsfield=self._hounsfield,
            fluid=fluid_level(self._current.array, masks.get("ventricles")),
            **masks,
        )


def _mirrored_outputs(inputs: Array, axes: tuple[int, ...]) -> Array:
    return np.flip(network.outputs(np.flip(inputs, axes)), axes)


def _shares(image: Image, grid: Grid, blur_mm: float) -> Image:
    part = image.cropped(image.grid.box_around(grid.corners, VOXEL_MM))
    return resample(shrink(part, VOXEL_MM, blur_mm), grid, outside=None)


def fluid_level(scan: Array, ventricles: Array | None) -> float | None:
    """Away from the voxels that are partly wall."""
    if ventricles is None or np.count_nonzero(ventricles > 0.5) < _FEWEST_VENTRICLE_VOXELS:
        return None
    low, high = np.percentile(scan[ventricles > 0.5], [12, 88])
    return float(low if 1 - low > high - 1 else high)
