"""The Slicer module of `multilevel`: the multi-level deformable model."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftMultilevel(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift Multi-level"), "multilevel")


class BrainShiftMultilevelLogic(modules.ModuleLogic):
    pass


class BrainShiftMultilevelWidget(modules.Widget):
    logic_class = BrainShiftMultilevelLogic
    method = "multilevel"


class BrainShiftMultilevelTest(modules.RegistrationTest):
    method = "multilevel"
