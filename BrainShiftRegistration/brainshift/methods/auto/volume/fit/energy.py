"""The energy of a shift u at one scale, and its Gauss-Newton terms:

    E(u) = Σₓ v [a² ρ(intensity residual) + 3.2 (1 - a) ρ(descriptor residual)] + λ Σₙ b(Δu - trend)

The samples x have the validity v, which is 0 in the cavity and where the scan shows nothing. a is the share of the
detail that the intensities explain. ρ is the logarithm of a residual's local variance, so that each sample counts by
the inverse of that variance. At each node n, b is the local root mean square. The weights are renewed as u changes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Box, Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.volume.fit.forces import gather, gather_terms, warp
from brainshift.methods.auto.volume.fit.mismatch import Mismatch
from brainshift.methods.auto.volume.fit.structure import Structure
from brainshift.methods.auto.volume.pair import Pair, ramp
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.sampling import resample

# The weights of the intensities and of the structure, by the share of the detail that the intensities explain. They
# were chosen on pairs of real scans: about 0.9 is explained in one contrast, 0.5 across contrasts and 0.3 in CT.
_INTENSITY, _STRUCTURE = 1.0, 3.2
# Under a skull, finer stages compare the intensities and the structure from these depths.
_UNDER_MM = 2.5, 1.5


@dataclass(frozen=True)
class Stage:
    """`weight` is what one sample counts for: neighbours share their errors, so finer ones count for less each."""

    sample_mm: float
    blur_mm: float
    node_mm: float
    most_steps: int
    weight: float


@dataclass(frozen=True, eq=False)
class Problem:
    """`moving` is in the fixed scan's contrast. `unmatched` is the part of the fixed scan with no counterpart."""

    pair: Pair
    moving: Image
    unmatched: Image | None
    landmarks: Landmarks | None
    parameters: AutoParameters


class Similarity:
    """The data terms, between a part of the fixed scan and the `box` of the moving one."""

    def __init__(self, problem: Problem, fixed: Image, box: Box, shift: Image, stage: Stage) -> None:
        self._pose, self._stage, weigh = problem.pair.pose, stage, problem.parameters.weigh_mismatch

        self._thickest = max(fixed.grid.spacing.max(), problem.moving.grid.spacing.max())

        def by_intensity() -> None:
            current, self._moving = _blurred_alike(self._pose, fixed, problem.moving.cropped(box), stage, stage.blur_mm)
            valid = _valid(problem, current.grid, shift, stage, _UNDER_MM[0])
            self._wanted, self._mismatch = (
                current.with_array(valid > 0),
                Mismatch(current, valid, stage.sample_mm, weigh),
            )

        def by_structure() -> None:
            blur_mm = max(stage.blur_mm, 0.4 * stage.sample_mm)
            current, moving = _blurred_alike(self._pose, fixed, problem.pair.moving.cropped(box), stage, blur_mm)
            current = shrink(current, stage.sample_mm, 0.0)
            valid = _valid(problem, current.grid, shift, stage, _UNDER_MM[1])
            self._cubes, self._structure = current.grid, Structure(current, moving, self._pose, shift, valid, weigh)

        concurrently(by_intensity, by_structure)

    def evidence(self, shift: Image, step: int) -> Array:
        """H and g of the normal equations, (9, *nodes)."""
        lattice, grid, sample_mm = shift.grid, self._wanted.grid, self._stage.sample_mm

        def of_intensity() -> Array:
            warped, slopes = warp(self._moving, self._pose, shift, self._wanted)
            return gather(slopes, *self._mismatch.weights_and_pulls(warped, step), grid, lattice)

        def of_structure() -> Array:
            return gather_terms(*self._structure.terms_and_weights(shift, step), self._cubes, lattice)

        intensity, structure = concurrently(of_intensity, of_structure)
        # Samples within one thick slice share their errors.
        weight = self._stage.weight * min(1, max(sample_mm, 2) / self._thickest) / lattice.voxel_volume
        explained = self._mismatch.explained
        intensity *= np.float32(weight * _INTENSITY * explained**2 * grid.voxel_volume / sample_mm**grid.ndim)
        structure *= np.float32(weight * _STRUCTURE * (1 - explained) * max(1, sample_mm / 2))
        return np.add(intensity, structure, out=intensity)

    def mismatch_on(self, lattice: Grid) -> Array:
        """The root mean square difference that is left between the descriptors."""
        return self._structure.trust.spread_on(lattice)


def _blurred_alike(pose: Affine, fixed: Image, moving: Image, stage: Stage, blur_mm: float) -> list[Image]:
    """Each scan is also blurred by what the other's voxels are thicker. The moving one stays finer, for its slopes."""
    turned = np.linalg.solve(moving.grid.axes, pose.matrix @ fixed.grid.axes)

    def blurred(scan: Image, other_voxel: Array, spacing_mm: float) -> Image:
        thicker = np.maximum((other_voxel**2).sum(axis=1) - 1, 0) * scan.grid.spacing**2 / 12
        return shrink(scan, np.maximum(spacing_mm, scan.grid.spacing), np.sqrt(blur_mm**2 + thicker))

    return concurrently(
        lambda: blurred(fixed, np.linalg.inv(turned), stage.sample_mm),
        lambda: blurred(moving, turned, stage.sample_mm / 2),
    )


def _valid(problem: Problem, grid: Grid, shift: Image, stage: Stage, under_mm: float) -> Array:
    """From 0 to 1: the samples that can have a counterpart."""
    pair = problem.pair
    if pair.has_skull and stage.sample_mm <= 2:
        # The dura stays with the skull, so the brain's outline is a guide from afar but misleads in detail.
        valid = ramp(pair.depth_on(grid, shift) - under_mm)
    else:
        valid = pair.comparable(grid, shift)
    if problem.unmatched and problem.parameters.model_cavity:
        share = shrink(problem.unmatched, np.maximum(problem.unmatched.grid.spacing, grid.spacing / 2))
        spread = gaussian(resample(share, grid).array, max(stage.blur_mm, 0.8) / grid.spacing)
        valid *= np.clip(1 - 20 * spread, 0, 1) ** 2
    return valid
