"""What is in a brain before an operation, and what the operation leaves there."""

from dataclasses import dataclass

import numpy as np
from cube import COARSE, FINE, MEDIUM, Cube, paint, share
from heads import Look

from brainshift.core.grid import Array

ABSENT = -50.0


@dataclass(frozen=True)
class Site:
    """Where the surgeon works. `outward` leads to the opening at `entry`, and `up` is against gravity."""

    centre: Array
    radius_mm: float
    entry: Array
    outward: Array
    up: Array


def removal(cube: Cube, site: Site) -> tuple[Array, Array]:
    """The shapes of a tumour and of the tissue that is taken out for it."""
    tumour = cube.blob(site.centre, site.radius_mm)
    removed = tumour + cube.between(-0.5, 3) + cube.between(0, 1) * cube.texture(COARSE)
    if cube.chance(0.25):  # The surgeon does not follow the tumour's outline.
        aside = site.centre + cube.direction() * cube.between(0, 0.6) * site.radius_mm
        removed = cube.blob(aside, site.radius_mm * cube.between(0.7, 1.15))
    if cube.chance(0.17):  # Part of the tumour is left.
        aside = site.centre + cube.direction(site.outward) * cube.between(0.3, 1.1) * site.radius_mm
        removed = np.minimum(removed, cube.blob(aside, site.radius_mm) + cube.between(0.5, 2) * cube.texture(COARSE))
    if cube.chance(0.1):  # A lobe, cut off along two planes.
        first, second = (cube.along(site.centre, cube.direction(site.outward, 0.6)) for _ in range(2))
        removed = np.minimum(np.minimum(first, second) + 0.6 * site.radius_mm, removed + 0.7 * site.radius_mm)
    if cube.chance(0.75):
        removed = np.maximum(removed, _corridor(cube, site))
    if cube.chance(0.22):  # Epilepsy, or a tumour that this sequence does not show.
        tumour = cube.full(ABSENT)
    return tumour, removed


def _corridor(cube: Cube, site: Site) -> Array:
    along = cube.along(site.centre, site.outward)
    aside = np.sqrt(np.maximum(np.square(cube.away(site.centre)) - np.square(along), 0))
    depth = np.minimum(cube.between(3, max(0.8 * site.radius_mm, 8)) - aside, along)
    if cube.chance(0.25):  # A slit between retractors.
        across = np.cross(site.outward, cube.direction())
        slit = cube.between(2, 7) - np.abs(cube.along(site.centre, across / np.linalg.norm(across)))
        depth = np.minimum(depth + 6, slit)
    return depth + cube.between(0, 1) * cube.texture(COARSE)


def anatomy_of_disease(cube: Cube, tumour: Array, brain: Array) -> list[Array]:
    """What both scans share: a tumour, its core, oedema, an old cavity or a cyst, small spots, and a texture."""
    core = tumour - cube.between(2, 7) + cube.between(0, 2) * cube.texture(COARSE)
    core = np.minimum(core, tumour - 1.5) if cube.chance(0.65) else cube.full(ABSENT)
    oedema = tumour + cube.between(2, 18) + 3 * cube.texture(COARSE) if cube.chance(0.5) else cube.full(ABSENT)
    old = cube.blob(cube.somewhere(brain), cube.between(4, 22)) if cube.chance(0.1) else cube.full(ABSENT)
    spots = 3 * (cube.texture(MEDIUM) - cube.between(2.2, 5))
    return [tumour, core, oedema, old, spots, np.array(cube.texture(cube.random.choice([MEDIUM, MEDIUM, COARSE])))]


def paint_disease(values: Array, disease: list[Array], tissue: Array, look: Look, seed: int) -> None:
    """With one `seed`, it looks alike in two scans of one sequence."""
    tumour, core, oedema, old, spots, texture = disease
    between = np.random.default_rng(seed).uniform
    values += tissue * texture * between(-0.04, 0.04)
    _swell(values, np.maximum(share(oedema, between(3, 10)), share(spots)) * tissue, look, between(0.25, 1))
    rim = look.oedema * between(0.8, 1.2) if between() < 0.5 else between(0.6, 2.1)
    inner = between(0.5, 2.0) if between() < 0.5 else look.oedema + (look.fluid - look.oedema) * between(0, 0.75)
    if between() < 0.1:  # A cyst, or a tumour as wet as one.
        rim = inner = 1 + (look.fluid - 1) * between(0.6, 0.95)
    level = (rim + (inner - rim) * share(core, between(2.6, 5))) * (1 + between(-0.2, 0.2) * texture)
    opacity = between(0.5, 1) if between() < 0.3 else 1
    paint(values, share(tumour, between(2.6, 5)) * tissue * opacity, level)
    paint(values, share(old) * tissue, look.fluid * between(0.85, 1.15))


def paint_injury(cube: Cube, values: Array, removed: Array, tissue: Array, look: Look) -> Array:
    """New oedema, infarcts and an enhancing wall. Returns the share of each voxel that they change."""
    changed = cube.full(0)
    if cube.chance(0.45):
        swollen = share(removed + cube.between(2, 15) + cube.between(0, 4) * cube.texture(COARSE), cube.between(3, 12))
        changed = _swell(values, swollen * tissue, look, cube.between(0.25, 1))
    if cube.chance(0.25):
        near = np.abs(removed + 8) < 6 if cube.chance(0.5) else tissue > 0.5
        infarct = share(cube.blob(cube.somewhere(near), cube.between(5, 24)), cube.between(3, 10))
        changed = np.maximum(changed, _swell(values, infarct * tissue, look, cube.between(0.25, 1)))
    if cube.chance(0.25):
        wall = share(removed + cube.between(1, 3) + cube.between(0, 1) * cube.texture(MEDIUM)) * tissue
        paint(values, wall, cube.between(1.3, 2.0))
        changed = np.maximum(changed, wall)
    return changed


def _swell(values: Array, where: Array, look: Look, pattern_left: float) -> Array:
    """Water in the tissue, which flattens its pattern but leaves it there, and spares fluid."""
    spared = np.exp(-np.square((values - look.fluid) / (0.45 * abs(1 - look.fluid) + 0.01)))
    level = look.oedema * (1 + pattern_left * (np.clip(values, 0, 2) - 1))
    paint(values, where * (1 - spared) * (np.abs(values - 1) < 3), level)
    return where * (1 - spared) * min(abs(look.oedema - 1) / 0.15, 1)


def contents(cube: Cube, site: Site, removed: Array, look: Look) -> tuple[Array, Array]:
    """What fills the cavity: its level, and the share of air."""
    height = cube.along(site.centre, site.up) / site.radius_mm
    level = cube.full(look.fluid * cube.between(0.8, 1.2) if cube.chance(0.85) else cube.between(0.2, 2.2))
    air = cube.full(0)
    if cube.chance(0.4):  # Blood that has settled.
        under = share((cube.between(-0.6, 0.5) - height) * site.radius_mm, cube.between(2.6, 7))
        paint(level, under, cube.between(0.5, 2.0) * (1 + cube.between(0, 0.12) * cube.texture(MEDIUM)))
    if cube.chance(0.22):  # Clot, in lumps or throughout.
        lumps = share(4 * (cube.texture(COARSE) + cube.between(-1, 3.5)))
        grain = cube.texture(cube.random.integers(FINE, COARSE + 1))
        paint(level, lumps, cube.between(0.4, 2.0) * (1 + cube.between(0.03, 0.3) * grain))
    if cube.chance(0.15):  # Gauze or sponge, with bubbles.
        packed = share(cube.blob(site.centre, site.radius_mm * cube.between(0.7, 3)))
        grain = cube.texture(cube.random.integers(FINE, MEDIUM + 1))
        paint(level, packed, cube.between(0.3, 1.6) * (1 + cube.between(0.05, 0.45) * grain))
        air = packed * share(2 * (cube.texture(FINE) - cube.between(0.5, 3)))
    if cube.chance(0.18):  # A haemostatic lining.
        lining = share(cube.between(1, 4) + cube.between(0, 1.2) * cube.texture(MEDIUM) - removed)
        paint(level, lining, cube.between(0.1, 2.2))
    if cube.chance(0.58):
        water_line = cube.between(-0.6, 1) if cube.chance(0.8) else -10
        air = np.maximum(air, share((height - water_line) * site.radius_mm))
    if cube.chance(0.15):
        air = np.maximum(air, share(3 * (cube.texture(MEDIUM) - cube.between(1.2, 2.5))))
    return np.maximum(level, 0), air
