"""The experiment of Ge, Lokare and Lobaton on slices of Colin27 with the AAL labels: ME, TOS and VSC.

usage: lipschitz_paper.py [TEMPLATES]      (a folder with ch2bet.nii.gz and aal.nii.gz, as in Debian's mricron-data)
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

import brainshift
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.scans import read_image

SLICES = (65, 80, 95)
GRID = Grid.regular((270, 240))
# The slices have no noise, and a lower limit on the shift makes the lattice finer.
SETTINGS = {"default": {}, "paper": {"intensity_tolerance": 0.02, "max_shift_mm": 17}}


def padded(plane):
    return np.pad(plane, [((n - m) // 2, (n - m + 1) // 2) for n, m in zip(GRID.shape, plane.shape, strict=True)])


def wave(points, percent):
    """The displacement of eq 17."""
    return 0.5 * percent * np.cos(0.02 * points[..., ::-1])


def warped_case(scan, labels, percent):
    """The deformed scan and labels, and the true field from the original to them."""
    points = GRID.points()
    source = np.moveaxis(GRID.to_index(points + wave(points, percent)), -1, 0)
    field = np.zeros_like(points)
    for _ in range(20):
        field = -wave(points + field, percent)
    arrays = ndimage.map_coordinates(scan, source, order=1), ndimage.map_coordinates(labels, source, order=0), field
    return [Image(array, GRID) for array in arrays]


def figures_of(scan, labels, percent, preset, changes):
    moving, moving_labels, truth = warped_case(scan, labels, percent)
    result = brainshift.register(Image(scan, GRID), moving, "lipschitz", preset=preset, parameters=changes)
    figures = brainshift.evaluate(result, true_field=truth, moving_labels=moving_labels)
    errors = np.linalg.norm(result.field.array - truth.array, axis=-1)[scan > 0]
    radii = result.uncertainty.array[scan > 0]
    known = radii[np.isfinite(radii)]
    scores = figures["mapping"]["me_mm"], figures["labels"]["tos"], figures["labels"]["vsc"]
    return scores, known, radii.size, int((errors > radii).sum())


def main(templates):
    scan, labels = (read_image(templates / name).array for name in ("ch2bet.nii.gz", "aal.nii.gz"))
    planes = [(padded(scan[z]).astype(np.float32), padded(labels[z])) for z in SLICES]
    print("| Preset | Warp | Grid | ME (px) | TOS | VSC | Bounded | Median bound (px) | Pixels beyond it |")
    for preset, changes in SETTINGS.items():
        for percent in (10, 20):
            for grid in (5, 10, 20, 25, 30):
                runs = [figures_of(*plane, percent, preset, changes | {"grid_mm": grid}) for plane in planes]
                scores, known, sizes, beyond = zip(*runs, strict=True)
                (me, tos, vsc), known = np.mean(scores, axis=0), np.concatenate(known)
                median = f"{np.median(known):.1f}" if known.size else "none"
                print(
                    f"| {preset} | {percent}% | {grid} | {me:.2f} | {tos:.3f} | {vsc:.3f} "
                    f"| {known.size / sum(sizes):.0%} | {median} | {sum(beyond)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "/usr/share/mricron/templates"))
