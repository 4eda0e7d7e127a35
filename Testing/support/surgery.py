"""Simulated surgery on any T1 anatomy, in 2D or 3D, with the true shift and cavity."""

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.numerics.fields import carry
from brainshift.numerics.filters import enlarge, gaussian, shrink, smooth
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.rigid import rotation
from brainshift.numerics.sampling import resample

_FLUID, _BLOOD = 0.3, 1.35


@dataclass(frozen=True)
class Surgery:
    """A radius of 0 removes nothing. With `skull`, the brain sags inside a rigid head, whose bone flap is off.

    A tumour is buried and has a bright rim; with `cortical_level` it reaches the cortex and has that one intensity.
    """

    seed: int = 0
    radius_mm: float = 17.0
    sag_mm: float = 9.0
    collapse_mm: float = 4.0
    ripple_mm: float = 0.8
    noise: float = 0.025
    turn_degrees: float = 5.0
    slice_mm: float = 0.0
    skull: bool = False
    t2: bool = False
    cortical_level: float = 0.0


@dataclass(frozen=True, eq=False)
class Case:
    fixed: Image
    moving: Image
    brain: Image
    tumour: Image
    cavity: Image
    truth: Landmarks

    def zone(self, name):
        chosen = np.array(self.truth.zones) == name
        return Landmarks(self.truth.fixed_lps[chosen], self.truth.moving_lps[chosen])


def operate(anatomy, brain, surgery):
    """`anatomy` is canonical and `brain` is a mask on its grid."""
    random, grid = np.random.default_rng(surgery.seed), anatomy.grid
    healthy = anatomy.array / np.float32(np.median(anatomy.array[brain.array]))
    centre, outward, entry = _site(brain, surgery.radius_mm, random)
    if surgery.cortical_level:
        centre = entry - 0.5 * surgery.radius_mm * outward
    offsets = (grid.points() - centre).astype(np.float32)
    depth = np.linalg.norm(offsets, axis=-1) * (1 + 0.06 * _blotches(grid, 7, random)) - surgery.radius_mm
    tumour = (depth < 0) & brain.array & (surgery.radius_mm > 0)
    painted = np.where(depth > -3, 1.45, 0.7 + 0.1 * _blotches(grid, 2, random))
    moving = healthy + gaussian(tumour, 0.6 / grid.spacing) * ((surgery.cortical_level or painted) - healthy)

    along = offsets @ outward.astype(np.float32)
    corridor = (along > 0) & (np.sum(offsets**2, axis=-1) - along**2 < (0.45 * surgery.radius_mm) ** 2)
    removed = ((depth < 1.5) | corridor) & brain.array & (surgery.radius_mm > 0)
    shift = _shift(grid, centre, outward, entry, surgery, random)
    cavity = resample(Image(removed, grid), grid, shift=shift)
    tissue = resample(brain, grid, shift=shift)
    fixed = resample(Image(moving * (brain.array if surgery.skull else 1), grid), grid, shift=shift).array
    from_cavity = distance_to(cavity, 20.0).array
    fixed = fixed * (1 - 0.15 * np.exp(-((np.minimum(from_cavity, 20) / 6) ** 2)))
    contents = np.where((depth > -8) & (_blotches(grid, 4, random) > 1.2), _BLOOD, _FLUID)
    contents[along > np.percentile(along[cavity.array], 90) if cavity.array.any() else False] = 0.02
    fixed += gaussian(cavity.array, 0.5 / grid.spacing) * (contents - fixed)
    if surgery.skull:
        flap = np.linalg.norm(offsets + (centre - entry).astype(np.float32), axis=-1) < 38
        fixed += np.where(brain.array | flap | tissue.array, 0, healthy)
    if surgery.t2:
        fixed = np.interp(fixed, [0, 0.1, 0.3, 0.85, 1.2, 1.5], [0, 0.1, 2.0, 1.1, 0.7, 0.9])
    fixed = np.maximum(fixed, 0) ** random.uniform(0.85, 1.15) * (1 + 0.06 * _blotches(grid, 40, random))

    pose = _pose(grid, surgery.turn_degrees, random)
    scan = resample(Image(fixed.astype(np.float32), grid), grid, pose)
    if surgery.slice_mm:
        spacing = np.array([surgery.slice_mm, *grid.spacing[1:]])
        scan = shrink(scan, spacing, np.array([0.3 * surgery.slice_mm, 0, 0]))
    zones = {"near": (from_cavity > 2) & (from_cavity <= 15), "brain": from_cavity > 2}
    return Case(
        fixed=_noisy(scan, surgery.noise, random),
        moving=_noisy(Image(moving, grid), 0.6 * surgery.noise, random),
        brain=brain,
        tumour=Image(tumour, grid),
        cavity=resample(cavity, scan.grid, pose),
        truth=_truth({name: zone & tissue.array for name, zone in zones.items()}, shift, pose, scan.grid, random),
    )


def _blotches(grid, size_mm, random):
    """Smooth noise of unit variance."""
    coarse = grid.with_spacing(size_mm / 1.5)
    wide = gaussian(random.standard_normal(np.add(coarse.shape, 8)), [1.5] * grid.ndim)
    values = np.ascontiguousarray(wide[(slice(4, -4),) * grid.ndim])
    return enlarge(Image(values / wide.std(), coarse), grid).array


def _site(brain, radius_mm, random):
    """The tumour's centre, the way out, and where that meets the surface."""
    points = brain.grid.to_lps(np.argwhere(brain.array)[::5])
    middle = points.mean(axis=0)
    outward = np.array([random.choice([-1, 1]) * random.uniform(0.4, 1), random.uniform(-1, 1), random.uniform(0.2, 1)])
    outward = outward[: brain.ndim] / np.linalg.norm(outward[: brain.ndim])
    along = (points - middle) @ outward
    entry = middle + outward * along[np.sum((points - middle) ** 2, axis=1) - along**2 < 64].max()
    return entry - outward * (radius_mm + random.uniform(2, 10)), outward, entry


def _shift(grid, centre, outward, entry, surgery, random):
    """Fixed to moving: back up against gravity, out from the collapsed cavity, and a ripple everywhere."""
    nodes = grid.with_spacing(max(2.0, grid.spacing.min()) if grid.ndim == 3 else grid.spacing)
    points = nodes.points()
    up = outward + random.normal(0, 0.3, grid.ndim)
    sag = np.exp(-0.5 * np.sum((points - entry) ** 2, axis=-1) / random.uniform(28, 40) ** 2)
    squared = np.sum((points - centre) ** 2, axis=-1)
    spread, core = 0.9 * max(surgery.radius_mm, 10), random.uniform(6, 12)
    collapse = 1.8 * np.exp(-0.5 * squared / spread**2) / np.sqrt(squared + core**2)
    ripple = np.stack([_blotches(nodes, 8, random) for _ in range(grid.ndim)], axis=-1)
    shift = surgery.sag_mm * sag[..., None] * up / np.linalg.norm(up) + ripple * surgery.ripple_mm / 1.6
    shift += surgery.collapse_mm * collapse[..., None] * (points - centre)
    return enlarge(smooth(Image(shift.astype(np.float32), nodes), 2.0), grid)


def _pose(grid: Grid, degrees, random):
    axis = random.standard_normal(3) * ([1, 1, 1] if grid.ndim == 3 else [0, 0, 1])
    turn = rotation(degrees * axis / np.linalg.norm(axis))[: grid.ndim, : grid.ndim]
    return Affine(turn, grid.centre - turn @ grid.centre + random.normal(0, degrees / 3, grid.ndim))


def _noisy(scan, sigma, random):
    real, imaginary = sigma * random.standard_normal((2, *scan.grid.shape), np.float32)
    return scan.with_array((100 * np.hypot(scan.array + real, imaginary)).astype(np.float32))


def _truth(zones, shift, pose, view, random):
    names, points = [], []
    for name, zone in zones.items():
        places = shift.grid.to_lps(random.permutation(np.argwhere(zone))[:1000])
        points.append(places[view.contains(pose.inverse()(places))])
        names += [name] * len(points[-1])
    places = np.concatenate(points)
    return Landmarks(pose.inverse()(places), carry(places, shift), tuple(names))
