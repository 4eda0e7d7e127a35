"""The Slicer module of `auto`: the default method."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftAuto(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift Automatic"), "auto")


class BrainShiftAutoLogic(modules.ModuleLogic):
    pass


class BrainShiftAutoWidget(modules.Widget):
    logic_class = BrainShiftAutoLogic
    method = "auto"


class BrainShiftAutoTest(modules.RegistrationTest):
    method = "auto"
