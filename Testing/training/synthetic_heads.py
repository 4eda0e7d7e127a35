"""Scans of any contrast, drawn from whole-head label maps, to train anatomy/network.py on."""

from collections import deque

import numpy as np
import torch
from torch.nn import functional

from brainshift.anatomy.network import VOXEL_MM, as_input
from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.scans import read_scan
from brainshift.numerics.filters import gaussian, shrink
from brainshift.numerics.morphology import close, dilate, erode, fill_holes
from brainshift.numerics.rigid import rotation
from brainshift.numerics.sampling import resample

# FreeSurfer's numbers. Any other label under 200 is deep grey matter.
LABELS = {
    "white": (2, 41, 7, 46, 16, 28, 60, 85, 25, 57, 13, 52),
    "grey": (3, 42, 8, 47, 17, 53, 18, 54),
    "deep": (),
    "fluid": (24, 72),
    "ventricle": (4, 43, 5, 44, 14, 15),
    "eye": (506,),
    "flesh": (507, 508, 530),
    "fat": (),
    "mucosa": (509,),
    "skin": (511,),
    "cord": (512,),
    "vessel": (502, 514),
    "bone": (515,),
    "marrow": (516,),
}
NAMES = list(LABELS)
# The range of each tissue's intensity, against white matter's or in Hounsfield units: grey, fluid, flesh, fat, vessel.
CONTRASTS = {
    "t1": ((0.5, 0.9), (0.08, 0.55), (0.4, 0.9), (0.4, 2.6), (0.2, 0.8)),
    "t1 with contrast": ((0.6, 0.92), (0.1, 0.55), (0.5, 1.1), (0.6, 2.8), (1.3, 2.8)),
    "t2": ((1.1, 1.7), (2.0, 4.5), (0.3, 0.9), (0.4, 3.0), (0.1, 1.0)),
    "flair": ((1.05, 1.5), (0.05, 0.5), (0.3, 1.0), (0.3, 2.0), (0.1, 0.8)),
    "proton density": ((1.05, 1.35), (0.9, 1.5), (0.6, 1.1), (0.6, 1.6), (0.2, 1.0)),
    "mp2rage": ((0.45, 0.7), (0.03, 0.25), (0.4, 0.7), (0.9, 1.3), (0.2, 0.9)),
    "ct": ((32, 44), (2, 16), (25, 65), (-110, 30), (35, 70)),
    "any": ((0.3, 2.0), (0.0, 3.0), (0.1, 2.0), (0.1, 3.0), (0.0, 3.0)),
}
SHARES = (0.2, 0.13, 0.16, 0.13, 0.08, 0.08, 0.14, 0.08)
POOL = 60


def shares_of(path):
    """Each tissue's share of each 2 mm voxel, and then the brain's, as bytes."""
    labels = read_scan(path).canonical()
    table = np.where(np.arange(1000) < 200, NAMES.index("deep"), NAMES.index("flesh"))
    table[0] = -1
    for number, name in enumerate(NAMES):
        table[list(LABELS[name])] = number
    kinds = table[labels.array.astype(int)]
    maps = [shrink(labels.with_array(kinds == number), VOXEL_MM, 0.6) for number in range(len(NAMES))]
    share = {name: image.array for name, image in zip(NAMES, maps, strict=True)}
    head = fill_holes(close(maps[0].with_array(sum(share.values()) > 0.5), 6.0))
    share["fat"] = share["flesh"] * gaussian(~erode(head, 8.0).array, [0.5] * 3)
    share["flesh"] = share["flesh"] - share["fat"]
    tissue = share["white"] + share["grey"] + share["deep"] + share["ventricle"]
    envelope = fill_holes(close(head.with_array(tissue > 0.4), 10.0))
    near = gaussian(dilate(envelope, 2.9).array, [0.6] * 3) * (tissue + share["fluid"])
    brain = np.maximum(gaussian(envelope.array, [0.5] * 3), near)
    return np.round(255 * np.clip(np.stack([*share.values(), brain], -1), 0, 1)).astype(np.uint8)


def levels_of(contrast, random):
    """Each tissue's intensity in one random scan."""
    grey, fluid, flesh, fat, vessel = (random.uniform(*limits) for limits in CONTRASTS[contrast])
    white, bone, marrow = 1, random.uniform(0, 0.3), random.uniform(0.1, 0.8) * fat
    if contrast == "ct":
        white, bone, marrow = random.uniform(24, 34), random.uniform(600, 1500), random.uniform(200, 900)
    levels = {"white": white, "grey": grey, "deep": grey + random.uniform(0, 0.6) * (white - grey), "cord": white}
    levels |= {"fluid": fluid * random.uniform(0.7, 1.3), "ventricle": fluid, "eye": fluid, "vessel": vessel}
    levels |= {"flesh": flesh, "fat": fat, "skin": random.uniform(0.5 * flesh, max(flesh, 0.8 * fat))}
    return levels | {"mucosa": flesh * random.uniform(0.6, 2), "bone": bone, "marrow": marrow}


class Studio:
    """Draws one random scan after another, each a cube of `size` voxels."""

    def __init__(self, heads, size, seed):
        self.heads, self.size, self.random = heads, size, np.random.default_rng(seed)
        self.places = VOXEL_MM * (np.moveaxis(np.indices((size,) * 3, np.float32), 0, -1) - (size - 1) / 2)
        self.centres = [np.argwhere(head[..., -1] > 127).mean(axis=0) for head in heads]
        self.posed = deque(maxlen=POOL)
        noise = self.random.standard_normal((2 * size,) * 3, np.float32)
        smoothed = [gaussian(noise, [sigma] * 3) for sigma in (1.0, 2.5)]
        self.textures = [noise, *(values / values.std() for values in smoothed)]

    def scan(self):
        """The network's input, and the share of brain and of ventricle in each voxel."""
        random = self.random
        contrast = random.choice(list(CONTRASTS), p=SHARES)
        is_ct, levels = contrast == "ct", levels_of(contrast, random)
        values, outer, solid, brain, ventricle = self._mixed(levels)
        spread = 25 if is_ct else 0.35
        values += outer * np.tanh(2 * self._texture(random.integers(1, 3))) * random.uniform(0, spread)
        values += brain * self._texture(2) * random.uniform(0, 0.15 * spread)
        if random.random() < 0.2:
            self._open_the_skull(values, solid, brain, ventricle)
        for _ in range(random.choice([0, 1, 1, 2])):
            self._add_lesion(values, brain, ventricle, levels, is_ct)
        if is_ct:
            values += 1000 * (solid - 1)
            self._add_holder(values, solid)
        else:
            values = self._as_mri(values, solid, brain, contrast)
        return self._acquired(values, brain, ventricle, is_ct)

    def _mixed(self, levels):
        """Posing is slow, so a posed head serves several scans, mirrored or not."""
        random = self.random
        if len(self.posed) < POOL or random.random() < 0.15:
            self.posed.append(self._posed())
        mixing = np.zeros((5, len(NAMES) + 1), np.float32)
        mixing[0, :-1], mixing[2, :-1], mixing[3, -1] = [levels[name] for name in NAMES], 1, 1
        mixing[1, [NAMES.index(name) for name in ("flesh", "fat", "mucosa", "marrow")]] = 1
        mixing[4, NAMES.index("ventricle")] = 1
        head = self.posed[random.integers(len(self.posed))]
        out = (mixing / 255 @ head.astype(np.float32)).reshape(5, *(self.size,) * 3)
        return np.ascontiguousarray(out[..., :: random.choice([-1, 1])])

    def _posed(self):
        random = self.random
        number = random.integers(len(self.heads))
        turn = rotation(random.normal(0, 90 if random.random() < 0.2 else 11, 3))
        stretch = np.exp(random.normal(0, 0.06, 3) + random.normal(-0.02, 0.06))
        centre = self.centres[number] + random.normal([-5, 0, 0], [15, 14, 11])
        axes = turn * stretch
        grid = Grid((self.size,) * 3, centre - axes @ np.full(3, self.size / 2), axes)
        bends = Image(np.stack([self._waves(5) for _ in range(3)], -1) * np.float32(random.uniform(0, 1.5)), grid)
        head = Image(self.heads[number], Grid(self.heads[number].shape[:3], np.zeros(3), np.eye(3)))
        shares = resample(head, grid, shift=bends).array
        return np.ascontiguousarray((shares + 0.5).astype(np.uint8).reshape(self.size**3, -1).T)

    def _texture(self, coarseness):
        return self.textures[coarseness][
            tuple(slice(n, n + self.size) for n in self.random.integers(self.size, size=3))
        ]

    def _waves(self, nodes):
        coarse = torch.from_numpy(self.random.standard_normal((1, 1, nodes, nodes, nodes), np.float32))
        return functional.interpolate(coarse, self.size, mode="trilinear", align_corners=True)[0, 0].numpy()

    def _from_somewhere(self, region):
        """The distance in mm from a random voxel of the region."""
        places = self.places[::3, ::3, ::3][region[::3, ::3, ::3]]
        offsets = self.places - (places[self.random.integers(len(places))] if len(places) else 500)
        return np.sqrt(np.einsum("...i,...i", offsets, offsets))

    def _open_the_skull(self, values, solid, brain, ventricle):
        """Air where a bone flap was, and under the skull round it."""
        away = self._from_somewhere((brain > 0.2) & (brain < 0.8))
        shallow = gaussian(brain, [4] * 3) < 0.5 + self.random.uniform(0, 0.4) * np.exp(-((away / 50) ** 2))
        air = (shallow & (brain > 0.05) & (away < 70)) | ((away < self.random.uniform(0, 45)) & (brain < 0.5))
        for array in (values, solid, brain, ventricle):
            array[air] = 0

    def _add_lesion(self, values, brain, ventricle, levels, is_ct):
        random = self.random
        depth = random.uniform(6, 30) - self._from_somewhere(brain > 0.9) + self._texture(2) * random.uniform(0, 2)
        core, rim = random.uniform(5, 70, 2) if is_ct else random.uniform(0.1, 2.6, 2)
        core = random.choice([core, core, levels["ventricle"]])
        inside = np.clip(depth / random.uniform(1, 5), 0, 1) * brain
        painted = np.where(depth > random.choice([0, 3, 5]), core, rim) * (1 + 0.2 * random.random() * self._texture(1))
        values += inside * (painted - values)
        ventricle *= 1 - inside

    def _add_holder(self, values, solid):
        """A table, or the frame of a head holder."""
        random = self.random
        radius = np.linalg.norm(self.places[..., 1:] - random.normal(0, 25, 2).astype(np.float32), axis=-1)
        values[(np.abs(radius - random.uniform(90, 130)) < random.uniform(0, 6)) & (solid < 0.1)] = random.uniform(
            0, 900
        )

    def _as_mri(self, values, solid, brain, contrast):
        random = self.random
        values = np.maximum(values, 0) ** random.uniform(0.8, 1.2) * np.exp(self._waves(3) * random.uniform(0, 0.3))
        if contrast == "mp2rage":
            silent = np.clip(1 - solid + (values < 0.3) * (1 - brain) * random.random(), 0, 1)
            values += silent * (random.uniform(0.4, 0.7) + random.uniform(0.04, 0.15) * self._texture(0) - values)
        if random.random() < 0.08:  # A structure that a planning station burnt in.
            values[self._from_somewhere(brain > 0.9) < random.uniform(5, 20)] = random.uniform(2, 8)
        return values

    def _acquired(self, values, brain, ventricle, is_ct):
        random = self.random
        values = values + self._texture(0) * random.uniform(0, 5 if is_ct else 0.07)
        values = values if is_ct else np.abs(values)
        background = -1000 if is_ct else 0
        if not is_ct and random.random() < 0.16:  # Stripped.
            kept = gaussian(brain, [1] * 3) > random.uniform(0.45, 0.8)
            brain = gaussian(kept, [0.4] * 3)
            background = values[kept].mean() if kept.any() and random.random() < 0.25 else 0
            values = background + brain * (values - background)
        elif not is_ct and random.random() < 0.08:  # Scored about the head's mean, with the background left at zero.
            shown = gaussian(values, [random.uniform(0, 1.5)] * 3) > 0.15
            values = np.where(shown, values, values[shown].mean() if shown.any() else 0)
        if random.random() < 0.15:  # Defaced.
            values[(self.places @ random.normal(0, 0.6, 3) > 60) & (gaussian(brain, [2] * 3) < 0.02)] = background
        sigma = np.zeros(3)
        sigma[random.choice([0, 0, 1, 2])] = random.choice([0, random.uniform(0.3, 1.3)])
        scan = as_input(gaussian(values, np.hypot(sigma, random.uniform(0, 0.45))), is_ct)
        scan *= 1 if is_ct else np.exp(random.normal(0, 0.15))
        for axis in range(3):  # The edge of the view.
            if random.random() < 0.3:
                count = random.integers(self.size // 3)
                beyond = (slice(None),) * axis + (slice(count) if random.random() < 0.5 else slice(-count - 1, None),)
                scan[beyond] = brain[beyond] = ventricle[beyond] = 0
        return scan, np.clip(brain, 0, 1), np.clip(ventricle, 0, 1)
