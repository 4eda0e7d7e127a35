"""Large shifts by block matching. A rigid block cannot stretch to explain a cavity away, as a free field would."""

from __future__ import annotations

from functools import partial

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.volume.fit.forces import gather, warp
from brainshift.methods.auto.volume.fit.solver import BLOCK_COLUMNS, BLOCK_ROWS, laplacian, solve
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.block_matching import match_blocks
from brainshift.numerics.fields import compose, unfold
from brainshift.numerics.filters import enlarge, gaussian, shrink
from brainshift.numerics.kernels import concurrently

# The voxel in mm and the block's radius in voxels, by dimension.
_BLOCKS = {2: (2.0, 4), 3: (4.0, 2)}
_STIFFNESS = {2: 300.0, 3: 100.0}
_SOLVER_ITERATIONS = {2: 100, 3: 25}
_FITS = 6


def match_coarsely(pair: Pair, moving: Image, shift: Image, reaches_mm: list[float]) -> Image:
    """Match blocks in rounds, each on the scan as the last one left it, and fit a smooth shift to those that agree."""
    voxel_mm, radius = _BLOCKS[shift.ndim]
    fixed, moving = concurrently(
        partial(shrink, pair.fixed, voxel_mm, 0.45 * voxel_mm),
        partial(shrink, moving, np.maximum(voxel_mm / 2, moving.grid.spacing), 0.45 * voxel_mm),
    )
    grid, every_other = fixed.grid, (slice(None, None, 2),) * shift.ndim
    lattice = grid.cropped(every_other)
    shift = enlarge(shift, lattice)
    everywhere = fixed.with_array(np.ones(grid.shape, bool))
    for reach_mm in reaches_mm:
        usable = pair.comparable(grid, shift) > 0.5
        warped, slopes = warp(moving, pair.pose, shift, everywhere)
        nodes = np.argwhere(usable[every_other])
        peaks = match_blocks(fixed.array / 2, warped / 2, 2 * nodes, radius, reach_mm / voxel_mm, usable=usable)
        offsets, quality = np.zeros_like(shift.array), np.zeros(lattice.shape, np.float32)
        offsets[tuple(nodes.T)] = peaks.offsets_voxels @ grid.axes.T
        # The information in a match, with a ceiling so that a clean outline does not outvote all else.
        quality[tuple(nodes.T)] = np.where(
            peaks.at_limit, 0, np.maximum(peaks.correlation - 0.4, 0) ** 2 / (1.1 - peaks.correlation)
        )
        edges = gather(slopes, usable, usable, grid, lattice)[:6]
        target = compose(shift.with_array(offsets), shift).array
        shift = unfold(_fit(shift, target, _directions(edges) * quality, reach_mm), 0.15)
    return shift


def _directions(edges: Array) -> Array:
    """Structure tensors of unit trace: a block on an edge says nothing of the shift along it."""
    edges = gaussian(edges, [0] + [0.7] * (edges.ndim - 1))
    trace = edges[:3].sum(axis=0)
    return np.asarray(edges / (trace + 0.1 * np.median(trace[trace > 0]) + 1e-9 if trace.any() else 1))


def _fit(shift: Image, target: Array, blocks: Array, reach_mm: float) -> Image:
    """Reweighted least squares, whose tolerance for a stray match narrows from fit to fit."""
    lattice, ndim = shift.grid, shift.ndim
    tensors = np.zeros((*lattice.shape, 3, 3), np.float32)
    tensors[..., BLOCK_ROWS, BLOCK_COLUMNS] = tensors[..., BLOCK_COLUMNS, BLOCK_ROWS] = np.moveaxis(blocks, 0, -1)
    stiffness = np.full(lattice.shape, _STIFFNESS[ndim], np.float32)
    field, evidence = shift.array, np.zeros((9, *lattice.shape), np.float32)
    for tolerance_mm in np.geomspace(max(reach_mm / 3, 3), 2.5, _FITS):
        miss = target - field
        weights = 1 / (1 + np.einsum("...i,...i", miss, miss) / tolerance_mm**2) ** 2
        evidence[:6] = blocks * weights
        evidence[6 : 6 + ndim] = np.einsum("...ij,...j->i...", tensors[..., :ndim, :ndim], miss) * weights
        field = field + solve(lattice, evidence, stiffness, laplacian(field, lattice), True, _SOLVER_ITERATIONS[ndim])
    return shift.with_array(field)
