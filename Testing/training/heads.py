"""Heads to operate on, from label maps and from real scans. Each is a stack of maps, and a scan is a mix of them."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from synthetic_heads import CONTRASTS, NAMES, SHARES, levels_of, shares_of

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmark.make_pairs import fluid_share, read_head
from brainshift.anatomy.brain_mask import find_anatomy, find_head
from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.auto.changes.inputs import VOXEL_MM
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.morphology import close, distance_to, erode, fill_holes
from brainshift.numerics.sampling import resample

# All scans have the brain at about 1. In CT, 0 is -10 HU and 1 is 35 HU.
CT_GROUND, CT_UNIT = -10.0, 45.0
CT_AIR = (-1000 - CT_GROUND) / CT_UNIT
# Oedema's level against that of the tissue.
OEDEMA = {"t1": (0.6, 0.95), "t2": (1.15, 2.0), "flair": (1.15, 2.0), "ct": (0.65, 0.9), "any": (0.6, 1.8)}
FAMILIES = {"t1 with contrast": "t1", "mp2rage": "t1", "proton density": "flair"}


@dataclass
class Look:
    """One sequence: the weights of a head's maps, and the levels of fluid and oedema."""

    weights: Array
    fluid: float
    oedema: float
    is_ct: bool

    def __post_init__(self) -> None:
        if self.fluid > 1.6:  # Wet tissue stays well short of water.
            self.oedema = min(self.oedema, 1 + 0.45 * (self.fluid - 1))

    @property
    def air(self) -> float:
        return CT_AIR if self.is_ct else 0.0


class Head:
    """`shapes` has the depth in the brain and in the head, the ventricles, and where every sequence saw the head."""

    def __init__(self, maps: Array, brain: Array, head: Array, ventricles: Array, seen: Array) -> None:
        self.grid = Grid(brain.shape, np.zeros(3), VOXEL_MM * np.eye(3))
        self.maps = maps
        depth, in_head = (self._depth(mask) for mask in (brain, head | brain))
        self.shapes = np.stack([depth, in_head, ventricles, seen], -1).astype(np.float32)
        self.places = self.grid.to_lps(np.argwhere((depth > 0) & (seen > 0.5)))
        self.depths = depth[(depth > 0) & (seen > 0.5)]
        self.centre = self.places.mean(axis=0)

    def look(self, random: np.random.Generator) -> Look:
        raise NotImplementedError

    def _depth(self, mask: Array) -> Array:
        inward, outward = (np.minimum(distance_to(Image(it, self.grid), 40.0).array, 40) for it in (~mask, mask))
        return gaussian(inward - outward, [0.6] * 3)


class LabelledHead(Head):
    def __init__(self, path: Path) -> None:
        shares = shares_of(path)
        solid = Image(shares[..., :-1].sum(-1) > 127, Grid(shares.shape[:3], np.zeros(3), VOXEL_MM * np.eye(3)))
        brain, ventricles = shares[..., -1] > 127, shares[..., NAMES.index("ventricle")] / 255
        head = fill_holes(close(solid, 6.0)).array
        super().__init__(np.ascontiguousarray(shares[..., :-1]), brain, head, ventricles, np.ones(brain.shape))

    def look(self, random: np.random.Generator) -> Look:
        contrast = random.choice(list(CONTRASTS), p=SHARES)
        levels = levels_of(contrast, random)
        values, oedema = np.array([levels[name] for name in NAMES]), OEDEMA[FAMILIES.get(contrast, contrast)]
        if contrast == "ct":
            weights, fluid = (values + 1000) / CT_UNIT, (levels["ventricle"] - CT_GROUND) / CT_UNIT
        else:
            usual = (levels["white"] + levels["grey"]) / 2
            weights, fluid = values / usual, levels["ventricle"] / usual
        return Look(np.float32(weights / 255), float(fluid), random.uniform(*oedema), contrast == "ct")


class RealHead(Head):
    """The last map is a CT, drawn from the other scans."""

    def __init__(self, folder: Path) -> None:
        scans, outline = read_head(folder)
        grid = outline.grid.cropped(outline.extent()).with_spacing(1.0).padded(24.0)
        brain = resample(outline, grid)
        first = next(scan for name, scan in sorted(scans.items()) if "T1" in name)
        wet = fluid_share(scans, brain)
        values = [resample(scan, grid).array for scan in scans.values()]
        values = [np.clip(it / np.median(it[brain.array]), 0, 5) for it in values]
        self.families = [next(it for it in ("t1", "t2", "flair") if it.upper() in name) for name in scans]
        away = distance_to(brain, 16.0).array
        tissue = 36 - 28 * wet + 25 * np.clip(1 - values[self.families.index("t1")], -0.25, 0.2) * (1 - wet)
        hounsfield = np.select([away == 0, away < 2, away < 8, away < 14], [tissue, 15, 1100, 30], -1000)
        values.append((hounsfield + 1000) / CT_UNIT)
        pure = erode(brain.with_array(wet > 0.9), 1.0).array
        self.fluids = np.array([np.median(it[pure]) for it in values])
        seen = np.all([scan.grid.contains(grid.points()) for scan in scans.values()], axis=0)
        ventricles, head = (
            resample(it, grid).array for it in (find_anatomy(first, "mri").ventricles, find_head(first))
        )

        def coarse(array: Array) -> Array:
            return shrink(Image(array, grid), VOXEL_MM, 0.6).array

        maps = np.stack([coarse(it) for it in values], -1)
        super().__init__(maps, coarse(brain.array) > 0.5, coarse(head) > 0.5, coarse(ventricles), coarse(seen))

    def look(self, random: np.random.Generator) -> Look:
        weights, count = np.zeros(len(self.fluids), np.float32), len(self.families)
        if random.random() < 0.13:
            weights[-1] = 1
            return Look(weights, float(self.fluids[-1]) + CT_AIR, random.uniform(*OEDEMA["ct"]), True)
        weights[:-1] = (
            random.dirichlet([0.5] * count) if random.random() < 0.3 else np.eye(count)[random.integers(count)]
        )
        oedema = weights[:-1] @ [random.uniform(*OEDEMA[family]) for family in self.families]
        return Look(weights, float(weights @ self.fluids), float(oedema), False)
