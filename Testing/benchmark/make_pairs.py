"""Simulate operations on pairs of real scans of one head, and write case folders: make_pairs.py HEADS OUT [SEED]

HEADS has a folder for each head, with its scans, `brain_of_A.nii.gz`, and `A_to_B.tfm` from scan A to scan B.
"""

import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmark.elastic_body import displacements
from brainshift.anatomy.brain_mask import find_anatomy
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image, moved
from brainshift.core.transform import Affine
from brainshift.io.itk_images import to_itk
from brainshift.io.scans import read_mask, read_scan
from brainshift.numerics.fields import carry, invert, unfold
from brainshift.numerics.filters import enlarge, gaussian, shrink, smooth
from brainshift.numerics.morphology import distance_to, erode
from brainshift.numerics.rigid import fit_rigid, rotation
from brainshift.numerics.sampling import resample
from support.cases import write_case
from support.surgery import Case

# Head, moving scan, fixed scan, operation, and any fault of the fixed scan. "CT" is drawn from the head's T2 scan.
PAIRS = (
    ("ms01", "2_T1W", "2_FLAIR", "sag"),
    ("ms01", "2_FLAIR", "1_T2W", "retraction"),
    ("ms01", "1_T2W", "2_T1W", "collapse"),
    ("ms01", "2_T1W", "1_FLAIR", "air"),
    ("ms01", "1_FLAIR", "2_FLAIR", "lobectomy"),
    ("ms01", "2_T1W", "CT", "air"),
    ("ms01", "1_T2W", "2_FLAIR", "still"),
    ("ms04", "1_FLAIR", "1_T1W", "sag"),
    ("ms04", "1_T2W", "1_FLAIR", "slab"),
    ("ms04", "1_T1W", "1_T2W", "collapse"),
    ("ms04", "1_T2W", "1_T1W", "lobectomy"),
    ("ms04", "1_T2W", "1_T1W", "air"),
    ("ms04", "1_FLAIR", "CT", "sag"),
    ("mni07", "T1", "T2", "sag"),
    ("mni07", "FLAIR", "T1POST", "retraction"),
    ("mni07", "T2", "FLAIR", "air"),
    ("mni07", "FLAIR", "T2", "collapse"),
    ("mni07", "T2", "T1", "still"),
    ("ms04", "1_T1W", "1_T2W", "swelling"),
    ("ms01", "2_T1W", "1_FLAIR", "drainage"),
    ("ms01", "CT", "2_T1W", "sag"),
    ("ms04", "CT", "CT", "sag"),
    ("ms04", "1_T1W", "CT", "air"),
    ("ms01", "1_FLAIR", "CT", "slide"),
    ("ms04", "1_T1W", "CT", "slide"),
    ("mni07", "T1", "FLAIR", "slide"),
    ("ms01", "2_FLAIR", "CT", "air", "noisy"),
    ("mni07", "T1POST", "T2", "sag", "noisy"),
    ("ms04", "1_T2W", "1_FLAIR", "collapse", "noisy"),
    ("mni07", "T2", "T1POST", "sag", "cut"),
    ("ms01", "2_T1W", "2_T2W", "retraction", "cut"),
    ("mni07", "T1", "T1POST", "collapse"),
    ("ms01", "1_T2W", "2_T2W", "sag"),
)
# The sag in mm, and how far the cavity's wall moves outwards.
OPERATIONS = {
    "sag": (13, -2),
    "slab": (12, -2),
    "air": (11, 0),
    "collapse": (4, -7),
    "retraction": (2, 8),
    "lobectomy": (6, -1),
    "still": (0, 0),
    "slide": (11, 0),
    "swelling": (0.1, 7),
    "drainage": (3, -4),
}
OF_VENTRICLES = ("swelling", "drainage")
NOTHING_REMOVED = ("air", "still", "slide", *OF_VENTRICLES)


def read_head(folder):
    """The scans and the brain, all placed in one frame. A scan that no transform names shares the last one's."""
    brain_file = next(folder.glob("brain_of_*"))
    poses, links = {brain_file.name[len("brain_of_") :].split(".")[0]: Affine.identity(3)}, []
    for path in sorted(folder.glob("*.tfm")):
        transform = sitk.ReadTransform(path)
        points = 50 * np.vstack([np.eye(3), -np.eye(3)])
        links.append((*path.stem.split("_to_"), fit_rigid(points, np.array([*map(transform.TransformPoint, points)]))))
    for first, second, onward in links * 2:
        if first in poses and second not in poses:
            poses[second] = poses[first].after(onward.inverse())
    paths = {path.name.split(".")[0]: path for path in folder.glob("*.nii.gz") if path != brain_file}
    scans = {
        name: moved(read_scan(path).canonical(), poses.get(name, [*poses.values()][-1])) for name, path in paths.items()
    }
    return scans, read_mask(brain_file).canonical()


def fluid_share(scans, brain):
    """From the head's T2 scan, on the brain's grid."""
    values = resample(next(scan for name, scan in sorted(scans.items()) if "T2" in name), brain.grid).array
    low, high = np.percentile(values[erode(brain, 6.0).array], [65, 99])
    return np.clip((values - low) / (high - low), 0, 1) * brain.array


def drawn_ct(scans, brain):
    away = distance_to(brain, 16.0).array
    tissue = 36 - 28 * fluid_share(scans, brain)
    return smooth(brain.with_array(np.select([away == 0, away < 7, away < 13], [tissue, 1100, 30], -1000)), 0.5)


def removal(kind, brain, entry, up, random):
    """The tumour's depth map, positive inside, and the tissue that is taken out."""
    radius = {"retraction": 7, "lobectomy": 26}.get(kind, random.uniform(14, 19))
    under = {"retraction": 32, "lobectomy": 0, "collapse": radius + 7}.get(kind, 0.8 * radius)
    offsets = (brain.grid.points() - (entry - under * up)).astype(np.float32)
    depth = radius - np.linalg.norm(offsets * random.uniform(0.85, 1.15, 3).astype(np.float32), axis=-1)
    along, across = offsets @ up, offsets @ np.cross(up, [0, 1, 0]) / np.hypot(up[0], up[2])
    aside = np.sqrt(np.maximum(np.sum(offsets**2, axis=-1) - along**2, 0))
    corridor = (along > 0) & ((np.abs(across) < 3) & (aside < 13) if kind == "retraction" else aside < 7)
    return depth, ((depth > -1) | corridor) & brain.array & (kind not in NOTHING_REMOVED)


def motion(kind, brain, removed, entry, up):
    """Where each point of the brain goes. The skull holds the surface that faces away from the opening."""
    share, hole = (shrink(brain.with_array(mask), 5.0) for mask in (brain.array & ~removed, removed))
    grid, (sag_mm, wall_mm) = share.grid, OPERATIONS[kind]
    if kind == "slide":  # One patch of white matter moves along the skull, and the outline does not tell.
        along, away = np.cross(up, [0, 1, 0]), np.linalg.norm(grid.points() - entry + 28 * up, axis=-1)
        free = np.clip(3 * gaussian(share.array, [1.5] * 3) - 2, 0, 1) * np.exp(-np.square(away / 24))
        return unfold(Image(np.float32(sag_mm * free[..., None] * along / np.linalg.norm(along)), grid), 0.1)
    to_lps = grid.axes / grid.spacing
    away = np.linalg.norm(grid.points() - entry, axis=-1)
    springs = np.clip(0.9 - share.array - hole.array, 0, 1) * np.clip((away - 55) / 60, 0, 1) ** 3
    loads = [share.array[..., None] * -(up @ to_lps), -np.stack(np.gradient(gaussian(hole.array, [0.6] * 3)), -1)]
    loads[1] *= share.array[..., None]
    fields = displacements(share.array, springs, loads) if sag_mm else []
    total = np.zeros((*grid.shape, 3))
    for field, size_mm in zip(fields, (sag_mm, wall_mm), strict=False):
        total += size_mm * field / (np.linalg.norm(field[share.array > 0.6], axis=-1).max() or 1)
    return unfold(smooth(Image((total @ to_lps.T).astype(np.float32), grid), 2.0), 0.1)


def operated(scans, whole_brain, moving_name, fixed_name, kind, random, fault=None):
    grid = whole_brain.grid.cropped(whole_brain.extent()).with_spacing(1.0).padded(18.0)
    brain, is_ct = resample(whole_brain, grid), fixed_name == "CT"
    moving, scan = (drawn_ct(scans, brain) if name == "CT" else scans[name] for name in (moving_name, fixed_name))
    if moving_name == "CT":
        moving = moving.with_array(moving.array + 4.5 * random.standard_normal(grid.shape, np.float32))
    points = grid.to_lps(np.argwhere(brain.array)[::20])
    up = np.array([random.choice([-1, 1]) * random.uniform(0.4, 1), random.uniform(-1, 0.6), random.uniform(0.3, 0.8)])
    up /= np.linalg.norm(up)
    entry = points[np.argmax(points @ up - 0.7 * np.linalg.norm(np.cross(points - points.mean(axis=0), up), axis=1))]
    depth, removed = removal(kind, brain, entry, up, random)
    if kind not in (*NOTHING_REMOVED, "lobectomy"):
        level = np.median(moving.array[resample(brain, moving.grid).array])
        core, rim = (0.6, 1.5) if "T1" in moving_name else (1.7, 1.35)
        tumour = (depth > 0) & brain.array
        painted, share = (
            resample(brain.with_array(gaussian(a, [0.8] * 3)), moving.grid).array
            for a in (tumour * np.where(depth > 3, core, rim), tumour)
        )
        noise = 1 + 0.04 * random.standard_normal(moving.grid.shape, np.float32)
        moving = moving.with_array(moving.array * (1 - share) + level * painted * noise)

    hollow = resample(find_anatomy(moving, "mri").ventricles, grid).array if kind in OF_VENTRICLES else removed
    shift = invert(motion(kind, brain, hollow, entry, up), grid.with_spacing(2.0))
    now, cavity = (resample(brain.with_array(mask), grid, shift=shift).array for mask in (brain.array, removed))
    fluid = np.median(resample(scan, grid).array[erode(brain.with_array(fluid_share(scans, brain) > 0.9), 1.0).array])
    air, heights = -1000 if is_ct else 0, (grid.points() @ up).astype(np.float32)
    water_line = (
        np.percentile(heights[cavity], 60) if cavity.any() and kind in ("sag", "slab", "retraction") else np.inf
    )
    near_opening = np.linalg.norm(grid.points() - entry, axis=-1) < 36
    emptied = cavity | (brain.array & ~now)
    gap = ~now & (kind in ("sag", "slab", "air", "retraction")) & (brain.array | (near_opening & (kind != "air")))
    dry = gap | (cavity & (heights > water_line))

    def share_of(mask):
        return resample(brain.with_array(gaussian(mask, 0.3 * scan.grid.spacing)), scan.grid).array

    inside, wet, dry = share_of(now & ~cavity), share_of(emptied & ~dry), share_of(dry)
    values = inside * resample(scan, scan.grid, shift=shift).array + wet * fluid + dry * air
    values += np.clip(1 - inside - wet - dry, 0, 1) * scan.array
    tissue_level = 150 if is_ct else np.median(scan.array[inside > 0.9])
    values += 0.03 * tissue_level * (np.maximum(wet, dry) + is_ct) * random.standard_normal(values.shape, np.float32)
    fixed = scan.with_array(values.astype(np.float32))
    if kind in ("sag", "slab") and not is_ct:  # A surface coil.
        fixed.array[...] *= 1 + 0.8 * np.exp(-np.linalg.norm(scan.grid.points() - entry, axis=-1) / 60)
    if kind == "slab":
        middle, half = scan.grid.to_index(entry - 20 * up)[0], 33 / scan.grid.spacing[0]
        fixed = fixed.cropped(np.s_[max(int(middle - half), 0) : int(middle + half), :, :])

    if fault == "noisy":
        grain = gaussian(random.standard_normal(fixed.grid.shape, np.float32), 0.8 / fixed.grid.spacing)
        fixed = fixed.with_array(fixed.array + grain * np.float32((9 if is_ct else 0.17 * tissue_level) / grain.std()))
    if fault == "cut":  # The view ends just past the cavity.
        past = int(fixed.grid.to_index(entry - 42 * up)[2])
        fixed = fixed.cropped(np.s_[:, :, past:] if up[0] > 0 else np.s_[:, :, :past])

    lengths, from_cavity = (
        np.linalg.norm(enlarge(shift, grid).array, axis=-1),
        distance_to(brain.with_array(cavity), 16.0).array,
    )
    tissue = erode(brain.with_array(now), 2.0).array & (from_cavity > 2)
    tissue &= ~resample(brain.with_array(hollow), grid, shift=shift).array
    near = from_cavity <= 15 if cavity.any() else lengths > 0.5 * lengths[tissue].max()
    places = [grid.to_lps(random.permutation(np.argwhere(zone))[:1000]) for zone in (tissue & near, tissue)]
    places = [some[fixed.grid.contains(some)] for some in places]
    zones, places = ("near",) * len(places[0]) + ("brain",) * len(places[1]), np.concatenate(places)
    turn = rotation(random.normal(0, 6, 3))
    pose = Affine(turn, grid.centre - turn @ grid.centre + random.normal(0, 6, 3))
    truth = Landmarks(pose(places), carry(places, shift), zones)
    masks = [
        resample(brain.with_array(mask), on.grid)
        for mask, on in ((brain.array, moving), (removed, moving), (cavity, fixed))
    ]
    return Case(moved(fixed, pose), moving, masks[0], masks[1], moved(masks[2], pose), truth)


if __name__ == "__main__":
    for seed, (head, moving_name, fixed_name, kind, *fault) in enumerate(
        PAIRS, int(sys.argv[3]) if sys.argv[3:] else 0
    ):
        folder = Path(sys.argv[2]) / "-".join([head, kind, moving_name, fixed_name, *fault]).lower()
        if folder.exists():
            continue
        case = operated(
            *read_head(Path(sys.argv[1]) / head), moving_name, fixed_name, kind, np.random.default_rng(seed), *fault
        )
        write_case(folder, case)
        (folder / "moving_tumour.nii.gz").unlink(missing_ok=True)
        for name, mask in {"brain": case.brain, "removed": case.tumour, "cavity": case.cavity}.items():
            sitk.WriteImage(to_itk(mask.with_array(mask.array.astype(np.uint8))), folder / f"truth_{name}.nii.gz")
        print(folder.name, flush=True)
