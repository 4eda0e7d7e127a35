"""The tables of Docs/jkc.md.

usage: python Testing/experiments/jkc_study.py CASES [pose] [outliers] [peers] [departures] [window]
"""

import contextlib
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[1]))

from brainshift.core.guidance import Landmarks
from brainshift.core.progress import Progress
from brainshift.core.transform import Affine
from brainshift.io.itk_images import from_itk, to_itk
from brainshift.io.points import read_landmarks
from brainshift.io.scans import read_mask, read_scan
from brainshift.methods.jkc import annealing, method
from brainshift.methods.jkc.parameters import JkcParameters
from brainshift.methods.jkc.pose import weighted_pose
from brainshift.methods.jkc.scans import working_copy
from brainshift.numerics.brain_mask import find_head
from brainshift.numerics.fields import carry, whole_field
from brainshift.numerics.rigid import align_rigidly, refine_pose
from brainshift.numerics.saliency import MISMATCH, joint_saliency, saliency
from brainshift.numerics.sampling import resample
from brainshift.numerics.similarity import correlation_ratio, normalised_mutual_information
from support.sample import errors_mm
from support.simulated_slices import SimulatedSlice, simulated_slice

SLICES = ("slice", "slice-contrast", "slice-wave")
SEEDS = range(12)


@cache
def read_case(folder):
    fixed, moving = (read_scan(folder / f"{name}.nii.gz").canonical() for name in ("fixed", "moving"))
    truth = read_landmarks(folder / "truth_points.csv")
    zones = [np.array(truth.zones) == zone for zone in ("near", "brain")]
    pairs = [Landmarks(truth.fixed_lps[z, : fixed.ndim], truth.moving_lps[z, : fixed.ndim]) for z in zones]
    path = folder / "truth_cavity.nii.gz"
    cavity = read_mask(path).canonical() if path.exists() else None
    return SimulatedSlice(fixed, moving, None, cavity, None, *pairs)


def simulated(seed):
    return simulated_slice(seed, other_contrast=seed % 2 == 1)


def run(case, preset="default", **changes):
    return method.register(case.fixed, case.moving, JkcParameters.build(preset, changes), Progress())


def zone_errors(case, result):
    return [errors_mm(result, zone).mean() for zone in (case.near, case.brain) if len(zone.fixed_lps)]


def shown(figures):
    return " / ".join(f"{figure:.2f}" for figure in figures)


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def pose(cases):
    def errors(fixed, moving, truth, points):
        parameters = JkcParameters().resolved(fixed.ndim)
        fixed, moving = (working_copy(scan, parameters.spacing_mm) for scan in (fixed, moving))
        start = align_rigidly(fixed, moving)
        plain = refine_pose(fixed, moving, refine_pose(fixed, moving, start))  # As many steps as the weighted one.
        poses = plain, weighted_pose(fixed, moving, start, parameters)
        return [np.linalg.norm(found(points) - truth(points), axis=1).mean() for found in poses]

    for name, seeds in (("slices, same contrast", SEEDS[::2]), ("slices, T1 against T2-like", SEEDS[1::2])):
        table = np.array([errors(c.fixed, c.moving, c.pose, c.brain.fixed_lps) for c in map(simulated, seeds)])
        row(name, *(f"{mean:.3f}" for mean in table.mean(axis=0)), f"{(table[:, 1] < table[:, 0]).sum()} of 6")
    for name in ("resection", "large"):  # In these two the head has not moved.
        case = read_case(cases / name)
        row(name, *(f"{e:.3f}" for e in errors(case.fixed, case.moving, Affine.identity(3), case.brain.fixed_lps)))


def outliers(cases):
    groups = {name: [read_case(cases / name)] for name in ("slice", "slice-contrast", "resection", "contrast")}
    for name, group in (groups | {"12 simulated slices": [simulated(seed) for seed in SEEDS]}).items():
        none = [zone_errors(case, run(case, reject_outliers=False))[0] for case in group]
        with mock.patch.object(method, "find_resection", return_value=None):
            ellipse = [zone_errors(case, run(case))[0] for case in group]
        whole, held, size = [], [], []
        for case in group:
            result, cavity = run(case), case.cavity.array
            region = resample(result.resection.labels, case.cavity.grid, nearest=True).array > 0
            whole.append(zone_errors(case, result)[0])
            held.append((region & cavity).sum() / cavity.sum())
            size.append(region.sum() / cavity.sum())
        row(name, *(f"{np.mean(e):.2f}" for e in (none, ellipse, whole)), f"{min(held):.0%}", f"{max(size):.1f}")


def bspline(fixed, moving):
    """Cubic, with a control point every 16 mm, by Mattes mutual information on three levels."""
    solver = sitk.ImageRegistrationMethod()
    solver.SetInitialTransformAsBSpline(sitk.BSplineTransformInitializer(fixed, [4, 4]), True, [1, 2, 4])
    solver.SetMetricAsMattesMutualInformation(32)
    solver.SetInterpolator(sitk.sitkLinear)
    solver.SetOptimizerAsLBFGS2(numberOfIterations=60)
    solver.SetShrinkFactorsPerLevel([4, 2, 1])
    solver.SetSmoothingSigmasPerLevel([2, 1, 0])
    geometry = fixed.GetSize(), fixed.GetOrigin(), fixed.GetSpacing(), fixed.GetDirection()
    return sitk.TransformToDisplacementField(solver.Execute(fixed, moving), sitk.sitkVectorFloat32, *geometry)


def demons(fixed, moving):
    """Diffeomorphic, after histogram matching, on three levels."""
    moving = sitk.HistogramMatching(moving, fixed, 256, 15)
    solver, field = sitk.DiffeomorphicDemonsRegistrationFilter(), None
    solver.SetStandardDeviations(1.5)
    for factor, iterations in ((4, 100), (2, 50), (1, 10)):
        pair = [sitk.BinShrink(scan, [factor] * 2) for scan in (fixed, moving)]
        solver.SetNumberOfIterations(iterations)
        field = solver.Execute(*pair) if field is None else solver.Execute(*pair, sitk.Resample(field, pair[0]))
    return sitk.Cast(field, sitk.sitkVectorFloat32)


def peers(cases):
    for name in SLICES:
        case = read_case(cases / name)
        result, grid = run(case), case.fixed.grid
        pair = to_itk(case.fixed), to_itk(resample(case.moving, grid, result.pose))
        shifts = {
            "Rigid": result.shift.with_array(0 * result.shift.array),
            "jkc": result.shift,
            "B-spline": from_itk(bspline(*pair)),
            "Demons": from_itk(demons(*pair)),
        }
        tissue = find_head(case.fixed).array & ~(case.cavity.array if case.cavity else np.zeros(grid.shape, bool))
        for title, shift in shifts.items():
            field = whole_field(result.pose, shift, grid)
            zones = [zone for zone in (case.near, case.brain) if len(zone.fixed_lps)]
            errors = [np.linalg.norm(carry(z.fixed_lps, field) - z.moving_lps, axis=1).mean() for z in zones]
            values = case.fixed.array[tissue], resample(case.moving, grid, shift=field).array[tissue]
            ratio, nmi = correlation_ratio(*values), normalised_mutual_information(*values)
            row(name, title, shown(errors), f"{ratio:.3f}", f"{nmi:.3f}")


def departures(cases):
    def study(title, patch=None, **settings):
        with patch or contextlib.nullcontext():
            results = [(case, run(case, **settings)) for case in (read_case(cases / name) for name in SLICES)]
        found = sum(result.resection is not None for _, result in results[:2])
        row(title, *(shown(zone_errors(case, result)) for case, result in results), f"{found} of 2")

    paper = JkcParameters.build("paper").as_dict()
    study("defaults")
    for names in (
        ["matching"],
        ["saliency_threshold"],
        ["resection_jsm", "count_flat"],
        ["first_search_mm"],
        ["support_mm"],
        ["first_smoothing"],
        ["stop_cost"],
    ):
        study(", ".join(f"{name}={paper[name]}" for name in names), **{name: paper[name] for name in names})
    study("every pair trusted", mock.patch.object(annealing, "trust_in", lambda points, *_: np.ones(len(points))))
    study("τ = 1", mock.patch.object(annealing, "_slack", lambda pairs, smoothing: smoothing[pairs.labels]))
    study("preset paper", preset="paper")


def window(cases):
    """The JSM against one from the paper's own inertia matrix: a hard disc, and eigenvectors."""
    y, x = np.mgrid[-5:6, -5:6].astype(float)

    def first_axes(scan):
        mass = saliency(scan).array.astype(float)
        m, mx, my, xx, xy, yy = (
            ndimage.correlate(mass, weight * (np.hypot(x, y) <= 5.5)) for weight in (1.0, x, y, x * x, x * y, y * y)
        )
        return 0.5 * np.arctan2(2 * (xy * m - mx * my), (xx - yy) * m - mx * mx + my * my)

    for name in SLICES:
        case = read_case(cases / name)
        warped = resample(case.moving, case.fixed.grid, align_rigidly(case.fixed, case.moving))
        ours, disc = (
            joint_saliency(case.fixed, warped).array,
            np.abs(np.cos(first_axes(case.fixed) - first_axes(warped))),
        )
        row(name, f"{np.abs(ours - disc)[ours > MISMATCH].mean():.2f}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (pose, outliers, peers, departures, window)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(studies):
        sys.exit(__doc__)
    for chosen in sys.argv[2:] or studies:
        print(f"\n{chosen}")
        studies[chosen](Path(sys.argv[1]))
