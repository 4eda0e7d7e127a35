"""The bundled sample in the scene. Nothing is downloaded."""

from __future__ import annotations

import numpy as np
import vtk

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.outputs import Segment, Segmentation
from brainshift.core.sample import SAMPLE
from brainshift.io.points import read_landmarks
from brainshift.scene import views
from brainshift.scene.frames import FLIP, Frame
from brainshift.scene.mrml import Node, Scene, all_or_nothing
from brainshift.scene.overlays import add_grey
from brainshift.scene.shapes import add_segmentation

_TUMOUR = Segment(1, "Tumour", (0.35, 0.9, 0.35))


def load_sample(scene: Scene, every: int = 1) -> tuple[Node, Node, Node]:
    """The current scan, the pre-operative scan and its tumour. `every` = 2 keeps every second voxel."""
    box = (slice(None, None, every),) * 3
    fixed, moving, tumour = (_read(name).cropped(box) for name in ("fixed", "moving", "moving_tumour"))
    labels = Segmentation(tumour.with_array((tumour.array > 0).astype("uint8")), (_TUMOUR,))
    with all_or_nothing(scene):
        before = add_grey(scene, "Sample pre-operative scan", moving)
        current = add_grey(scene, "Sample current scan", fixed)
        plan = add_segmentation(scene, "Sample plan", labels, Frame.plain(3))
    plan.GetDisplayNode().SetVisibility(False)  # It lies in the pre-operative scan, and the views show the current one.
    views.show_layers(scene, current)
    views.fit(scene, current)
    return current, before, plan


def errors_mm(transform: Node) -> Array:
    """How far a transform node puts the sample's true points from their places."""
    truth, carry = read_landmarks(SAMPLE / "truth_points.csv"), vtk.vtkGeneralTransform()
    transform.GetTransformFromWorld(carry)
    carried = np.array([carry.TransformPoint(point) for point in FLIP(truth.fixed_lps)])
    return np.asarray(np.linalg.norm(FLIP(carried) - truth.moving_lps, axis=1))


def _read(name: str) -> Image:
    import SimpleITK as sitk

    from brainshift.io.itk_images import from_itk

    return from_itk(sitk.ReadImage(str(SAMPLE / f"{name}.nii.gz")))
