"""What an MRI or a CT scanner makes of a head. Each also says where its artefacts hide the tissue."""

from functools import cache

import numpy as np
from cube import COARSE, FINE, MEDIUM, NOISE, Cube, paint, share
from heads import CT_GROUND, CT_UNIT
from scipy import sparse

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.changes.inputs import VOXEL_MM
from brainshift.numerics.filters import enlarge, gaussian, shrink

WATER_PER_MM = 0.02


def mri(cube: Cube, values: Array, air: Array, depth: Array, in_theatre: bool) -> tuple[Array, Array]:
    """`air` is the share of air that the operation let in, and `depth` that under the brain's surface at rest."""
    values, kept = np.maximum(values, 0), cube.full(1)
    if in_theatre and cube.chance(0.14):  # Air disturbs the field, and the signal beside it is lost.
        beside = gaussian(air, [cube.between(1, 4)] * 3) * (1 + cube.between(0, 0.4) * cube.texture(COARSE))
        kept *= 1 - cube.between(0.7, 1) * np.clip(beside * cube.between(2, 9), 0, 1)
    if in_theatre and cube.chance(0.05):  # So does a pin or a clip, and some of the signal piles up round it.
        void = cube.blob(cube.somewhere(np.abs(depth + 8) < 5), cube.between(8, 28))
        kept *= 1 - share(void, cube.between(4, 14))
        values = values * (1 + cube.between(0, 1) * np.exp(-np.square((void + 4) / 3)) * share(cube.texture(COARSE)))
    values = values * kept * np.exp(cube.waves(90)[0] * cube.between(0, 0.3 if in_theatre else 0.15))
    if cube.chance(0.1):
        axis, step = cube.random.integers(3), cube.random.integers(2, cube.size // 2)
        values += cube.between(0, 0.2) * (np.roll(values, step, axis) - values)
    noise = cube.between(0.06, 0.22) if cube.chance(0.2 if in_theatre else 0.05) else cube.between(0, 0.05)
    values = _resolved(cube, values)
    grain = cube.texture(cube.random.choice([NOISE, FINE, FINE]))
    return np.hypot(values + noise * grain, noise * cube.between(0, 2)), np.clip((0.75 - kept) / 0.3, 0, 1)


def ct(cube: Cube, values: Array, depth: Array, in_theatre: bool) -> tuple[Array, Array, Array]:
    """The scan in the window for soft tissue, the hidden share, and the Hounsfield units."""
    hounsfield = CT_GROUND + CT_UNIT * values
    bone = np.maximum(hounsfield - 100, 0)
    metal = _metal(cube, depth) if in_theatre and cube.chance(0.5) else cube.full(0)
    artefact, streaks = _reconstruction_error(cube, hounsfield, bone, metal)
    if metal.any() and cube.chance(0.6):  # A sharp kernel rings, which leaves a dark halo.
        streaks -= cube.between(0, 0.8) * gaussian(np.minimum(metal, 4000), [cube.between(0.9, 1.8)] * 3)
    artefact += cube.waves(cube.between(30, 90))[0] * cube.between(0, 9 if cube.chance(0.3) else 2)
    if cube.chance(0.15):  # A detector that is out of tune draws rings.
        _, y, x = cube.offsets(cube.random.normal(0, 30, 3))
        artefact += cube.between(0, 6) * np.sin(np.hypot(y, x) * cube.between(0.3, 1.2))
    measured = _resolved(cube, np.stack([hounsfield + artefact + streaks + metal, bone + metal], -1))
    hounsfield, dense = measured[..., 0], measured[..., 1]
    # The product windows finer voxels than these, of which fewer hold some bone.
    soft = hounsfield - cube.between(0.8, 1.05) * dense
    clear = np.clip(1 - dense / cube.between(200, 700), 0, 1) * np.clip((400 - soft) / 250, 0, 1)
    windowed = (np.clip(soft, CT_GROUND, 85) - CT_GROUND) * clear / CT_UNIT
    hidden = np.sqrt(gaussian(np.square(np.minimum(np.abs(streaks) + metal, 100)), [0.6, 1.3, 1.3]))
    return windowed, np.clip((hidden - 14) / 10, 0, 1), np.clip(hounsfield, -1024, 3071)


def view(cube: Cube) -> Array:
    """Where a slab, or a field of view that is too small, sees the head."""
    seen = np.ones(cube.grid.shape, bool)
    for _ in range(cube.random.choice([0, 0, 0, 0, 1, 2])):
        normal = cube.direction(np.eye(3)[cube.random.integers(3)] * cube.random.choice([-1, 1]), cube.between(0, 0.2))
        seen &= cube.along(np.zeros(3), normal) < cube.between(0, cube.size)
    return seen


def _resolved(cube: Cube, values: Array) -> Array:
    if cube.chance(0.15):
        values = gaussian(values, [cube.between(0.4, 1.1)] * 3)
    elif cube.chance(0.3):
        values = values + cube.between(0, 0.6) * (values - gaussian(values, [0.6] * 3)) * (values.ndim == 3)
    if cube.chance(0.3):
        spacing = np.full(3, VOXEL_MM)
        spacing[cube.random.choice([0, 0, 1, 2])] = cube.between(2.5, 6.5)
        values = enlarge(shrink(Image(values, cube.grid), spacing, 0.3 * (spacing - VOXEL_MM)), cube.grid).array
    return values


def _metal(cube: Cube, depth: Array) -> Array:
    """Pins in the skull, clips, and the contacts of electrodes, in Hounsfield units."""
    metal = cube.full(0)
    is_pin, usual = cube.chance(0.4), cube.direction()
    for _ in range(cube.random.integers(1, 5)):
        tip, heading = cube.somewhere(np.abs(depth + 10) < 4 if is_pin else depth > 0), cube.direction(usual, 0.3)
        along = cube.along(tip, heading)
        aside = np.sqrt(np.maximum(np.square(cube.away(tip)) - np.square(along), 0))
        rod = share(cube.between(0, 3 if is_pin else 1.3) - aside) * (along > 0) * (along < cube.between(4, 120))
        rod *= depth < -3 if is_pin else np.sin(along * cube.between(0.6, 1.5)) > cube.between(-3, 0.5)
        paint(metal, rod, cube.between(2000, 14000 if is_pin or cube.chance(0.3) else 4000))
    return gaussian(metal, [cube.between(0, 2.5) * is_pin, 0, 0])


def _reconstruction_error(cube: Cube, hounsfield: Array, bone: Array, metal: Array) -> tuple[Array, Array]:
    """Filtered back-projection of what the detector gets wrong: without the metal, and what the metal adds."""
    project, ramp, angles = _geometry(cube.size)

    def projected(units: Array) -> Array:
        return project @ (np.float32(WATER_PER_MM / 1000) * units.reshape(cube.size, -1).T)

    def reconstructed(errors: Array) -> Array:
        filtered = (ramp @ errors.reshape(angles, len(ramp), -1).astype(np.float32)).reshape(-1, cube.size)
        return np.float32(1000 / WATER_PER_MM) * (project.T @ filtered).T.reshape(cube.grid.shape)

    through_all, through_bone = projected(hounsfield + 1000), projected(bone)
    counted = cube.random.standard_normal(through_all.shape, np.float32) * np.exp(np.minimum(through_all, 5) / 2)
    noise = reconstructed(counted)
    noise *= cube.between(0.5, 9 if cube.chance(0.25) else 3) / noise.std()
    hardened = reconstructed(-cube.between(0, 0.05) * np.square(through_bone))
    if not metal.any():
        return noise + hardened, cube.full(0)
    through_metal = projected(metal)
    starved = cube.between(0, 0.004) * counted * np.expm1(np.minimum(through_metal, 4) / 2)
    streaks = reconstructed(starved - cube.between(0.05, 0.4) * np.square(through_metal) / (1 + through_metal))
    if cube.chance(0.5):  # Too few views for so sharp an object.
        gains = np.repeat(cube.random.normal(0, cube.between(0, 0.5), (angles, 1)), len(ramp), axis=0)
        streaks += reconstructed(gains * through_metal) * (1 + 0.1 * cube.texture(MEDIUM))
    return noise + hardened, streaks


@cache
def _geometry(size: int) -> tuple[sparse.csr_array, Array, int]:
    """Parallel beams through one slice, and the Ram-Lak filter with the scale that makes the two undo each other."""
    angles, detectors = size + 12, int(1.42 * size) + 4
    turns = np.pi * np.arange(angles)[:, None] / angles
    y, x = np.indices((size, size)).reshape(2, 1, -1) - (size - 1) / 2
    hit = x * np.cos(turns) + y * np.sin(turns) + (detectors - 1) / 2
    low, pixels = hit.astype(int), np.tile(np.arange(size * size), 2 * angles)
    rays = low + detectors * np.arange(angles)[:, None]
    weights = np.float32(VOXEL_MM * np.concatenate([1 - (hit - low), hit - low]).ravel())
    shape = angles * detectors, size * size
    project = sparse.csr_array((weights, (np.concatenate([rays, rays + 1]).ravel(), pixels)), shape=shape)
    apart = np.abs(np.subtract.outer(np.arange(detectors), np.arange(detectors)))
    ramp = np.where(apart == 0, 0.25, -(apart % 2) / (np.pi * np.maximum(apart, 1)) ** 2)
    return project, np.float32(ramp * np.pi / angles / VOXEL_MM**2), angles
