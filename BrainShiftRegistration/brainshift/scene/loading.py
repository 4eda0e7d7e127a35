"""From a result folder to a run in the scene: the one path that the panels, the console and `brainshift scene` take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core import outputs
from brainshift.core.about import DISCLAIMER
from brainshift.core.captions import VERDICT_MEANINGS, caption
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.result import Registration
from brainshift.io.results import load_result
from brainshift.scene import overlays, shapes, transforms
from brainshift.scene.frames import Frame
from brainshift.scene.mrml import Node, Scene, all_or_nothing, nodes_of
from brainshift.scene.overlays import Scale
from brainshift.scene.run import Run, digest_of

NOTICES = {
    "check": ("CHECK - this result is doubtful", (1.0, 0.7, 0.0)),
    "failed": ("FAILED - do not use this result", (1.0, 0.15, 0.15)),
}
# So that half a millimetre does not look as alarming as ten.
_LEAST_UNCERTAINTY_SCALE_MM = 2.0
# What these methods exist to show comes first.
_FIRST_OVERLAYS = {"jkc": "jsm", "lipschitz": "uncertainty"}


def load_run(scene: Scene, folder: Path, frames: dict[str, Frame] | None = None, notes: Sequence[str] = ()) -> Run:
    """The run holds its own copies of both scans, so that no later change to an input can misplace it."""
    result = load_result(folder)
    frames = frames or dict.fromkeys(("fixed", "moving"), Frame.plain(result.fixed.ndim))
    before = set(nodes_of(scene, "vtkMRMLNode"))
    with all_or_nothing(scene):
        run = Run.create(scene, _record(result, folder, frames, notes))
        _Builder(scene, run, result).build()
        run.gather([node for node in nodes_of(scene, "vtkMRMLStorableNode") if node not in before])
    run.show()
    return run


def _record(result: Registration, folder: Path, frames: dict[str, Frame], notes: Sequence[str]) -> dict[str, Any]:
    shown = [output for output in result.outputs if output.shown]
    crowded = any(isinstance(output, outputs.MeshOutput | outputs.PointsOutput) for output in shown)
    overlay = _FIRST_OVERLAYS.get(result.method, "shift")
    overlay = overlay if getattr(result, overlay) else "shift"
    return {
        "method": result.method,
        "verdict": result.verdict,
        "warnings": [*result.warnings, *notes],
        "measures": {name: value if math.isfinite(value) else None for name, value in result.measures.items()},
        "folder": str(folder.resolve()),
        "digest": digest_of(folder),
        "frames": {side: frame.record() for side, frame in frames.items()},
        "largest_shift_ras": frames["fixed"].points_out(result.largest_shift_lps)[0].tolist(),
        "overlay": overlay,
        "glyphs": "arrows" if overlay == "shift" and not crowded else None,
        "shown": ["resection", *(_key(output) for output in shown)],
    }


def _key(output: outputs.Output) -> str:
    return f"output/{output.name}"


class _Builder:
    def __init__(self, scene: Scene, run: Run, result: Registration) -> None:
        self._scene, self._run, self._result = scene, run, result
        self._frames = run.frames
        self._fixed = self._frames["fixed"]

    def build(self) -> None:
        result = self._result
        # From field.nrrd and not from the method's own lattice, so that the scene and the file agree.
        box = transforms.thinning(result.field.grid)
        shift = transforms.followed_by(result.field.cropped(box), result.pose.inverse())
        scale = Scale.covering("Shift (mm)", 0.0, max(np.nan_to_num(result.measures.get("largest_shift_mm", 1.0)), 1.0))
        self._add_transforms(shift)
        self._add_shift_views(shift, _tissue(result).cropped(box), scale)
        self._add_scans()
        self._add_findings()
        for output in result.outputs:
            node = self._add_output(output)
            if output.frame == "moving" and node.IsA("vtkMRMLDisplayableNode") and not node.IsA("vtkMRMLTransformNode"):
                node.SetAndObserveTransformNodeID(self._run["pose"].GetID())
        self._add_figures()
        if result.verdict in NOTICES:
            self._add("part", "notice", "Verdict", overlays.add_notice, *NOTICES[result.verdict])

    def _add(self, kind: str, key: str, title: str, make: Callable[..., Node], *data: Any, fade: float = 0.5) -> Node:
        return self._run.adopt(make(self._scene, self._run.named(title), *data), kind, key, title, fade)

    def _add_colours(self, key: str, title: str, image: Image, scale: Scale, where: Array, frame: Frame) -> Node:
        placed = frame.image_out(image)
        return self._add("overlay", key, title, overlays.add_colours, placed, scale, where.reshape(placed.grid.shape))

    def _add_transforms(self, shift: Image) -> None:
        """Slicer draws a transform together with its parents, so the shift is the parent, and is drawn alone."""
        pose = (transforms.add_pose, self._result.pose, self._frames)
        parent = self._add("part", "shift_transform", "Brain shift alone", transforms.add_field, shift, self._fixed)
        self._add("part", "transform", "Head pose and brain shift", *pose).SetAndObserveTransformNodeID(parent.GetID())
        self._add("part", "pose", "Head pose alone", *pose)

    def _add_shift_views(self, shift: Image, brain: Image, scale: Scale) -> None:
        box = brain.extent(margin_mm=2 * brain.grid.spacing.max())
        shift, inside = shift.cropped(box), brain.array[box]
        lengths = shift.with_array(np.sqrt(np.einsum("...i,...i", shift.array, shift.array)))
        self._add_colours("shift", "Shift in mm", lengths, scale, inside, self._fixed)
        self._add_colours("jacobian", "Jacobian", _jacobian(shift), overlays.JACOBIAN_SCALE, inside, self._fixed)
        points = outputs.PointsOutput(name="", title="", points_lps=transforms.arrow_places(lengths, inside))
        places = self._add("part", "arrow_places", "Places of the arrows", shapes.add_points, points, self._fixed)
        transforms.style_glyphs(self._run["shift_transform"], places, scale.edges)

    def _add_scans(self) -> None:
        result, window = self._result, overlays.window_of(self._result.moving)
        current, warped = self._fixed.image_out(result.fixed), self._fixed.image_out(result.warped)
        before = self._frames["moving"].image_out(result.moving)
        self._add("part", "current", "Current scan", overlays.add_grey, current)
        self._add("overlay", "warped", "Updated pre-operative scan", overlays.add_grey, warped, window)
        posed = self._add("overlay", "posed", "Pre-operative scan, head pose alone", overlays.add_grey, before, window)
        posed.SetAndObserveTransformNodeID(self._run["pose"].GetID())
        tiles = overlays.checkerboard(current, warped, window)
        self._add("overlay", "checkerboard", "Checkerboard", overlays.add_grey, tiles, (0.0, 255.0), fade=1.0)

    def _add_findings(self) -> None:
        result = self._result
        if result.uncertainty:
            radii = result.uncertainty.array[result.brain.array]
            known = radii[np.isfinite(radii)]
            usual_mm = float(np.percentile(known, 98)) if known.size else 0.0
            extra = overlays.UNKNOWN_SWATCH if known.size < radii.size else None
            scale = Scale.covering("Uncertainty (mm)", 0.0, max(usual_mm, _LEAST_UNCERTAINTY_SCALE_MM), extra)
            node = self._add_colours(
                "uncertainty", "Uncertainty", result.uncertainty, scale, result.brain.array, self._fixed
            )
            node.SetDescription(result.uncertainty_meaning)
        if result.jsm:
            self._add("overlay", "jsm", "Joint saliency map", overlays.add_saliency, self._fixed.image_out(result.jsm))
        if result.resection:
            self._add("object", "resection", "Resection", shapes.add_segmentation, result.resection, self._fixed)

    def _add_output(self, output: outputs.Output) -> Node:
        frame, names = self._frames[output.frame], (_key(output), output.title)
        match output:
            case outputs.VolumeOutput(colour_range=(low, high)):
                extra = None if np.isfinite(output.image.array).all() else overlays.UNKNOWN_SWATCH
                scale = Scale.covering(output.unit, low, high, extra)
                return self._add_colours(*names, output.image, scale, output.image.array != 0, frame)
            case outputs.VolumeOutput():
                return self._add("overlay", *names, overlays.add_grey, frame.image_out(output.image))
            case outputs.FieldOutput():
                return self._add("part", *names, transforms.add_whole_field, output.image, self._frames)
            case outputs.SegmentationOutput():
                return self._add("object", *names, shapes.add_segmentation, output.segmentation, frame)
            case outputs.PointsOutput():
                return self._add("object", *names, shapes.add_points, output, frame)
            case outputs.MeshOutput():
                return self._add("object", *names, shapes.add_mesh, output, frame)
            case outputs.TableOutput():
                return self._add("table", *names, shapes.add_table, output.columns, output.rows)
        raise TypeError(f"The viewers cannot show a {type(output).__name__}.")

    def _add_figures(self) -> None:
        result = self._result
        rows = [("Verdict", f"{result.verdict}. {VERDICT_MEANINGS[result.verdict]}")]
        rows += [("Warning", warning) for warning in self._run.warnings]
        rows += [caption(name, value) for name, value in result.measures.items()]
        rows += [("Uncertainty", result.uncertainty_meaning)] if result.uncertainty else []
        rows += [("Notice", DISCLAIMER)]
        self._add("table", "figures", "Figures", shapes.add_table, ("Figure", "Value"), rows)


def _tissue(result: Registration) -> Image:
    """Within a cavity nothing has shifted: the field there only joins its walls."""
    if result.resection is None:
        return result.brain
    return result.brain.with_array(result.brain.array & (result.resection.labels.array != outputs.CAVITY.label))


def _jacobian(shift: Image) -> Image:
    """det(axes + ∂shift/∂index) / det(axes). The worker's kernel for this needs numba, which Slicer lacks."""
    axes = shift.grid.axes.astype(np.float32)
    columns = [np.gradient(shift.array, axis=axis) + axes[:, axis] for axis in range(shift.ndim)]
    if shift.ndim == 2:
        volumes = columns[0][..., 0] * columns[1][..., 1] - columns[0][..., 1] * columns[1][..., 0]
    else:
        volumes = np.einsum("...i,...i", columns[0], np.cross(columns[1], columns[2]))
    return shift.with_array(volumes / np.linalg.det(axes))
