"""The Slicer module that takes a result to a navigator."""

from typing import Any

from slicer.i18n import tr as _

from brainshift.panels import modules


class BrainShiftExport(modules.Module):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        summary = _(
            "Writes the updated scan, structures and field as DICOM or for other tools, and sends them by DICOM "
            "C-STORE or OpenIGTLink. No commercial navigator has been tried."
        )
        self.describe(_("Brain Shift Export"), summary)


class BrainShiftExportLogic(modules.ModuleLogic):
    pass


class BrainShiftExportWidget(modules.ExportWidget):
    logic_class = BrainShiftExportLogic


class BrainShiftExportTest(modules.ExportTest):
    pass
