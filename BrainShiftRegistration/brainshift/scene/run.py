"""One registration in the scene. All that it knows lives in MRML, so it survives saving and reloading."""

from __future__ import annotations

import hashlib
import json
import math
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainshift.core.errors import InputError
from brainshift.io.folders import whole_folder
from brainshift.io.results import SUMMARY
from brainshift.scene import views
from brainshift.scene.frames import Frame
from brainshift.scene.mrml import Node, Scene, hierarchy, nodes_of, put_in_folder, references
from brainshift.scene.shapes import centre_slab

KEY = "BrainShift.Key"
TITLE = "BrainShift.Title"
PLAN = "plan/"
_RUN = "BrainShift.Run"
_OPACITY = "BrainShift.Opacity"
_KINDS = ("overlay", "object", "table", "part")
GLYPHS = ("arrows", "grid", "contours")


@dataclass(frozen=True)
class Run:
    """Read `verdict` and `warnings` before any use. Its nodes are found by key, as in `run["warped"]`."""

    node: Node

    @classmethod
    def all(cls, scene: Scene) -> list[Run]:
        return [cls(node) for node in nodes_of(scene, "vtkMRMLScriptedModuleNode") if node.GetAttribute(_RUN)]

    @property
    def name(self) -> str:
        return str(self.node.GetName())

    @property
    def method(self) -> str:
        return str(self._record["method"])

    @property
    def verdict(self) -> str:
        return str(self._record["verdict"])

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    @property
    def measures(self) -> dict[str, float]:
        return {name: math.nan if value is None else value for name, value in self._record["measures"].items()}

    @property
    def transform(self) -> Node:
        """Head pose, then brain shift. A pre-operative node that is put under it follows the anatomy."""
        return self["transform"]

    def __getitem__(self, key: str) -> Node:
        node = self.get(key)
        if node is None:
            raise KeyError(f"{self.name} has no {key!r}; it has {', '.join(self.nodes())}.")
        return node

    def get(self, key: str) -> Node | None:
        return self.nodes().get(key)

    def nodes(self, *kinds: str) -> dict[str, Node]:
        """By key. An 'overlay' lies over the current scan, one at a time; any number of each 'object' can be shown."""
        return {node.GetAttribute(KEY): node for kind in kinds or _KINDS for node in references(self.node, kind)}

    def show(self) -> None:
        """Give the views to this run, as it first appeared."""
        record = self._record
        for other in Run.all(self._scene):
            other.hide()
        self.show_overlay(record["overlay"] if self.get(record["overlay"]) else None)
        self.show_glyphs(record["glyphs"])
        for key in self.nodes("object"):
            self.show_object(key, key in record["shown"] or key.startswith(PLAN))
        if current := self.get("current"):
            views.fit(self._scene, current)
        self.jump_to_largest_shift()

    def hide(self) -> None:
        for node in (*self.nodes("object").values(), self.get("shift_transform"), self.get("notice")):
            if node is not None:
                node.GetDisplayNode().SetVisibility(False)

    def show_overlay(self, key: str | None, opacity: float | None = None) -> None:
        node = self[key] if key else None
        if opacity is None:
            opacity = float(node.GetAttribute(_OPACITY)) if node else 0.5
        views.show_layers(self._scene, self.get("current"), node, opacity)
        self._show_notice()

    def show_object(self, key: str, visible: bool = True) -> None:
        node = self[key]
        if visible and node.IsA("vtkMRMLSegmentationNode") and self.frames["fixed"].ndim == 3:
            node.CreateClosedSurfaceRepresentation()
        if node.IsA("vtkMRMLModelNode"):
            centre_slab(node)
        node.GetDisplayNode().SetVisibility(visible)
        self._show_notice()

    def show_glyphs(self, kind: str | None) -> None:
        """Draw the brain shift as 'arrows', 'grid' or 'contours', or not at all."""
        if node := self.get("shift_transform"):
            display = node.GetDisplayNode()
            if kind:
                modes = (display.VIS_MODE_GLYPH, display.VIS_MODE_GRID, display.VIS_MODE_CONTOUR)
                display.SetVisualizationMode(modes[GLYPHS.index(kind)])
            display.SetVisibility(bool(kind))
        self._show_notice()

    @property
    def shown_overlay(self) -> str | None:
        foreground = views.shown_layers(self._scene)[1]
        return next((key for key, node in self.nodes("overlay").items() if node is foreground), None)

    @property
    def shown_glyphs(self) -> str | None:
        node = self.get("shift_transform")
        return GLYPHS[node.GetDisplayNode().GetVisualizationMode()] if node and is_shown(node) else None

    def jump_to_largest_shift(self) -> None:
        views.jump(self._scene, self._record["largest_shift_ras"])

    def checked_folder(self) -> Path:
        """The result folder, which the worker needs to carry a plan, to export, or to start from."""
        folder = Path(self._record["folder"])
        if not (folder / SUMMARY).is_file() or digest_of(folder) != self._record["digest"]:
            raise InputError(f"The result folder of {self.name} is gone or replaced; open a saved one, or run again.")
        return folder

    def save_folder(self, destination: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Copy the result folder, which is otherwise deleted with the scene, and use the copy from now on."""
        source, target = self.checked_folder(), Path(destination).resolve()
        if target.is_relative_to(source):
            raise InputError(f"{target} lies in the result folder itself; choose another place.")
        with whole_folder(target, SUMMARY, overwrite) as staging:
            shutil.copytree(source, staging, dirs_exist_ok=True)
        self._write(self._record | {"folder": str(target)})
        return target

    # What follows is for the code that builds a run.

    @classmethod
    def create(cls, scene: Scene, record: dict[str, Any]) -> Run:
        number = 1 + max((run._record["number"] for run in cls.all(scene)), default=0)
        run = cls(scene.AddNewNodeByClass("vtkMRMLScriptedModuleNode"))
        run._write(record | {"number": number})
        run.node.SetName(run.named(f"Brain shift by {run.method}"))
        run.node.SetAttribute(_RUN, "1")
        return run

    @property
    def frames(self) -> dict[str, Frame]:
        return {side: Frame.from_record(record) for side, record in self._record["frames"].items()}

    def named(self, title: str) -> str:
        """A doubtful verdict is in every name, which the views' corners, the Data module and saved files show."""
        return f"{title} (run {self._record['number']}{'' if self.verdict == 'ok' else ' ' + self.verdict.upper()})"

    def adopt(self, node: Node, kind: str, key: str, title: str, opacity: float = 0.5) -> Node:
        for name, value in ((KEY, key), (TITLE, title), (_OPACITY, str(opacity))):
            node.SetAttribute(name, value)
        self.node.AddNodeReferenceID(kind, node.GetID())
        return node

    def gather(self, nodes: list[Node]) -> None:
        """Put nodes in this run's subject-hierarchy folder."""
        tree = hierarchy(self._scene)
        item = tree.GetItemByDataNode(self.node)
        folder = tree.GetItemParent(item) if item else tree.GetSceneItemID()
        if folder == tree.GetSceneItemID():
            folder = tree.CreateFolderItem(folder, self.name)
            self.node.SetHideFromEditors(False)
            put_in_folder(self.node, folder)
        for node in nodes:
            if not node.GetHideFromEditors():
                put_in_folder(node, folder)

    def _show_notice(self) -> None:
        if notice := self.get("notice"):
            notice.GetDisplayNode().SetVisibility(True)

    @property
    def _scene(self) -> Scene:
        return self.node.GetScene()

    @property
    def _record(self) -> dict[str, Any]:
        return dict(json.loads(self.node.GetParameter("record")))

    def _write(self, record: dict[str, Any]) -> None:
        self.node.SetParameter("record", json.dumps(record))


def is_shown(node: Node) -> bool:
    return bool(node.GetDisplayNode() and node.GetDisplayNode().GetVisibility())


def digest_of(folder: Path) -> str:
    return hashlib.sha256((folder / SUMMARY).read_bytes()).hexdigest()
