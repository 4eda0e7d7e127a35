"""The Slicer module of `fem`: block matching with a finite-element model."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftFem(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift FEM"), "fem")


class BrainShiftFemLogic(modules.ModuleLogic):
    pass


class BrainShiftFemWidget(modules.Widget):
    logic_class = BrainShiftFemLogic
    method = "fem"


class BrainShiftFemTest(modules.RegistrationTest):
    method = "fem"
