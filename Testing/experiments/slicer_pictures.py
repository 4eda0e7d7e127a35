"""Render the pictures of Docs/tutorial.md and Docs/slicer.md: `python Testing/experiments/slicer_pictures.py`.

It follows the tutorial's clicks on the bundled sample, in the tests' host, with a real worker, and prints the
figures of Docs/slicer.md.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from brainshift.core.sample import SAMPLE
from brainshift.io.points import read_landmarks
from brainshift.scene import feasible, sample
from brainshift.scene.bundle import BareScene
from brainshift.scene.loading import load_run
from brainshift.scene.mrml import placed_points_ras
from brainshift.scene.run import Run
from support.host.application import MODULE_FOLDER, Application
from support.host.rendering import SliceView
from support.scenes import RAS, by_itk, by_scene

IMAGES = MODULE_FOLDER.parent / "Docs" / "images"


def save(path, *rows):
    picture = PIL.Image.fromarray(np.vstack([np.hstack(row) for row in rows]).astype(np.uint8))
    picture.quantize(255, PIL.Image.Quantize.MAXCOVERAGE, kmeans=3, dither=PIL.Image.Dither.NONE).save(
        path, optimize=True
    )


def tutorial(application, slices):
    panel, axial = application.open("BrainShiftRegistration"), slices[0]
    panel.click("load_sample")
    panel.click("register")
    panel.wait()
    (run,) = Run.all(application.scene)
    save(IMAGES / "slicer-shift.png", [view.pixels() for view in slices])
    panel.unfold("Plan")
    panel.click("plan", "Sample plan")
    panel.window.resize(440, panel.window.heightForWidth(440))
    application.settle()
    panel.window.grab().save(str(IMAGES / "slicer-panel.png"))

    panel.choose("glyphs", "Nothing")
    pictures = []
    for title in ("Checkerboard", "Uncertainty", "Joint saliency map"):
        panel.click("overlays", title)
        pictures.append(axial.pixels())
    save(IMAGES / "slicer-overlays.png", pictures)

    panel.click("overlays", "Current scan alone")
    panel.click("objects", "Resection")
    thumbnail = PIL.Image.fromarray(axial.pixels()[:, 20:-20].astype(np.uint8)).convert("L").resize((260, 280))
    thumbnail.save(MODULE_FOLDER / "Resources" / "Icons" / "BrainShiftSample.png", optimize=True)

    measure(application, panel, run)
    return panel.widget.logic


def measure(application, panel, run):
    folder, random = run.checked_folder(), np.random.default_rng(0)
    points = read_landmarks(SAMPLE / "truth_points.csv").fixed_lps
    points = points + random.uniform(-0.5, 0.5, points.shape)  # Off the voxels' centres, where the two would agree.
    errors = by_scene(run.transform, RAS * points) - RAS * by_itk(folder / "field.nrrd", points)
    print(f"Scene against field.nrrd, at most: {np.linalg.norm(errors, axis=1).max():.3f} mm")
    bare, started = BareScene(), time.process_time()
    load_run(bare.scene, folder)
    print(f"Putting the result in the scene: {time.process_time() - started:.1f} s of CPU")
    with tempfile.TemporaryDirectory() as place:
        bare.write(Path(place) / "sample.mrb")
        print(f"Its .mrb: {(Path(place) / 'sample.mrb').stat().st_size / 1e6:.0f} MB")
    panel.click("register")
    application.run_until(lambda: panel["progress"].value() > 15)
    started = time.perf_counter()
    panel.click("cancel")
    print(f"Cancel: {time.perf_counter() - started:.2f} s")


def methods(logic, axial):
    """On every second voxel of the sample."""
    logic.scene.Clear()
    fixed, moving, _ = sample.load_sample(logic.scene, every=2)
    pictures = []
    for name in ("fem", "multilevel", "lipschitz"):
        run = logic.register(fixed, moving, name)
        if feasible.has_feasible_sets(run):
            points = placed_points_ras(run["output/test_points"])
            feasible.show_feasible_set(run, points.mean(axis=0) + np.array([0, 20, 20]))
        pictures.append(axial.pixels())
    save(IMAGES / "slicer-methods.png", pictures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        host = Application(patch, Path(home))
        three = [SliceView(host.bare, name, (400, 390)) for name in ("Red", "Green", "Yellow")]
        methods(tutorial(host, three), three[0])
        host.quit()
