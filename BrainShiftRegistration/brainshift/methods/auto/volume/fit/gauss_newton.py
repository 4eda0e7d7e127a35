"""Gauss-Newton on the energy, until the shift has settled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Box, Grid
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.auto.landmarks import add_springs
from brainshift.methods.auto.volume.fit.energy import Problem, Similarity, Stage
from brainshift.methods.auto.volume.fit.solver import laplacian, solve
from brainshift.methods.auto.volume.pair import ramp
from brainshift.numerics.fields import unfold
from brainshift.numerics.filters import enlarge, gaussian

# By dimension. A slice has far fewer samples for each node, and its solver far less to do.
_STIFFNESS = {2: 6.0, 3: 0.5}
_SOLVER_ITERATIONS = {2: 80, 3: 50}
# Bending, in mm per mm², is averaged over this distance; under the floor it no longer stiffens the shift.
_BENDING_MM, _BENDING_FLOOR = 6.0, 0.001
_TYPICAL_BENDING = 0.03
_TREND_MM, _TREND_SHARE = 4.0, 0.85
_MOMENTUM = 0.4
# A step under this share of the sample's size no longer changes the error on pairs of real scans.
_SETTLED = 0.06
_LEAST_JACOBIAN = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """A shift, and at its nodes the evidence that holds it (H, 6 entries), the mismatch left, and the last step."""

    shift: Image
    evidence: Array
    mismatch: Array
    last_step_mm: Array


def minimise(problem: Problem, shift: Image, stage: Stage, progress: Progress) -> Fit:
    """Improve the shift everywhere, on the stage's lattice."""
    pair = problem.pair
    start = enlarge(shift, pair.fixed.grid.with_spacing(stage.node_mm))
    return _minimised(problem, pair.fixed, (slice(None),) * pair.ndim, start, True, stage, progress)


def refine(problem: Problem, fit: Fit, box: Box, stage: Stage, progress: Progress) -> Fit:
    """Improve one part of the lattice. Two layers of nodes hold its edge, which keeps the join smooth."""
    pair, part = problem.pair, fit.shift.cropped(box)
    fixed = pair.fixed.cropped(pair.fixed.grid.box_around(part.grid.corners))
    source = pair.moving.grid.box_around(pair.pose(part.grid.points() + part.array), 6.0)
    ends = zip(box, fit.shift.grid.shape, strict=True)
    inner = tuple(slice(2 * (side.start > 0), None if side.stop >= count else -2) for side, count in ends)
    free = np.zeros(part.grid.shape, bool)
    free[inner] = True
    better = _minimised(problem, fixed, source, part, free, stage, progress)
    shift, evidence, mismatch = fit.shift.array.copy(), fit.evidence.copy(), fit.mismatch.copy()
    shift[box][inner] = better.shift.array[inner]
    evidence[:, *box][:, *inner], mismatch[box][inner] = better.evidence[:, *inner], better.mismatch[inner]
    last_step_mm = fit.last_step_mm.copy()
    last_step_mm[box][inner] = better.last_step_mm[inner]
    return Fit(unfold(fit.shift.with_array(shift), _LEAST_JACOBIAN), evidence, mismatch, last_step_mm)


def bending_of(curvature: Array, lattice: Grid) -> Array:
    """The root mean square of Δu round each node."""
    squares = np.einsum("...i,...i", curvature, curvature)
    return np.asarray(np.sqrt(gaussian(squares, np.maximum(_BENDING_MM / lattice.spacing, 0.8)) + _BENDING_FLOOR**2))


def _minimised(
    problem: Problem, fixed: Image, box: Box, shift: Image, free: Array | bool, stage: Stage, progress: Progress
) -> Fit:
    pair, parameters, lattice, ndim = problem.pair, problem.parameters, shift.grid, shift.ndim
    similarity, fine = Similarity(problem, fixed, box, shift, stage), stage.sample_mm <= 2
    tissue = ramp((pair.depth_on(lattice, shift) + pair.rim_mm) / 2)[..., None]
    firmness = np.float32(_STIFFNESS[ndim] * parameters.stiffness)
    pace, longest_mm = np.zeros_like(shift.array), max(stage.sample_mm, 1.5)
    for step in range(stage.most_steps):
        evidence, (strain, bending) = similarity.evidence(shift, step), _strain(shift, tissue if fine else None)
        seen = evidence[:6].copy() if problem.landmarks else evidence[:6]
        add_springs(evidence, shift, pair.pose, problem.landmarks)
        stiffness = firmness / (bending if parameters.adapt_stiffness else np.float32(_TYPICAL_BENDING))
        change = solve(lattice, evidence, stiffness, strain, free, _SOLVER_ITERATIONS[ndim])
        change *= np.minimum(1, longest_mm / np.sqrt(np.einsum("...i,...i", change, change) + 1e-9))[..., None]
        pace = change + np.float32(_MOMENTUM) * pace
        shift = shift.with_array(shift.array + pace)
        progress.update((step + 1) / stage.most_steps)
        if _has_settled(pace[(tissue[..., 0] > 0.5) & free & (seen[:3].sum(axis=0) > 0)], stage):
            break
    return Fit(unfold(shift, _LEAST_JACOBIAN), seen, similarity.mismatch_on(lattice), np.linalg.norm(pace, axis=-1))


def _has_settled(moves: Array, stage: Stage) -> bool:
    """All but one in a hundred of the nodes that the scans hold have stopped."""
    return not len(moves) or bool(np.mean(np.linalg.norm(moves, axis=1) > _SETTLED * stage.sample_mm) < 0.01)


def _strain(shift: Image, tissue: Array | None) -> tuple[Array, Array]:
    """The bending that is resisted, and its size. In `tissue` a trend is spared, so a smooth sag is not flattened."""
    strain = laplacian(shift.array, shift.grid)
    bending = bending_of(strain, shift.grid)
    if tissue is not None:
        strain -= np.float32(_TREND_SHARE) * tissue * gaussian(strain, _TREND_MM / shift.grid.spacing)
    return strain, bending
