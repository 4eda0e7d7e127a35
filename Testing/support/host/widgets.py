"""Slicer's and CTK's widgets that the panels use, with only those names that their headers give to Python."""

from PySide6 import QtWidgets

from brainshift.scene.mrml import nodes_of


class CollapsibleButton(QtWidgets.QGroupBox):
    """ctkCollapsibleButton. Folded, it is only as high as its title; a click on the title opens it."""

    PROPERTIES = ("text", "collapsed")
    text = property(lambda self: self.title(), lambda self, text: self.setTitle(text))
    collapsed = property(lambda self: not self.isChecked(), lambda self, folded: self.setChecked(not folded))

    def __init__(self):
        super().__init__()
        self.setCheckable(True)
        self.toggled.connect(lambda opened: self.setMaximumHeight(100_000 if opened else 20))


class NodeComboBox(QtWidgets.QComboBox):
    """qMRMLNodeComboBox. Like it, this falls on a neighbour when the chosen node is deleted."""

    PROPERTIES = ("nodeTypes", "hideChildNodeTypes", "noneEnabled", "addEnabled", "removeEnabled")
    METHODS = ("setMRMLScene", "currentNode", "setCurrentNode")

    def __init__(self):
        super().__init__()
        self.nodeTypes, self.hideChildNodeTypes, self.noneEnabled = [], [], False
        self.SIGNALS = {"nodeActivated(vtkMRMLNode*)": []}
        self._nodes, self._scene = [], None
        self.activated.connect(self._activate)

    def setMRMLScene(self, scene):
        self._scene = scene
        for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent):
            scene.AddObserver(event, self._fill)
        self._fill()

    def currentNode(self):
        return self._nodes[self.currentIndex()] if self._nodes else None

    def setCurrentNode(self, node):
        self._fill()
        self.setCurrentIndex(self._nodes.index(node) if node in self._nodes else 0)

    def _fill(self, *_):
        current, index = self.currentNode(), self.currentIndex()
        nodes = [node for name in self.nodeTypes for node in nodes_of(self._scene, name)]
        nodes = [node for node in nodes if not any(map(node.IsA, self.hideChildNodeTypes))]
        self._nodes = [None] * self.noneEnabled + [node for node in nodes if not node.GetHideFromEditors()]
        self.clear()
        self.addItems([node.GetName() if node else "None" for node in self._nodes])
        self.setCurrentIndex(self._nodes.index(current) if current in self._nodes else min(index, self.count() - 1))

    def _activate(self):
        for slot in self.SIGNALS["nodeActivated(vtkMRMLNode*)"]:
            slot(self.currentNode())
