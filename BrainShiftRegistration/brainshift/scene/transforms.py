"""A result's maps as transform nodes. MRML's *from parent* direction is ITK's: from the fixed scan to the moving."""

from __future__ import annotations

import math

import numpy as np
import slicer
import vtk

from brainshift.core.grid import Array, Box, Grid
from brainshift.core.image import Image, moved
from brainshift.core.transform import Affine
from brainshift.scene.frames import FLIP, Frame, lifted, lifted_affine
from brainshift.scene.mrml import Node, Scene, add_node, to_matrix
from brainshift.scene.volumes import to_vtk

_FINEST_MM = 1.0
# Slicer interpolates a grid cubically and ITK linearly. At this spacing they differ by 0.15 mm at a 45 degree kink.
_COARSEST_MM = 2.0
_ARROW_SPACING_MM = 7
_MOST_ARROWS = 8000
_LEAST_ARROW_MM = 1.0


def thinning(grid: Grid) -> Box:
    """A volume finer than a millimetre adds memory to its transform, and nothing that can be seen."""
    steps = np.maximum(np.floor(_FINEST_MM / grid.spacing + 0.01), 1) if grid.ndim == 3 else np.ones(2)
    return tuple(slice(None, None, int(step)) for step in steps)


def followed_by(field: Image, affine: Affine) -> Image:
    """The field of `x ↦ affine(x + field(x))`, in float32 and with no array of points."""
    grid, excess = field.grid, affine.matrix - np.eye(field.ndim)
    vectors = (field.array.reshape(-1, field.ndim) @ affine.matrix.T.astype(np.float32)).reshape(field.array.shape)
    vectors += (excess @ grid.origin + affine.offset).astype(np.float32)
    for axis, count in enumerate(grid.shape):
        ramp = np.outer(np.arange(count), excess @ grid.axes[:, axis]).astype(np.float32)
        vectors += ramp.reshape(count, *[1] * (grid.ndim - 1 - axis), grid.ndim)
    return field.with_array(vectors)


def add_pose(scene: Scene, name: str, pose: Affine, frames: dict[str, Frame]) -> Node:
    node = add_node(scene, "vtkMRMLLinearTransformNode", name)
    in_world = frames["moving"].to_ras.after(lifted_affine(pose)).after(frames["fixed"].to_ras.inverse())
    node.SetMatrixTransformToParent(to_matrix(in_world.inverse()))
    return node


def add_whole_field(scene: Scene, name: str, field: Image, frames: dict[str, Frame]) -> Node:
    """A field that includes the head pose, and so ends in the moving scan's frame."""
    between = frames["fixed"].to_world.inverse().after(frames["moving"].to_world)
    return add_field(scene, name, followed_by(lifted(field.cropped(thinning(field.grid))), between), frames["fixed"])


def add_field(scene: Scene, name: str, field: Image, frame: Frame) -> Node:
    field = _subdivided(moved(lifted(field), frame.to_world))
    grid = field.grid
    vectors = field.array.reshape(-1, 3) @ frame.to_ras.matrix.T.astype(np.float32)
    data = to_vtk(vectors.reshape(field.array.shape), vtk.vtkImageData())
    data.SetOrigin(*FLIP(grid.origin))
    data.SetSpacing(*grid.spacing[::-1])
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(data)
    transform.SetGridDirectionMatrix(to_matrix(FLIP.after(Affine((grid.axes / grid.spacing)[:, ::-1], np.zeros(3)))))
    transform.SetInterpolationModeToCubic()  # As it will be once saved and reloaded.
    node = add_node(scene, "vtkMRMLGridTransformNode", name)
    node.SetAndObserveTransformFromParent(transform)
    return node


def arrow_places(lengths_mm: Image, brain: Array) -> Array:
    """Where to draw arrows: in brain that shifts. Left to itself, Slicer fills the air round the head with them too.

    A slice shows the places within half a millimetre of it. The whole millimetres with x + a·y + a²·z ≡ 0 modulo
    a² + a + 1 give every axial, coronal and sagittal slice a nearly square lattice, about `a` mm apart.
    """
    grid, shifting = lengths_mm.grid, brain & (lengths_mm.array >= _LEAST_ARROW_MM)
    size = np.count_nonzero(shifting) * grid.voxel_volume
    a = max(_ARROW_SPACING_MM, math.ceil(math.sqrt(size / _MOST_ARROWS)))
    modulus = a * a + a + 1
    low, high = np.floor(grid.corners.min(axis=0)).astype(int), np.ceil(grid.corners.max(axis=0)).astype(int)
    counts = [(high[0] - low[0]) // modulus + 1, *(high - low + 1)[1:]]
    steps = np.indices(counts).reshape(grid.ndim, -1).T
    across = low[0] + modulus * steps[:, 0] + -(steps[:, 1:] @ a ** np.arange(1, grid.ndim)) % modulus
    points = np.column_stack([across, low[1:] + steps[:, 1:]]).astype(float)
    points = points[grid.contains(points)]
    voxels = np.clip(np.rint(grid.to_index(points)).astype(int), 0, np.array(grid.shape) - 1)
    return np.asarray(points[shifting[tuple(voxels.T)]])


def style_glyphs(node: Node, places: Node, levels_mm: Array) -> None:
    """White, since they are drawn over the colours of an overlay."""
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    white = vtk.vtkColorTransferFunction()
    for length_mm in (0.0, float(levels_mm[-1])):
        white.AddRGBPoint(length_mm, 1.0, 1.0, 1.0)
    display.SetColorMap(white)
    display.SetAndObserveGlyphPointsNode(places)
    places.SetDisplayVisibility(False)
    display.SetGridSpacingMm(10.0)
    display.SetGridResolutionMm(2.5)
    display.SetContourResolutionMm(2.5)
    display.SetContourLevelsMmFromString(" ".join(f"{level:g}" for level in levels_mm if level > 0))
    display.SetSliceIntersectionThickness(2)
    display.SetVisibility2D(True)
    display.SetVisibility3D(False)


def _subdivided(field: Image) -> Image:
    """More nodes along thick axes, on the same piecewise linear field."""
    array, axes = field.array, field.grid.axes.copy()
    for axis, (count, spacing) in enumerate(zip(field.grid.shape, field.grid.spacing, strict=True)):
        parts = int(np.ceil(spacing / _COARSEST_MM - 0.01))
        if parts > 1 and count > 1:
            places = np.arange((count - 1) * parts + 1) / parts
            below = np.minimum(places.astype(int), count - 2)
            weight = (places - below).astype(np.float32).reshape(-1, *[1] * (3 - axis))
            array = array.take(below, axis) * (1 - weight) + array.take(below + 1, axis) * weight
            axes[:, axis] /= parts
    return Image(array, Grid(array.shape[:3], field.grid.origin, axes))
