"""The Slicer module of `lipschitz`: registration with error bounds."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftLipschitz(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift Lipschitz"), "lipschitz")


class BrainShiftLipschitzLogic(modules.ModuleLogic):
    pass


class BrainShiftLipschitzWidget(modules.Widget):
    logic_class = BrainShiftLipschitzLogic
    method = "lipschitz"


class BrainShiftLipschitzTest(modules.RegistrationTest):
    method = "lipschitz"
