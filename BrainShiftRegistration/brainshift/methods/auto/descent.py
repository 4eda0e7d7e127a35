"""Gauss-Newton descent of the local mismatch, with weights and a stiffness that adapt to the place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Box, Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.forces import gather, warp
from brainshift.methods.auto.landmarks import add_springs
from brainshift.methods.auto.mismatch import Mismatch
from brainshift.methods.auto.pair import Pair, ramp
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.solver import laplacian, solve
from brainshift.numerics.fields import unfold
from brainshift.numerics.filters import enlarge, gaussian, shrink
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.sampling import resample

# By dimension. A slice has far fewer samples for each node, and its solver far less to do.
_STIFFNESS = {2: 6.0, 3: 0.5}
_SOLVER_ITERATIONS = {2: 80, 3: 20}
# Bending, in mm per mm², is averaged over this distance; under the floor it no longer stiffens the shift.
_BENDING_MM, _BENDING_FLOOR = 6.0, 0.001
_TYPICAL_BENDING = 0.03
_TREND_MM = 4.0
_MOMENTUM = 0.4
_LEAST_JACOBIAN = 0.1


@dataclass(frozen=True)
class Stage:
    sample_mm: float
    blur_mm: float
    node_mm: float
    steps: int


@dataclass(frozen=True, eq=False)
class Fit:
    """A shift, and on its lattice the evidence that holds it (H, 6 entries) and the mismatch that is left."""

    shift: Image
    evidence: Array
    mismatch: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """`moving` is in the fixed scan's contrast. `unmatched` is the part of the fixed scan with no counterpart."""

    pair: Pair
    moving: Image
    unmatched: Image | None
    landmarks: Landmarks | None
    parameters: AutoParameters


def descend(problem: Problem, shift: Image, stage: Stage, progress: Progress) -> Fit:
    """Improve the shift everywhere, on the stage's lattice."""
    pair = problem.pair
    start = enlarge(shift, pair.fixed.grid.with_spacing(stage.node_mm))
    return _descend(problem, pair.fixed, problem.moving, start, True, stage, progress)


def refine(problem: Problem, fit: Fit, box: Box, stage: Stage, progress: Progress) -> Fit:
    """Improve one part of the lattice. Two layers of nodes hold its edge, which keeps the join smooth."""
    pair, part = problem.pair, fit.shift.cropped(box)
    fixed = pair.fixed.cropped(pair.fixed.grid.box_around(part.grid.corners))
    moving = problem.moving.cropped(problem.moving.grid.box_around(pair.pose(part.grid.points() + part.array), 6.0))
    ends = zip(box, fit.shift.grid.shape, strict=True)
    inner = tuple(slice(2 * (side.start > 0), None if side.stop >= count else -2) for side, count in ends)
    free = np.zeros(part.grid.shape, bool)
    free[inner] = True
    better = _descend(problem, fixed, moving, part, free, stage, progress)
    shift, evidence, mismatch = fit.shift.array.copy(), fit.evidence.copy(), fit.mismatch.copy()
    shift[box][inner], mismatch[box][inner] = better.shift.array[inner], better.mismatch[inner]
    evidence[:, *box][:, *inner] = better.evidence[:, *inner]
    return Fit(unfold(fit.shift.with_array(shift), _LEAST_JACOBIAN), evidence, mismatch)


def _bending(curvature: Array, lattice: Grid) -> Array:
    """The root mean square of Δu round each node."""
    squares = np.einsum("...i,...i", curvature, curvature)
    return np.asarray(np.sqrt(gaussian(squares, np.maximum(_BENDING_MM / lattice.spacing, 0.8)) + _BENDING_FLOOR**2))


def _descend(
    problem: Problem, fixed: Image, moving: Image, shift: Image, free: Array | bool, stage: Stage, progress: Progress
) -> Fit:
    pair, parameters, lattice, ndim = problem.pair, problem.parameters, shift.grid, shift.ndim
    fixed, moving = _blurred_alike(pair, fixed, moving, stage)
    grid, fine = fixed.grid, stage.sample_mm <= 2
    valid = _valid(problem, grid, shift, stage)
    wanted = fixed.with_array(valid > 0)
    mismatch = Mismatch(fixed, valid, stage.sample_mm, parameters.weigh_mismatch)
    # Neighbouring samples share their errors, so finer ones count for less each.
    worth = (stage.sample_mm / 2) ** (1 if fine else 3) * grid.voxel_volume / stage.sample_mm**ndim
    tissue = ramp((pair.depth_on(lattice, shift) + pair.rim_mm) / 2)[..., None]
    pace, longest_mm = np.zeros_like(shift.array), max(stage.sample_mm, 1.5)
    for step in range(stage.steps):
        warped, slopes = warp(moving, pair.pose, shift, wanted)
        evidence = gather(slopes, *mismatch.weights_and_pulls(warped, step), grid, lattice)
        evidence *= np.float32(worth / lattice.voxel_volume)
        seen = evidence[:6].copy() if problem.landmarks else evidence[:6]
        add_springs(evidence, shift, pair.pose, problem.landmarks)
        strain = laplacian(shift.array, lattice)
        bending = _bending(strain, lattice) if parameters.adapt_stiffness else np.float32(_TYPICAL_BENDING)
        stiffness = np.float32(_STIFFNESS[ndim] * parameters.stiffness) / bending
        if fine:
            # Only bending that departs from its own trend is resisted, so a smooth sag is not flattened.
            strain -= tissue * gaussian(strain, _TREND_MM / lattice.spacing)
        change = solve(lattice, evidence, stiffness, strain, free, _SOLVER_ITERATIONS[ndim])
        change *= np.minimum(1, longest_mm / np.sqrt(np.einsum("...i,...i", change, change) + 1e-9))[..., None]
        pace = change + np.float32(_MOMENTUM) * pace
        shift = shift.with_array(shift.array + pace)
        progress.update((step + 1) / stage.steps)
    return Fit(unfold(shift, _LEAST_JACOBIAN), seen, mismatch.on(lattice))


def _blurred_alike(pair: Pair, fixed: Image, moving: Image, stage: Stage) -> list[Image]:
    """Each scan is also blurred by what the other's voxels are thicker. The moving one stays finer, for its slopes."""
    turned = np.linalg.solve(moving.grid.axes, pair.pose.matrix @ fixed.grid.axes)

    def blurred(scan: Image, other_voxel: Array, spacing_mm: float) -> Image:
        thicker = np.maximum((other_voxel**2).sum(axis=1) - 1, 0) * scan.grid.spacing**2 / 12
        return shrink(scan, np.maximum(spacing_mm, scan.grid.spacing), np.sqrt(stage.blur_mm**2 + thicker))

    return concurrently(
        lambda: blurred(fixed, np.linalg.inv(turned), stage.sample_mm),
        lambda: blurred(moving, turned, stage.sample_mm / 2),
    )


def _valid(problem: Problem, grid: Grid, shift: Image, stage: Stage) -> Array:
    """From 0 to 1: the samples that can have a counterpart."""
    pair = problem.pair
    if pair.has_skull and stage.sample_mm <= 2:
        # The dura stays with the skull, so the brain's outline is a guide from afar but misleads in detail.
        valid = ramp(pair.depth_on(grid, shift) - 1)
    else:
        valid = pair.comparable(grid, shift)
    if problem.unmatched and problem.parameters.model_cavity:
        share = shrink(problem.unmatched, np.maximum(problem.unmatched.grid.spacing, grid.spacing / 2))
        spread = gaussian(resample(share, grid).array, max(stage.blur_mm, 0.8) / grid.spacing)
        valid *= np.clip(1 - 8 * spread, 0, 1) ** 2
    return valid
