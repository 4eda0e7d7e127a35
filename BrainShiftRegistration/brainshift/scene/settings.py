"""What the user has chosen in the panels. One parameter node serves every module, so the scans are chosen once."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from brainshift.methods import METHOD_NAMES, find_method
from brainshift.scene import patients
from brainshift.scene.mrml import Node, Scene, placed_indices, references
from brainshift.scene.run import Run
from brainshift.scene.volumes import Mask

_MODULE = "BrainShiftRegistration"
_CLASS = "vtkMRMLScriptedModuleNode"
LANDMARKS = ("fixed_landmarks", "moving_landmarks")


class Settings:
    """Nodes are node references, which follow a node whose ID changes on loading. Other values are JSON."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    @property
    def parameter_node(self) -> Node:
        node = self._scene.GetSingletonNode(_MODULE, _CLASS)
        if node is None:
            node = self._scene.CreateNodeByClass(_CLASS)
            node.UnRegister(None)
            node.SetSingletonTag(_MODULE)
            node.SetName(_MODULE)
            node.SetAttribute("ModuleName", _MODULE)
            node = self._scene.AddNode(node)
        return node

    def value(self, key: str, default: Any = None) -> Any:
        text = self.parameter_node.GetParameter(key)
        return json.loads(text) if text else default

    def set_value(self, key: str, value: Any) -> None:
        self.parameter_node.SetParameter(key, json.dumps(value))

    def node(self, key: str) -> Node | None:
        return self.parameter_node.GetNodeReference(key)

    def set_node(self, key: str, node: Node | None) -> None:
        self.parameter_node.SetNodeReferenceID(key, node.GetID() if node else None)

    def nodes(self, key: str) -> list[Node]:
        return references(self.parameter_node, key)

    def set_nodes(self, key: str, nodes: Sequence[Node]) -> None:
        holder = self.parameter_node
        was_modifying = holder.StartModify()
        holder.RemoveNodeReferenceIDs(key)
        for node in nodes:
            holder.AddNodeReferenceID(key, node.GetID())
        holder.EndModify(was_modifying)

    def mask(self, key: str) -> Mask | None:
        node, segment = self.node(key), self.value(f"{key}.segment")
        return (node, segment) if node is not None and segment else node

    def set_mask(self, key: str, mask: Mask | None) -> None:
        node, segment = mask if isinstance(mask, tuple) else (mask, None)
        self.set_value(f"{key}.segment", segment)
        self.set_node(key, node)

    def run(self, key: str = "run") -> Run | None:
        node = self.node(key)
        return Run(node) if node is not None else None

    @property
    def patients_differ(self) -> bool:
        fixed, moving = self.node("fixed"), self.node("moving")
        return fixed is not None and moving is not None and patients.differ(fixed, moving)

    @property
    def allow_different_patients(self) -> bool:
        """The override holds for the pair that it was given for, and no other."""
        return self.nodes("overridden") == [self.node("fixed"), self.node("moving")]

    @allow_different_patients.setter
    def allow_different_patients(self, allow: bool) -> None:
        self.set_nodes("overridden", [self.node("fixed"), self.node("moving")] if allow else [])

    def preparation(self, method: str, *, tuned: bool) -> dict[str, Any]:
        """The options of `Logic.start_prepare`. The guided panel is not `tuned`: it always runs the defaults."""
        options: dict[str, Any] = {
            "moving_brain": self.mask("moving_brain"),
            "moving_tumour": self.mask("moving_tumour"),
        }
        if tuned:
            options |= {"preset": self.value(f"{method}.preset", "default")}
            options |= {"parameters": self.value(f"{method}.parameters", {})}
        return options

    def registration(self, method: str, *, tuned: bool) -> dict[str, Any]:
        """The options of `Logic.start_register`. What a method does not take is hidden in its panel, and left out."""
        lists = tuple(self.node(key) for key in LANDMARKS)
        guidance = {
            "fixed_cavity": self.mask("fixed_cavity"),
            "initial": self.run("initial"),
            "landmarks": lists if any(points and placed_indices(points) for points in lists) else None,
        }
        return {
            **self.preparation(method, tuned=tuned),
            **{name: value for name, value in guidance.items() if name in find_method(method).takes},
            "prepared": self.value(f"{method}.prepared") or None,
            "allow_different_patients": self.allow_different_patients,
        }

    def choose_scans(self, fixed: Node, moving: Node, tumour: Node) -> None:
        """Start afresh with these: nothing that was chosen for other scans is kept."""
        for key in ("moving_brain", "fixed_cavity", "initial", *LANDMARKS):
            self.set_node(key, None)
        for method in METHOD_NAMES:
            self.set_value(f"{method}.prepared", "")
        self.set_node("fixed", fixed)
        self.set_node("moving", moving)
        self.set_mask("moving_tumour", (tumour, tumour.GetSegmentation().GetNthSegmentID(0)))
