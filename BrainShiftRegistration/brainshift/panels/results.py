"""The verdict, the figures, and the switches for what the views show."""

from __future__ import annotations

import math

import qt
from slicer.i18n import tr as _

from brainshift.core.captions import VERDICT_MEANINGS, caption
from brainshift.core.errors import InputError
from brainshift.panels import bound, controls
from brainshift.panels.controls import Choice, Form, Switches
from brainshift.panels.panel import Panel
from brainshift.scene import views
from brainshift.scene.mrml import nodes_of
from brainshift.scene.run import TITLE, Run, is_shown

_VERDICT_STYLES = {
    "ok": "background: #dff0df; color: #103810",
    "check": "background: #ffb300; color: black; font-weight: bold; font-size: 13pt",
    "failed": "background: #c81414; color: white; font-weight: bold; font-size: 13pt",
}
_HEADLINES = ("largest_shift_mm", "mean_shift_mm")


def chosen_run(panel: Panel) -> Run:
    run = panel.settings.run()
    if run is None:
        raise InputError(_("There is no result yet: register, or open a result folder."))
    return run


def add_verdict(panel: Panel) -> None:
    """Outside any section, so that it cannot be folded away."""

    def show() -> None:
        if run := panel.settings.run():
            run.show()
        else:
            panel.logic.show_scan(panel.settings.node("fixed"))

    form = Form(panel.layout)
    form.add(bound.run_box(panel, "run", show), _("Result:"))
    banner, warnings, figures = (form.add(controls.label(name=name)) for name in ("verdict", "warnings", "figures"))

    def refresh() -> None:
        run = panel.settings.run()
        form.box.setVisible(bool(panel.logic.runs()))
        controls.say(banner, f"{run.verdict.upper()}. {VERDICT_MEANINGS[run.verdict]}" if run else "")
        controls.say(warnings, "\n".join(f"• {warning}" for warning in run.warnings) if run else "")
        controls.say(figures, _headlines(run) if run else "")
        if run:
            banner.styleSheet = f"{_VERDICT_STYLES[run.verdict]}; padding: 8px"

    panel.refreshers.append(refresh)


def _headlines(run: Run) -> str:
    measures = run.measures
    lines = [
        f"{caption(name, value)[0]}: {value:.1f} {name.rpartition('_')[2]}"
        for name, value in measures.items()
        if (name in _HEADLINES or name.endswith("volume_ml")) and math.isfinite(value)
    ]
    return "\n".join(lines)


def add_display(panel: Panel) -> None:
    form = Form(panel.layout, _("Show"))
    overlays = Switches("overlays", panel.editing(lambda key, on: chosen_run(panel).show_overlay(key)), exclusive=True)
    objects = Switches("objects", panel.editing(lambda key, on: chosen_run(panel).show_object(key, on)))
    glyphs = Choice("glyphs", panel.editing(lambda kind: chosen_run(panel).show_glyphs(kind)))
    tables = Choice("tables", panel.editing(lambda table: views.show_table(panel.scene, table) if table else None))
    fade = qt.QSlider()
    fade.objectName = "fade"
    fade.orientation = qt.Qt.Horizontal
    fade.setRange(0, 100)
    faded = panel.editing(lambda percent: views.set_opacity(panel.scene, percent / 100))
    fade.connect("valueChanged(int)", lambda percent: faded(percent))
    form.add(overlays.widget, _("Overlay:"))
    form.add(fade, _("Fade:"), _("From the current scan, on the left, to the overlay."))
    form.add(
        glyphs.widget, _("Shift as:"), _("Arrows run from where tissue was to where it is, without the head pose.")
    )
    form.add(objects.widget, _("Objects:"))
    form.add(tables.widget, _("Table:"))
    form.add(_result_buttons(panel))
    kinds = [(_("Nothing"), None), (_("Arrows"), "arrows"), (_("Grid"), "grid"), (_("Contours"), "contours")]

    def refresh() -> None:
        run = panel.settings.run()
        form.box.setVisible(run is not None)
        if run is None:
            return
        for layers in nodes_of(panel.scene, "vtkMRMLSliceCompositeNode"):
            panel.watch(layers, "ModifiedEvent")
        background, foreground, opacity = views.shown_layers(panel.scene)
        in_view = background is run.get("current") and (foreground is None or run.shown_overlay)
        titles = {key: node.GetAttribute(TITLE) for key, node in run.nodes("overlay").items()}
        overlays.show({None: _("Current scan alone"), **titles}, [run.shown_overlay] if in_view else [])
        fade.value = round(100 * opacity)
        glyphs.show(kinds, run.shown_glyphs)
        nodes = run.nodes("object")
        shown = [key for key, node in nodes.items() if is_shown(node)]
        objects.show({key: node.GetAttribute(TITLE) for key, node in nodes.items()}, shown)
        form.show_row(objects.widget, bool(nodes))
        names = [(node.GetAttribute(TITLE), node) for node in run.nodes("table").values()]
        tables.show([(_("Choose one to show"), None), *names], None)

    panel.refreshers.append(refresh)


def _result_buttons(panel: Panel) -> controls.Widget:
    def report() -> None:
        page = chosen_run(panel).checked_folder() / "report.html"
        if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(page))):
            raise InputError(_("No browser opened {page}.").format(page=page))

    def save() -> None:
        if folder := controls.choose_new_folder(_("Choose where to keep the result"), "brainshift-result"):
            panel.tell(_("Saved as {folder}.").format(folder=chosen_run(panel).save_folder(folder)))

    save_tip = _("Update plan, Export and the report need this folder, which is otherwise deleted with the scene.")
    return controls.side_by_side(
        panel.button("jump", _("Largest shift"), "", lambda: chosen_run(panel).jump_to_largest_shift()),
        panel.button("report", _("Report"), _("Opens in the browser."), report),
        panel.button("save_result", _("Save result folder…"), save_tip, save),
    )
