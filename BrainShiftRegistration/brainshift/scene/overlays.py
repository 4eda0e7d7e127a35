"""Volumes that are laid over the current scan: colour bands with a legend, grey scans and the checkerboard."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import slicer

from brainshift.core.colours import UNKNOWN, scale_colours
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.scene.mrml import Node, Scene, add_node
from brainshift.scene.volumes import add_volume

Swatch = tuple[str, Sequence[float]]

_MOST_BANDS = 8
_TILE_MM = 20.0
# Slicer rounds a window to this many levels before it looks up a colour.
_LEVELS = 255


@dataclass(frozen=True, eq=False)
class Scale:
    """Equal bands between `edges`; the outer two take all beyond. `extra` is a swatch that stands outside the scale."""

    title: str
    edges: Array
    colours: Callable[[Array], Array] = scale_colours
    extra: Swatch | None = None

    @classmethod
    def covering(cls, title: str, low: float, high: float, extra: Swatch | None = None) -> Scale:
        """The finest round bands that span the range."""
        rough = (high - low if high > low else 1.0) / _MOST_BANDS
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))
        first = math.floor(low / step + 1e-9)
        return cls(title, step * np.arange(first, max(math.ceil(high / step - 1e-9), first + 2) + 1), extra=extra)

    @property
    def step(self) -> float:
        return float(self.edges[1] - self.edges[0])

    def swatches(self, values: Array) -> list[Swatch]:
        names = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(self.edges)]
        if values.size and values.max() > self.edges[-1]:
            names[-1] = f"over {self.edges[-2]:g}"
        if values.size and values.min() < self.edges[0]:
            names[0] = f"under {self.edges[1]:g}"
        colours = self.colours(np.linspace(0, 1, len(names)))
        bands: list[Swatch] = [(name, (*colour, 1.0)) for name, colour in zip(names, colours, strict=True)]
        return [self.extra, *bands] if self.extra else bands


UNKNOWN_SWATCH: Swatch = ("unknown", (*UNKNOWN, 1.0))
NO_INFORMATION: Swatch = ("no information", (0.5, 0.5, 0.5, 0.0))


def _either_side(fractions: Array) -> Array:
    stops = np.array([(0.1, 0.35, 0.9), (0.95, 0.95, 0.95), (0.9, 0.3, 0.1)])
    return np.stack([np.interp(fractions, (0, 0.5, 1), channel) for channel in stops.T], axis=-1)


JACOBIAN_SCALE = Scale("Volume then / now", np.linspace(0.3, 1.7, 8), _either_side)
SALIENCY_SCALE = Scale("Agreement", np.linspace(0, 1, 6), extra=NO_INFORMATION)


def add_colours(scene: Scene, name: str, image: Image, scale: Scale, where: Array) -> Node:
    """Voxels keep their values. Two values below the scale stand for 'not finite', and for 'outside `where`'."""
    known = np.isfinite(image.array)
    values = image.array[where & known]
    least = min(float(scale.edges[0]), float(values.min(initial=scale.edges[0])))
    array = image.array.astype(np.float32)
    if scale.extra:
        array = np.maximum(array, scale.edges[0], dtype=np.float32)
    array[~known] = least - scale.step / 2
    array[~where] = least - 2 * scale.step
    node = add_volume(scene, name, image.with_array(array))
    display = node.GetDisplayNode()
    swatches = scale.swatches(values)
    display.SetAndObserveColorNodeID(add_colour_table(scene, f"{name} colours", swatches).GetID())
    low, high = float(scale.edges[0] - (scale.step if scale.extra else 0)), float(scale.edges[-1])
    # Two levels lower, so that rounding cannot give the least value the colour of the extra swatch.
    nudge = 2 * (high - low) / _LEVELS if scale.extra else 0.0
    display.SetWindowLevelMinMax(low - nudge, high)
    display.SetInterpolate(False)  # Or the edge of the brain would run through every colour.
    display.SetThreshold(least - scale.step, float(array.max()) + scale.step)
    display.SetApplyThreshold(True)
    legend = add_legend(display, scale.title)
    legend.SetPosition(0.99, 0.08)
    legend.SetSize(0.07 + 0.011 * max(len(label) for label, _ in swatches), 0.45)  # The text grows to fill it.
    return node


def add_saliency(scene: Scene, name: str, jsm: Image) -> Node:
    """Flat tissue, where the map is zero, is left uncoloured: it is not a mismatch."""
    return add_colours(scene, name, jsm, SALIENCY_SCALE, jsm.array > 0)


def add_grey(scene: Scene, name: str, image: Image, window: tuple[float, float] | None = None) -> Node:
    node = add_volume(scene, name, image)
    node.GetDisplayNode().SetWindowLevelMinMax(*(window or window_of(image)))
    return node


def window_of(image: Image) -> tuple[float, float]:
    values = image.array.ravel()[:: 1 + image.array.size // 200_000].astype(float)
    low, high = np.percentile(values, (0.1, 99.8))
    return float(low), float(max(high if high > low else values.max(), low + 1e-6))


def checkerboard(first: Image, second: Image, second_window: tuple[float, float]) -> Image:
    """Two scans of one grid in alternate cubes, each in its own window."""
    odd = np.zeros(first.grid.shape, bool)
    for index, spacing in zip(np.indices(first.grid.shape, sparse=True), first.grid.spacing, strict=True):
        odd ^= index * spacing // _TILE_MM % 2 == 1
    greys = [
        np.clip((scan.array - low) * (255 / (high - low)), 0, 255).astype(np.uint8)
        for scan, (low, high) in ((first, window_of(first)), (second, second_window))
    ]
    return first.with_array(np.where(odd, greys[1], greys[0]))


def add_colour_table(scene: Scene, name: str, swatches: Sequence[Swatch]) -> Node:
    table = slicer.vtkMRMLColorTableNode()
    table.SetName(scene.GenerateUniqueName(name))
    table.SetTypeToUser()
    table.SetHideFromEditors(False)  # A hidden table is not saved with the scene.
    table.SetNumberOfColors(len(swatches))
    for number, (label, colour) in enumerate(swatches):
        table.SetColor(number, label, *colour)
    return scene.AddNode(table)


def add_legend(display: Node, title: str) -> Node:
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(display)
    legend.SetTitleText(title)
    legend.SetUseColorNamesForLabels(True)
    legend.SetLabelFormat(legend.GetDefaultTextLabelFormat())
    for text in (legend.GetTitleTextProperty(), legend.GetLabelTextProperty()):
        text.SetFontSize(13)
        text.SetFontFamilyToArial()
    legend.GetTitleTextProperty().SetShadow(False)
    legend.GetTitleTextProperty().SetBackgroundOpacity(0.6)
    return legend


def add_notice(scene: Scene, name: str, text: str, colour: Sequence[float]) -> Node:
    """A coloured bar with words across the top of every view.

    It is the legend of an empty model, which any Slicer draws and saves, with or without this extension.
    """
    node = add_node(scene, "vtkMRMLModelNode", name)
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetVisibility2D(True)
    display.SetAndObserveColorNodeID(
        add_colour_table(scene, f"{name} colours", [("verdict", (*colour, 1.0))] * 2).GetID()
    )
    legend = add_legend(display, text)
    legend.SetUseColorNamesForLabels(False)
    legend.SetNumberOfLabels(0)
    legend.SetLabelFormat(legend.GetDefaultNumericLabelFormat())
    legend.SetOrientation(legend.Horizontal)
    legend.SetPosition(0.5, 1.0)
    legend.SetSize(0.1, 1.0)
    legend.GetTitleTextProperty().SetFontSize(18)
    legend.GetTitleTextProperty().SetBold(True)
    legend.GetTitleTextProperty().SetColor(*colour)
    return node
