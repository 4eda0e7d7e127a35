"""The Slicer module of `jkc`: the joint saliency map and keypoint clustering."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftJkc(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.describe_method(_("Brain Shift JKC"), "jkc")


class BrainShiftJkcLogic(modules.ModuleLogic):
    pass


class BrainShiftJkcWidget(modules.Widget):
    logic_class = BrainShiftJkcLogic
    method = "jkc"


class BrainShiftJkcTest(modules.RegistrationTest):
    method = "jkc"
