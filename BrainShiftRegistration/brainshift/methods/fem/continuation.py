"""From the vertices' displacements to a field, continued outside the mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.result import Result
from brainshift.core.transform import Affine
from brainshift.methods.fem.mesh import Mesh
from brainshift.numerics.fields import followed_by, invert, unfold, zero_field
from brainshift.numerics.filters import gaussian
from brainshift.numerics.sampling import sample

_BLEND_MM = 3.0


@dataclass(frozen=True, eq=False)
class Surroundings:
    """For each node of a grid round the mesh: the nearest node in the mesh, as a flat index, and how far that is."""

    nearest: Array
    distance_mm: Image

    @classmethod
    def of(cls, mesh: Mesh, grid: Grid) -> Surroundings:
        outside = mesh.rasterise(grid)[0] < 0
        distance, nearest = ndimage.distance_transform_edt(outside, grid.spacing, return_indices=True)
        flat = np.ravel_multi_index(tuple(nearest), grid.shape).astype(np.int32)
        return cls(flat, Image(distance.astype(np.float32), grid))


def starting_field(surroundings: Surroundings, initial: Result | None) -> Image:
    """The displacement of pre-operative points that an earlier result gives, without its head pose."""
    grid = surroundings.distance_mm.grid
    return followed_by(invert(initial.shift, grid, initial.pose), initial.pose) if initial else zero_field(grid)


def continued_field(mesh: Mesh, surroundings: Surroundings, displacements_mm: Array) -> Image:
    """The mesh's own displacement within it and, outside, that of the nearest tissue."""
    grid = surroundings.distance_mm.grid
    inside = mesh.rasterise(grid, displacements_mm)[1].reshape(-1, grid.ndim)
    return Image(inside.take(surroundings.nearest, axis=0), grid)


def faded_field(field: Image, surroundings: Surroundings, moved: Mesh, fade_mm: float) -> Image:
    """A continued field, smoothed outside the mesh and falling to nothing there, since the skull does not move.

    A brain that sinks only stretches this layer. One that bulges squeezes it, so the layer is then made thicker.
    """
    distance = surroundings.distance_mm
    bulge_mm = float(sample(distance, moved.vertices_lps, outside=None).max())
    blend = _smooth_step(distance.array / _BLEND_MM)[..., None]
    smoothed = field.array + blend * (gaussian(field.array, _BLEND_MM / field.grid.spacing) - field.array)
    return field.with_array(smoothed * _smooth_step(1 - distance.array / max(fade_mm, 2 * bulge_mm))[..., None])


def shift_in_fixed(field: Image, pose: Affine, fixed_grid: Grid) -> Image:
    """The result's shift, for a field that carries pre-operative points to where they are once the pose is undone."""
    covering = fixed_grid.with_spacing(field.grid.spacing.min())
    grid = covering.cropped(covering.box_around(pose.inverse()(field.grid.corners)))
    posed = Grid(grid.shape, pose(grid.origin), pose.matrix @ grid.axes)
    back = invert(field, posed).array
    turned = back.reshape(-1, grid.ndim) @ np.linalg.inv(pose.matrix).T.astype(np.float32)
    return unfold(Image(turned.reshape(back.shape), grid))


def _smooth_step(values: Array) -> Array:
    ramp = np.clip(values, 0, 1)
    return np.asarray(ramp * ramp * (3 - 2 * ramp))
