"""The nodes that a registration takes: whether they will do, and their files for the worker."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.image import Image
from brainshift.io.nrrd import write_nrrd
from brainshift.io.tables import write_table
from brainshift.methods import DEFAULT_METHOD, find_method
from brainshift.scene import patients
from brainshift.scene.frames import Frame
from brainshift.scene.mrml import Node, placed_indices, placed_points_ras
from brainshift.scene.run import Run
from brainshift.scene.volumes import Mask, image_of, mask_of, segment_id

_MASK_ROLES = {"moving_brain": "brain segment", "moving_tumour": "tumour segment", "fixed_cavity": "cavity segment"}


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """`landmarks` is two point lists, the current scan's and then the pre-operative scan's, paired in order."""

    fixed: Node | None = None
    moving: Node | None = None
    method: str = DEFAULT_METHOD
    preset: str = "default"
    parameters: Mapping[str, object] = dataclasses.field(default_factory=dict)
    moving_brain: Mask | None = None
    moving_tumour: Mask | None = None
    fixed_cavity: Mask | None = None
    landmarks: tuple[Node, Node] | None = None
    initial: Run | None = None
    prepared: str | Path | None = None
    allow_different_patients: bool = False

    def check_moving(self) -> None:
        """All that `prepare` needs."""
        _check_scan(self.moving, "pre-operative scan")
        find_method(self.method).parameters.build(self.preset, self.parameters)
        for name, role in _MASK_ROLES.items():
            _check_mask(getattr(self, name), role)

    def check_pair(self) -> None:
        _check_scan(self.moving, "pre-operative scan")
        _check_scan(self.fixed, "current scan")
        if self.fixed is self.moving:
            raise InputError("The pre-operative scan and the current scan are the same volume.")
        if _is_slice(self.fixed) != _is_slice(self.moving):
            raise InputError("One scan is a single slice and the other is a volume.")
        if self.patients_differ and not self.allow_different_patients:
            raise InputError("The two scans have different DICOM patient IDs.")

    def check(self) -> None:
        """Raise InputError with the first reason why these cannot be registered."""
        self.check_pair()
        self.check_moving()
        if self.landmarks:
            now, before = (len(placed_indices(points)) if points else 0 for points in self.landmarks)
            if now != before or not now:
                raise InputError(f"Landmarks come in pairs: the pre-operative scan has {before}, the current {now}.")
        if self.initial:
            self.initial.checked_folder()
        if self.prepared and not Path(self.prepared).is_dir():
            raise InputError(f"The prepared folder {self.prepared} does not exist.")

    @property
    def patients_differ(self) -> bool:
        return self.fixed is not None and self.moving is not None and patients.differ(self.fixed, self.moving)

    def write(self, folder: Path) -> tuple[list[str], dict[str, Frame]]:
        """The worker's options for every node given, and where each scan's space lies in the world."""
        scans = {side: image_of(node) for side in ("moving", "fixed") if (node := getattr(self, side)) is not None}
        frames: dict[str, Frame] = {}
        options = []

        def add(name: str, image: Image, side: str) -> None:
            write_nrrd(folder / f"{name}.nrrd", frames[side].image_in(image))
            options.extend([f"--{name.replace('_', '-')}", str(folder / f"{name}.nrrd")])

        for side, scan in scans.items():
            frames[side] = Frame.of(scan.grid, like=frames.get("moving"))
            if frames[side].ndim != (2 if _is_slice(getattr(self, side)) else 3):
                raise InputError(f"{getattr(self, side).GetName()} is a single slice that its transform bends.")
            add(side, scan, side)
        for name, role in _MASK_ROLES.items():
            side = name.split("_")[0]
            if (mask := getattr(self, name)) is not None and side in scans:
                add(name, mask_of(mask, scans[side], role), side)
        if self.landmarks and "fixed" in scans:
            options += ["--landmarks", str(_write_landmarks(folder / "landmarks.csv", self.landmarks, frames))]
        return options, frames

    def method_options(self) -> list[str]:
        values = find_method(self.method).parameters.build(self.preset, self.parameters).as_dict()
        return ["--method", self.method, "--preset", self.preset, *(f"--set={k}={v}" for k, v in values.items())]


def _is_slice(volume: Node) -> bool:
    return bool(min(volume.GetImageData().GetDimensions()) == 1)


def _check_scan(volume: Node | None, role: str) -> None:
    if volume is None:
        raise InputError(f"Choose the {role}.")
    if not hasattr(volume, "IsA") or not volume.IsA("vtkMRMLScalarVolumeNode"):
        raise InputError(f"The {role} must be a volume node.")
    start, data = f"The {role} {volume.GetName()}", volume.GetImageData()
    if volume.IsA("vtkMRMLLabelMapVolumeNode"):
        raise InputError(f"{start} is a label map, not a scan.")
    if data is None or data.GetPointData().GetScalars() is None or sorted(data.GetDimensions())[1] < 2:
        raise InputError(f"{start} holds no image.")
    components = data.GetNumberOfScalarComponents()
    if components != 1 and not (volume.IsA("vtkMRMLVectorVolumeNode") and components in (3, 4)):
        raise InputError(f"{start} has {components} values a voxel; choose one with a single value.")


def _check_mask(mask: Mask | None, role: str) -> None:
    if mask is None:
        return
    node, segment = mask if isinstance(mask, tuple) else (mask, None)
    if hasattr(node, "GetSegmentation"):
        if segment is not None and not segment_id(node, segment):
            raise InputError(f"The {role} {segment} is not in {node.GetName()}.")
    elif not hasattr(node, "GetImageData") or node.GetImageData() is None:
        raise InputError(f"The {role} must be a segmentation, or a label map that holds an image.")


def _write_landmarks(path: Path, lists: tuple[Node, Node], frames: dict[str, Frame]) -> Path:
    sides = ("fixed", "moving")
    points = [frames[side].points_in(placed_points_ras(node)) for side, node in zip(sides, lists, strict=True)]
    columns = [f"{side}_{axis}" for side in sides for axis in "lps"[: frames[side].ndim]]
    write_table(path, columns, np.hstack(points).tolist())
    return path
