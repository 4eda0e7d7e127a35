"""Choosing the blocks to match, and their structure tensors (sections II-A4 and II-A5)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.fem.mesh import Mesh
from brainshift.methods.fem.parameters import FemParameters
from brainshift.numerics.filters import combine_along
from brainshift.numerics.kernels import kernel
from brainshift.numerics.morphology import dilate

# A block sees this far past the brain mask, so that the brain's own edge is in it.
_RIM_MM = 1.0
_LEAST_USABLE = 0.4
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of the pre-operative `scan`, of which only the `usable` voxels are compared.

    Each has a centre (an index), a structure tensor (LPS), and a place in the mesh: an element and weights there.
    """

    scan: Image
    usable: Array
    centres: Array
    tensors: Array
    elements: Array
    weights: Array


def block_radius(parameters: FemParameters, ndim: int) -> int:
    """A square holds far fewer voxels than a cube, so it must be wider to be told from its like."""
    return parameters.block_radius_voxels if ndim == 3 else (3 * parameters.block_radius_voxels + 1) // 2


def select_blocks(scan: Image, brain: Image, tumour: Image, mesh: Mesh, parameters: FemParameters) -> Blocks:
    """The blocks of highest variance in the brain without the tumour. The masks lie on the scan's grid."""
    radius = block_radius(parameters, scan.ndim)
    usable = np.ones(scan.grid.shape, bool)
    if parameters.masked_blocks:
        usable = dilate(brain, _RIM_MM).array & ~dilate(tumour, _RIM_MM).array
    owners, _ = mesh.rasterise(scan.grid)
    share = block_mean(usable, radius)
    mean, square = (block_mean(usable * scan.array**power, radius) / np.maximum(share, 1e-6) for power in (1, 2))
    variance = square - mean**2
    tissue = brain.array & ~tumour.array
    allowed = tissue & (owners >= 0) & (share >= _LEAST_USABLE) & (variance > _LEAST_VARIANCE)
    # The same number of blocks along each axis, in a slice as in a volume.
    wanted = int(np.ceil(parameters.block_fraction ** (scan.ndim / 3) * tissue.sum()))
    centres = strongest_apart(variance, allowed, wanted, parameters.block_separation_voxels)
    elements = owners[tuple(centres.T)].astype(np.int64)
    tensors = structure_tensors(scan, usable, centres, radius)
    return Blocks(scan, usable, centres, tensors, elements, mesh.weights_at(scan.grid.to_lps(centres), elements))


def block_mean(values: Array, radius: int) -> Array:
    out, box = np.ascontiguousarray(values, np.float32), np.full(2 * radius + 1, 1 / (2 * radius + 1))
    for axis in range(out.ndim):
        out = combine_along(out, axis, np.arange(out.shape[axis]), box)
    return out


def strongest_apart(strength: Array, allowed: Array, count: int, separation: int) -> Array:
    """Up to `count` allowed voxels, strongest first, each `separation` from all others along some axis."""
    candidates = np.flatnonzero(allowed)
    order = candidates[np.argsort(-strength.ravel()[candidates], kind="stable")]
    free = allowed.copy().reshape((1,) * (3 - allowed.ndim) + allowed.shape)
    taken = _take_apart(order, free, count, separation - 1)
    return np.column_stack(np.unravel_index(np.sort(order[taken]), allowed.shape))


def structure_tensors(scan: Image, usable: Array, centres: Array, radius: int) -> Array:
    """Eq 1: the mean over each block of the Sobel gradient's outer product, scaled to a trace of 1."""
    ndim = scan.ndim
    slopes = [usable * ndimage.sobel(scan.array, axis, mode="nearest") for axis in range(ndim)]
    tensors = np.empty((len(centres), ndim, ndim))
    for i, j in itertools.combinations_with_replacement(range(ndim), 2):
        tensors[:, i, j] = tensors[:, j, i] = block_mean(slopes[i] * slopes[j], radius)[tuple(centres.T)]
    to_index = np.linalg.inv(scan.grid.axes)
    tensors = to_index.T @ tensors @ to_index
    return np.asarray(tensors / np.maximum(np.einsum("pii->p", tensors), 1e-12)[:, None, None])


@kernel
def _take_apart(order: Array, free: Array, count: int, reach: int) -> Array:
    taken = np.zeros(len(order), np.bool_)
    depth, height, width = free.shape
    for rank in range(len(order)):
        row, x = divmod(order[rank], width)
        z, y = divmod(row, height)
        if count > 0 and free[z, y, x]:
            taken[rank], count = True, count - 1
            for k in range(max(z - reach, 0), min(z + reach + 1, depth)):
                for j in range(max(y - reach, 0), min(y + reach + 1, height)):
                    for i in range(max(x - reach, 0), min(x + reach + 1, width)):
                        free[k, j, i] = False
    return taken
