"""The section that installs the worker's packages. It is seen only until they are there."""

from __future__ import annotations

import qt
import slicer.util
from slicer.i18n import tr as _

from brainshift.panels import controls
from brainshift.panels.controls import Form
from brainshift.panels.panel import Panel
from brainshift.scene import packages


def add_installing(panel: Panel) -> None:
    def install() -> None:
        question = _(
            "Download these packages, and those that they need, from the Python Package Index?\n\n{names}\n\n"
            "They go into {folder}. Slicer's own packages are not changed, and no patient data is sent."
        ).format(names="\n".join(packages.requirements()), folder=panel.logic.worker.packages)
        if slicer.util.confirmOkCancelDisplay(question, textFormat=qt.Qt.PlainText):
            panel.start(panel.logic.start_install(), _("Installing"), lambda folder: _("Installed."))

    def install_offline() -> None:
        if wheels := controls.choose_folder(_("Choose the folder of wheels")):
            panel.start(panel.logic.start_install(wheels), _("Installing"), lambda folder: _("Installed."))

    form = Form(panel.layout, _("First use"))
    form.add(controls.label(_("The registration needs some Python packages, which are installed once.")))
    offline_tip = _("For a computer with no network: uses wheels that another computer downloaded.")
    buttons = controls.side_by_side(
        panel.button("install", _("Install…"), _("Asks before it downloads anything."), install),
        panel.button("install_offline", _("Install from a folder…"), offline_tip, install_offline),
    )
    form.add(buttons)

    def refresh() -> None:
        form.box.setVisible(not panel.logic.installed)
        buttons.enabled = panel.job is None

    panel.refreshers.append(refresh)


def add_download(panel: Panel, form: Form) -> None:
    def download() -> None:
        question = _("Download the packages from the Python Package Index, for a computer with this system and Slicer?")
        if slicer.util.confirmOkCancelDisplay(question) and (
            folder := controls.choose_new_folder(_("Choose where to keep the wheels"), "brainshift-wheels")
        ):
            done = _("Copy {folder} to the other computer, and choose Install from a folder there.")
            panel.start(panel.logic.start_download(folder), _("Downloading"), lambda at: done.format(folder=at))

    button = form.add(panel.button("download", _("Download packages for an offline computer…"), "", download))
    panel.refreshers.append(lambda: button.setEnabled(panel.job is None))
