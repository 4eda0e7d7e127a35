"""Controls that show, and set, one of a panel's settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from brainshift.panels import controls
from brainshift.panels.controls import Choice, Switches, Widget
from brainshift.panels.panel import Panel
from brainshift.scene.mrml import Node, nodes_of
from brainshift.scene.run import KEY


def node_box(panel: Panel, key: str, class_name: str) -> Widget:
    """It starts at None: to guess which scan is which would invite a registration the wrong way round."""
    box = slicer.qMRMLNodeComboBox()
    box.objectName = key
    box.nodeTypes = [class_name]
    box.hideChildNodeTypes = ["vtkMRMLLabelMapVolumeNode"]
    box.noneEnabled = True
    box.addEnabled = False
    box.removeEnabled = False
    box.setMRMLScene(panel.scene)

    def chosen() -> None:
        panel.settings.set_node(key, box.currentNode())

    # Not currentNodeChanged, which also fires when the chosen node is deleted and the box falls on its neighbour.
    box.connect("nodeActivated(vtkMRMLNode*)", lambda node: panel.editing(chosen)())
    panel.refreshers.append(lambda: box.setCurrentNode(panel.settings.node(key)))
    return box


def mask_box(panel: Panel, key: str, absent: str) -> Widget:
    """Every segment and label map of the scene in one list."""
    choice = Choice(key, panel.editing(lambda mask: panel.settings.set_mask(key, mask)))

    def refresh() -> None:
        items: list[tuple[str, Any]] = [(absent, None)]
        for node in nodes_of(panel.scene, "vtkMRMLSegmentationNode"):
            segmentation = node.GetSegmentation()
            panel.watch(node, segmentation.SegmentAdded, segmentation.SegmentRemoved)
            # A run's segments lie in the current scan, so they can only be its cavity.
            if key.startswith("fixed") or not node.GetAttribute(KEY):
                for identifier in segmentation.GetSegmentIDs():
                    name = segmentation.GetSegment(identifier).GetName()
                    items.append((f"{name} in {node.GetName()}", (node, identifier)))
        items += [(node.GetName(), node) for node in nodes_of(panel.scene, "vtkMRMLLabelMapVolumeNode")]
        choice.show(items, panel.settings.mask(key))

    panel.refreshers.append(refresh)
    return choice.widget


def run_box(panel: Panel, key: str, chosen: Callable[[], object] = lambda: None) -> Widget:
    def choose(node: Node | None) -> None:
        panel.settings.set_node(key, node)
        chosen()

    choice = Choice(key, panel.editing(choose))

    def refresh() -> None:
        items = [(_("None"), None), *((run.name, run.node) for run in panel.logic.runs())]
        choice.show(items, panel.settings.node(key))

    panel.refreshers.append(refresh)
    return choice.widget


def node_list(panel: Panel, key: str, candidates: Callable[[], list[Node]]) -> Widget:
    def switch(node: Node, on: bool) -> None:
        others = [other for other in panel.settings.nodes(key) if other is not node]
        panel.settings.set_nodes(key, [*others, node] if on else others)

    switches = Switches(key, panel.editing(switch))
    panel.refreshers.append(
        lambda: switches.show({node: node.GetName() for node in candidates()}, panel.settings.nodes(key))
    )
    return switches.widget


def flag_box(panel: Panel, key: str, text: str, default: bool = False) -> Widget:
    box = controls.check_box(key, text, panel.editing(lambda on: panel.settings.set_value(key, on)))
    panel.refreshers.append(lambda: box.setChecked(bool(panel.settings.value(key, default))))
    return box


def text_box(panel: Panel, name: str, hint: str, key: Callable[[], str] | None = None) -> Widget:
    """`key` gives the setting where that is not `name`."""
    edit, setting = qt.QLineEdit(), key or (lambda: name)
    edit.objectName = name
    edit.placeholderText = hint
    edit.connect("textEdited(QString)", lambda text: panel.editing(panel.settings.set_value)(setting(), text))

    def refresh() -> None:
        if edit.text != (text := panel.settings.value(setting(), "")):
            edit.text = text

    panel.refreshers.append(refresh)
    return edit


def folder_box(panel: Panel, name: str, hint: str, key: Callable[[], str] | None = None) -> Widget:
    def browse() -> None:
        if folder := controls.choose_folder(_("Choose the folder")):
            panel.settings.set_value(key() if key else name, str(folder))

    edit = text_box(panel, name, hint, key)
    return controls.side_by_side(edit, panel.button(f"{name}_browse", _("Browse…"), "", browse))
