"""The surgical plan: nodes out to the worker's `apply`, and their updated copies back."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import slicer
import vtk

from brainshift.core.errors import BrainShiftError, InputError
from brainshift.core.transform import Affine
from brainshift.io.nrrd import read_nrrd, write_nrrd
from brainshift.io.plan.point_lists import FLAGS
from brainshift.io.points import write_markups
from brainshift.scene import patients
from brainshift.scene.frames import FLIP, Frame
from brainshift.scene.jobs import Order
from brainshift.scene.mrml import (
    Node,
    Scene,
    add_node,
    all_or_nothing,
    nodes_of,
    placed_indices,
    placed_points_ras,
    to_matrix,
    to_world,
)
from brainshift.scene.overlays import add_grey
from brainshift.scene.run import KEY, PLAN, Run
from brainshift.scene.volumes import add_volume, image_of

_FLAGGED = "BrainShift.Flagged"
# A plane or a box is more than its points, and does not stay flat under a shift.
_POINT_CLASSES = ("Fiducial", "Line", "Angle", "Curve")
_SUFFIXES = {
    "vtkMRMLScalarVolumeNode": ".nrrd",
    "vtkMRMLSegmentationNode": ".seg.nrrd",
    "vtkMRMLModelNode": ".vtk",
    **{f"vtkMRMLMarkups{name}Node": ".mrk.json" for name in _POINT_CLASSES},
}


def suffix_of(node: Node) -> str:
    """How a node travels, or '' if it cannot. Vectors and tensors would have to be turned as well as moved."""
    if node.IsA("vtkMRMLTensorVolumeNode") or node.IsA("vtkMRMLDiffusionWeightedVolumeNode"):
        return ""
    return next((suffix for class_name, suffix in _SUFFIXES.items() if node.IsA(class_name)), "")


def plan_nodes(scene: Scene) -> list[Node]:
    """What the user may want carried: not a result's own nodes, which lie in the new anatomy already."""
    nodes = nodes_of(scene, "vtkMRMLDisplayableNode")
    return [node for node in nodes if suffix_of(node) and not node.GetHideFromEditors() and not node.GetAttribute(KEY)]


def write_node(node: Node, stem: Path, frame: Frame) -> Path:
    """A node as it is seen, under its parent transforms, in the space of one of a result's scans."""
    path = stem.with_name(stem.name + suffix_of(node))
    if not suffix_of(node):
        raise InputError(f"{node.GetName()} is a {node.GetNodeTagName()}, which cannot be carried.")
    if _is_empty(node):
        raise InputError(f"{node.GetName()} is empty.")
    if node.IsA("vtkMRMLVolumeNode"):
        image = image_of(node)
        if frame.ndim == 2 and min(image.grid.shape) > 1:
            raise InputError(f"{node.GetName()} is a volume, but the result is of a single slice.")
        write_nrrd(path, frame.image_in(image))
    elif node.IsA("vtkMRMLMarkupsNode"):
        labels = [node.GetNthControlPointLabel(number) for number in placed_indices(node)]
        write_markups(path, frame.points_in(placed_points_ras(node)), labels, (1.0, 1.0, 1.0))
    else:
        _write_stored(node, path, frame)
    return path


def check_preoperative(run: Run, nodes: Sequence[Node], allow_different_patients: bool) -> None:
    moving = run.node.GetNodeReference("moving")
    for node in nodes:
        if moving is not None and patients.differ(moving, node) and not allow_different_patients:
            raise InputError(f"{node.GetName()} and the pre-operative scan have different DICOM patient IDs.")
        parent = node.GetParentTransformNode()
        while parent is not None:
            if parent.GetAttribute(KEY):
                raise InputError(f"{node.GetName()} is under {parent.GetName()} already, and would be moved twice.")
            parent = parent.GetParentTransformNode()


def plan_order(folder: Path, run: Run, nodes: Sequence[Node], inverse: bool) -> Order[list[Node]]:
    source, target = (run.frames[side] for side in (("fixed", "moving") if inverse else ("moving", "fixed")))
    commands, carried = [], []
    for number, node in enumerate(nodes):
        carried.append(folder / f"carried-{number}{suffix_of(node)}")
        given = write_node(node, folder / f"object-{number + 1}", source)
        command = ["brainshift", "apply", str(run.checked_folder()), str(given), "-o", str(carried[-1])]
        if node.IsA("vtkMRMLVolumeNode"):
            command += ["--kind", "labels" if node.IsA("vtkMRMLLabelMapVolumeNode") else "scan"]
        commands.append([*command, *["--inverse"] * inverse, "--progress", "json"])
    # The user may go on editing while the worker runs.
    notes = {
        node: [node.GetNthControlPointDescription(number) for number in placed_indices(node)]
        for node in nodes
        if node.IsA("vtkMRMLMarkupsNode")
    }

    def finish(_: list[str]) -> list[Node]:
        scene, copies = run.node.GetScene(), []
        if scene is None:
            raise BrainShiftError("The result was deleted while its plan was being carried.")
        with all_or_nothing(scene):
            for node, path in zip(nodes, carried, strict=True):
                title = f"{node.GetName()}, {'carried back' if inverse else 'updated'}"
                copy = _read_node(scene, run.named(title), node, path, target, notes.get(node, []))
                _display_alike(copy, node)
                copies.append(run.adopt(copy, _kind(copy, inverse), f"{PLAN}{copy.GetID()}", title))
            run.gather(copies)
        return copies

    return Order(commands, finish)


def flagged(node: Node) -> str:
    """In words, how many points of an updated node have each flag; '' if none has any."""
    return str(node.GetAttribute(_FLAGGED) or "")


def _kind(copy: Node, inverse: bool) -> str:
    """An updated copy gets a switch, and leaves the views with its run."""
    if inverse or copy.IsA("vtkMRMLLabelMapVolumeNode"):
        return "part"
    return "overlay" if copy.IsA("vtkMRMLVolumeNode") else "object"


def _is_empty(node: Node) -> bool:
    if node.IsA("vtkMRMLVolumeNode"):
        return node.GetImageData() is None
    if node.IsA("vtkMRMLMarkupsNode"):
        return not placed_indices(node)
    if node.IsA("vtkMRMLModelNode"):
        return node.GetMesh() is None or not node.GetMesh().GetNumberOfPoints()
    return not node.GetSegmentation().GetNumberOfSegments()


def _storage(node: Node, path: Path) -> Node:
    storage = (
        slicer.vtkMRMLModelStorageNode() if node.IsA("vtkMRMLModelNode") else slicer.vtkMRMLSegmentationStorageNode()
    )
    storage.SetFileName(str(path))
    return storage


def _apply(node: Node, transform: Affine | object) -> None:
    if not isinstance(transform, Affine):
        node.ApplyTransform(transform)
    elif not (np.allclose(transform.matrix, np.eye(3)) and np.allclose(transform.offset, 0)):
        linear = vtk.vtkTransform()
        linear.SetMatrix(to_matrix(transform))
        node.ApplyTransform(linear)


def _write_stored(node: Node, path: Path, frame: Frame) -> None:
    """A copy in a scene of its own is hardened and written, so the user's node and scene see nothing."""
    apart = slicer.vtkMRMLScene()
    copy = apart.AddNode(type(node)())
    copy.CopyContent(node)
    if copy.IsA("vtkMRMLSegmentationNode"):
        copy.CreateBinaryLabelmapRepresentation()
        copy.SetSourceRepresentationToBinaryLabelmap()
    _apply(copy, to_world(node))
    _apply(copy, FLIP.after(frame.to_ras.inverse()))
    if not apart.AddNode(_storage(copy, path)).WriteData(copy):
        raise BrainShiftError(f"{node.GetName()} could not be written for the worker.")


def _read_node(scene: Scene, name: str, original: Node, path: Path, frame: Frame, notes: list[str]) -> Node:
    if original.IsA("vtkMRMLVolumeNode"):
        image = frame.image_out(read_nrrd(path)[0])
        labels = original.IsA("vtkMRMLLabelMapVolumeNode")
        return add_volume(scene, name, image, original.GetClassName()) if labels else add_grey(scene, name, image)
    node = add_node(scene, original.GetClassName(), name)
    node.CreateDefaultDisplayNodes()
    if original.IsA("vtkMRMLMarkupsNode"):
        node.CopyContent(original)
        flags = _read_points(node, path, frame, notes)
    else:
        storage = scene.AddNode(_storage(node, path))
        was_read = storage.ReadData(node)
        scene.RemoveNode(storage)
        if not was_read:
            raise BrainShiftError(f"The updated {original.GetName()} could not be read.")
        _apply(node, frame.to_ras.after(FLIP))
        array = node.GetMesh().GetPointData().GetArray("flag") if node.IsA("vtkMRMLModelNode") else None
        flags = [] if array is None else [FLAGS[int(code)] for code in np.asarray(array)]
    counts = Counter(filter(None, flags))
    node.SetAttribute(_FLAGGED, ", ".join(f"{count} {flag}" for flag, count in counts.items()))
    return node


def _read_points(node: Node, path: Path, frame: Frame, notes: list[str]) -> list[str]:
    """Each point's description gains its shift and uncertainty; a flag goes in its label too, to be seen."""
    points = json.loads(path.read_text(encoding="utf-8"))["markups"][0]["controlPoints"]
    flags = []
    was_modifying = node.StartModify()
    node.SetFixedNumberOfControlPoints(False)
    node.RemoveAllControlPoints()
    for point, note in zip(points, notes, strict=True):
        label, remark = point["label"], point["description"]
        flags.append(next((flag for flag in FLAGS if flag and flag in remark), ""))
        label += f" ({flags[-1]})" if flags[-1] else ""
        number = node.AddControlPoint(frame.points_out(point["position"])[0].tolist(), label)
        node.SetNthControlPointDescription(number, f"{note}; {remark}" if note else remark)
    node.EndModify(was_modifying)
    return flags


def _display_alike(copy: Node, original: Node) -> None:
    display = original.GetDisplayNode()
    if display is not None and not copy.IsA("vtkMRMLSegmentationNode"):
        copy.GetDisplayNode().CopyContent(display)
        if display.GetColorNodeID():
            copy.GetDisplayNode().SetAndObserveColorNodeID(display.GetColorNodeID())
        copy.GetDisplayNode().SetVisibility(True)
