"""What the slice views show, set through their MRML nodes, so that it is saved with the scene."""

from __future__ import annotations

import itertools

import numpy as np
import slicer.util
from numpy.typing import ArrayLike

from brainshift.scene.mrml import Node, Scene, nodes_of

_MARGIN = 1.08


def show_layers(scene: Scene, background: Node | None, foreground: Node | None = None, opacity: float = 0.5) -> None:
    for layers in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        layers.SetBackgroundVolumeID(background.GetID() if background else None)
        layers.SetForegroundVolumeID(foreground.GetID() if foreground else None)
        layers.SetLabelVolumeID(None)
        layers.SetCompositing(layers.Alpha)
        layers.SetForegroundOpacity(opacity)
    # A legend follows only those changes of layer made with the mouse, and would otherwise label the wrong map.
    for legend in nodes_of(scene, "vtkMRMLColorLegendDisplayNode"):
        legend.Modified()


def set_opacity(scene: Scene, opacity: float) -> None:
    for layers in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        layers.SetForegroundOpacity(opacity)


def shown_layers(scene: Scene) -> tuple[Node | None, Node | None, float]:
    """The first slice view's background, foreground and opacity."""
    layers = scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    if layers is None:
        return None, None, 0.0
    background, foreground = layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()
    return scene.GetNodeByID(background or ""), scene.GetNodeByID(foreground or ""), layers.GetForegroundOpacity()


def fit(scene: Scene, volume: Node) -> None:
    """Fill each slice view with the volume, turned to its plane if it is a single slice."""
    bounds = [0.0] * 6
    volume.GetRASBounds(bounds)
    corners = np.array(list(itertools.product(*np.reshape(bounds, (3, 2)))))
    for view in nodes_of(scene, "vtkMRMLSliceNode"):
        if min(volume.GetImageData().GetDimensions()) == 1:
            view.RotateToVolumePlane(volume, False)
        axes = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, :2]
        pixels = np.array(view.GetDimensions()[:2], float)
        size_mm = pixels * _MARGIN * (np.ptp(corners @ axes, axis=0) / pixels).max()
        view.SetXYZOrigin(0.0, 0.0, 0.0)
        view.SetFieldOfView(*size_mm, view.GetFieldOfView()[2])
        view.JumpSliceByCentering(*corners.mean(axis=0))


def jump(scene: Scene, point_ras: ArrayLike) -> None:
    for view in nodes_of(scene, "vtkMRMLSliceNode"):
        view.JumpSliceByOffsetting(*np.asarray(point_ras, float))


def show_table(scene: Scene, table: Node) -> None:
    layout = scene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    layout.SetViewArrangement(layout.SlicerLayoutFourUpTableView)
    for view in nodes_of(scene, "vtkMRMLTableViewNode"):
        view.SetTableNodeID(table.GetID())
