"""The guided panel: two scans, Register, and the result in the viewers."""

from typing import Any

import slicer
from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftRegistration(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        summary = _(
            "Registers a pre-operative brain scan to one taken during or after surgery, shows the brain shift, and "
            "carries the plan to the new anatomy. To try it, click Load sample and then Register."
        )
        credit = _("The sample is Colin27 (Louis Collins, Montreal Neurological Institute), with simulated surgery.")
        self.describe(_("Brain Shift Registration"), summary, credit)
        slicer.app.connect("startupCompleted()", modules.register_sample_data)


class BrainShiftRegistrationLogic(modules.ModuleLogic):
    pass


class BrainShiftRegistrationWidget(modules.Widget):
    logic_class = BrainShiftRegistrationLogic


class BrainShiftRegistrationTest(modules.RegistrationTest):
    pass
