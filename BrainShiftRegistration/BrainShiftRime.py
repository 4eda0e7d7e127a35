"""The Slicer module of `rime`: joint registration and resection estimation."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftRime(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift RIME"), "rime")


class BrainShiftRimeLogic(modules.ModuleLogic):
    pass


class BrainShiftRimeWidget(modules.Widget):
    logic_class = BrainShiftRimeLogic
    method = "rime"


class BrainShiftRimeTest(modules.RegistrationTest):
    method = "rime"
