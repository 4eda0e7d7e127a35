"""Train methods/auto/changes/network.py on drawn operations. Needs torch.

    python train_changes.py LABEL_MAPS HEADS volume.npz
    python train_changes.py LABEL_MAPS HEADS slice.npz --slices --start volume.npz --steps 1500

LABEL_MAPS is as for train_network.py. HEADS has a folder for each real head, as for benchmark/make_pairs.py.
"""

import argparse
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np
import torch
from heads import Head, LabelledHead, RealHead
from muon import Muon, arrays
from operations import Theatre
from torch import Tensor, nn
from torch.nn import functional

from brainshift.methods.auto.changes.inputs import CHANNELS, channels
from brainshift.numerics.kernels import threads_limited

WIDTHS = (16, 32, 64, 96)
# The five classes, the tissue removed, and the logarithm of the error. A sample has its voxels' weights after these.
OUTPUTS, CAVITY, REMOVED, ERROR = 7, 2, 5, 6
ERROR_FLOOR_MM = 0.3
# Each step's cube, in voxels, and its count of new pairs. Small cubes teach more in an hour, and the large ones keep
# the network from relying on a cube's edge.
CUBES, CUBES_FOR_SLICES = ((32, 4), (32, 4), (40, 3), (32, 4), (32, 4), (56, 1)), ((48, 1),)
# Drawing a pair costs as much as learning from it, so each is seen about twice, turned another way.
REMEMBERED = 200


class Network(nn.ModuleDict):
    """Tensors have their channels last, as in the product."""

    def __init__(self, dimensions: int) -> None:
        self.dimensions, cell = dimensions, 2**dimensions
        convolution = nn.Conv3d if dimensions == 3 else nn.Conv2d
        layers = {"first": nn.Linear(CHANNELS, WIDTHS[0]), "last": nn.Linear(WIDTHS[0], OUTPUTS)}
        for level, (fine, coarse) in enumerate(pairwise(WIDTHS)):
            layers[f"down{level}"], layers[f"up{level}"] = (
                nn.Linear(cell * fine, coarse),
                nn.Linear(coarse, cell * fine),
            )
            for name in ("encode", "decode", *["again"] * (level == 1)):
                layers[f"{name}{level}"] = convolution(coarse, coarse, 3, padding=1)
        super().__init__(layers)
        for name, layer in layers.items():
            gain = 0.1 if name == "last" else 1.0 if name.startswith("up") else 1.4 if name == "first" else 0.85
            nn.init.normal_(layer.weight, std=gain / layer.weight[0].numel() ** 0.5)
            nn.init.zeros_(layer.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        features = [self["first"](inputs).relu()]
        for level in range(3):
            coarser = self._residual(self[f"down{level}"](self._folded(features[-1])), f"encode{level}")
            features.append(self._residual(coarser, "again1") if level == 1 else coarser)
        current = features.pop()
        for level in (2, 1, 0):
            current = features.pop() + self._unfolded(self[f"up{level}"](self._residual(current, f"decode{level}")))
        return self["last"](current.relu())

    def start_from(self, path: Path) -> None:
        """Weights for volumes serve slices too, as they would act on a stack of equal slices."""
        with np.load(path) as stored:
            for name, layer in self.items():
                weight, bias = (torch.from_numpy(stored[key]).float() for key in (name, f"{name}_bias"))
                if name.startswith("up") and bias.numel() > layer.bias.numel():
                    weight, bias = weight.unflatten(1, (2, -1)).mean(1), bias.unflatten(0, (2, -1)).mean(0)
                inward = layer.weight.permute(*range(2, layer.weight.ndim), 1, 0)
                inward.data.copy_(weight.reshape(-1, *inward.shape).sum(0))
                layer.bias.data.copy_(bias)

    def _residual(self, features: Tensor, layer: str) -> Tensor:
        return features + self[layer](features.movedim(-1, 1)).movedim(1, -1).relu()

    def _folded(self, features: Tensor) -> Tensor:
        halves, axes = [count // 2 for count in features.shape[1:-1]], 2 * self.dimensions
        cells = features.reshape(len(features), *(n for half in halves for n in (half, 2)), -1)
        return cells.permute(0, *range(1, axes, 2), *range(2, axes + 1, 2), -1).reshape(len(features), *halves, -1)

    def _unfolded(self, features: Tensor) -> Tensor:
        halves, count = features.shape[1:-1], self.dimensions
        cells = features.reshape(len(features), *halves, *[2] * count, -1)
        order = (axis + 1 + inner for axis in range(count) for inner in (0, count))
        return cells.permute(0, *order, -1).reshape(len(features), *(2 * half for half in halves), -1)


class Batches(torch.utils.data.IterableDataset):
    """Inputs and truth, stacked along the channels."""

    def __init__(self, heads: tuple[list[Head], list[Head]], steps: int, slices: bool, seed: int) -> None:
        self._heads, self._steps, self._slices, self._seed = heads, steps, slices, seed
        self._random = np.random.default_rng(seed)

    def __iter__(self) -> Iterator[Tensor]:
        cubes, seen = CUBES_FOR_SLICES if self._slices else CUBES, defaultdict(lambda: deque(maxlen=REMEMBERED))
        with threads_limited(1):
            for step, (size, count) in zip(range(self._steps), cycle(cubes)):
                if step % 500 == 0:  # A theatre has one store of textures.
                    seed = self._random.integers(2**31)
                    theatres = {it: Theatre(*self._heads, it, seed + it, self._slices) for it in dict(cubes)}
                seen[size].append(self._cut(theatres[size]) if self._slices else self._drawn(theatres[size], count))
                again = seen[size][self._random.integers(len(seen[size]))]
                yield torch.cat([seen[size][-1], self._turned(again)])

    def _drawn(self, theatre: Theatre, count: int) -> Tensor:
        pairs = (theatre.pair() for _ in range(count))
        stacks = [np.concatenate([channels(scans), truth.stacked()], -1) for scans, truth in pairs]
        return torch.from_numpy(np.stack(stacks)).bfloat16()

    def _cut(self, theatre: Theatre) -> Tensor:
        """Twelve slices of one operation, most of them through what was removed."""
        scans, truth = theatre.pair()
        targets, stacks = truth.stacked(), []
        for axis in (0, 1, 2) * 4:
            others = tuple({0, 1, 2} - {axis})
            odds = truth.removed.sum(others) + 0.005 * truth.weight.sum(others) + 1e-6
            where = (slice(None),) * axis + (self._random.choice(len(odds), p=odds / odds.sum()),)
            stacks.append(np.concatenate([channels(scans.part(where)), targets[where]], -1))
        return torch.from_numpy(np.stack(stacks)).bfloat16()

    def _turned(self, batch: Tensor) -> Tensor:
        axes = 1 + self._random.permutation(batch.ndim - 2)
        return batch.permute(0, *axes, -1).flip([int(axis) for axis in axes if self._random.random() < 0.5])


def losses(out: Tensor, truth: Tensor) -> Tensor:
    """Cross-entropy keeps the odds honest, and Dice keeps small cavities from being given up."""
    weight, axes = truth[:, -1], tuple(range(1, out.ndim - 1))
    log_shares = out[:, :REMOVED].log_softmax(1)

    def mean(values: Tensor, weights: Tensor = weight) -> Tensor:
        return (values * weights).sum() / (weight.sum() + 1)

    def dice(found: Tensor, true: Tensor) -> Tensor:
        shared = (found * true * weight).sum(axes)
        return 1 - ((2 * shared + 200) / (((found.square() + true.square()) * weight).sum(axes) + 200)).mean()

    # Whether tissue has changed is often hard to tell, and matters less than that it is tissue.
    tissue = truth[:, :CAVITY].sum(1) * log_shares[:, :CAVITY].logsumexp(1)
    terms = truth[:, :REMOVED] * log_shares
    classes = -mean(terms[:, CAVITY:].sum(1) + 0.7 * tissue + 0.3 * terms[:, :CAVITY].sum(1))
    removed = mean(functional.binary_cross_entropy_with_logits(out[:, REMOVED], truth[:, REMOVED], reduction="none"))
    miss = out[:, ERROR] - (truth[:, ERROR] + ERROR_FLOOR_MM).log()
    error = mean(miss.square(), weight * (1 - truth[:, CAVITY] - truth[:, CAVITY + 1]))
    overlaps = dice(log_shares[:, CAVITY].exp(), truth[:, CAVITY]), dice(out[:, REMOVED].sigmoid(), truth[:, REMOVED])
    return torch.stack([classes, removed, error, *overlaps])


def train(heads: tuple[list[Head], list[Head]], options: argparse.Namespace) -> None:
    torch.manual_seed(options.seed)
    network = Network(2 if options.slices else 3)
    if options.start:
        network.start_from(options.start)
    optimiser, history, mix = Muon(network, ("first", "last")), [], torch.tensor([1, 0.5, 0.1, 0.6, 0.25])
    batches = Batches(heads, options.steps, options.slices, options.seed)
    for step, batch in enumerate(torch.utils.data.DataLoader(batches, None, num_workers=1, prefetch_factor=8)):
        with torch.autocast("cpu", torch.bfloat16):
            out = network(batch[..., :CHANNELS])
        parts = losses(*(it.movedim(-1, 1).contiguous().float() for it in (out, batch[..., CHANNELS:])))
        pace = min((step + 1) / 50, 1.0, 1.25 * (1 - step / options.steps))
        optimiser.step(parts @ mix, options.pace * pace)
        history.append(parts.detach().numpy())
        if (step + 1) % 100 == 0:
            print(step + 1, np.mean(history[-100:], axis=0).round(4), flush=True)
            np.savez(options.output, **arrays(network))


def parser() -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("label_maps", "heads", "output"):
        arguments.add_argument(name, type=Path)
    arguments.add_argument("--start", type=Path, help="weights to go on from")
    arguments.add_argument("--slices", action="store_true", help="train the network for 2D images")
    arguments.add_argument("--steps", type=int, default=14_000)
    arguments.add_argument("--pace", type=float, default=0.6, help="share of the full learning rate")
    arguments.add_argument("--seed", type=int, default=0)
    return arguments


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    torch.set_num_threads(1)
    given = parser().parse_args()
    labelled = [LabelledHead(path) for path in sorted(given.label_maps.glob("*.nii.gz"))]
    train((labelled, [RealHead(mask.parent) for mask in sorted(given.heads.glob("*/brain_of_*"))]), given)
