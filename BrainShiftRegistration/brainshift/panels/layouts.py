"""Which sections each module has, from the top down."""

from __future__ import annotations

from collections.abc import Callable

from slicer.i18n import tr as _

from brainshift.methods import find_method
from brainshift.panels import extras
from brainshift.panels.exporting import Exporting
from brainshift.panels.installing import add_installing
from brainshift.panels.panel import Panel
from brainshift.panels.parameters import add_parameters
from brainshift.panels.planning import add_planning
from brainshift.panels.registering import Registering
from brainshift.panels.results import add_display, add_verdict

_EXTRAS: dict[str, Callable[[Panel], None]] = {"jkc": extras.add_saliency, "lipschitz": extras.add_feasible_set}


def lay_out_registration(panel: Panel, method: str | None) -> None:
    """With no method, this is the guided panel."""
    registering = Registering(panel, method)
    add_installing(panel)
    registering.add_scans()
    if method:
        add_parameters(panel, find_method(method))
    registering.add_preparation()
    registering.add_guidance()
    registering.add_button(_("Apply") if method else _("Register"))
    panel.add_status()
    add_verdict(panel)
    if method in _EXTRAS:
        _EXTRAS[method](panel)
    add_display(panel)
    add_planning(panel)
    panel.finish_layout()


def lay_out_export(panel: Panel) -> None:
    exporting = Exporting(panel)
    add_installing(panel)
    add_verdict(panel)
    exporting.add_result()
    exporting.add_contents()
    exporting.add_study()
    exporting.add_export()
    exporting.add_send()
    panel.add_status()
    panel.finish_layout()
