"""Train anatomy/network.py: `python train_network.py LABEL_MAPS OUTPUT.npz [STEPS]`. Needs torch.

LABEL_MAPS is data/training_label_maps of github.com/BBillot/SynthSeg (Apache 2.0). No scan is used.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from muon import Muon, arrays
from synthetic_heads import Studio, shares_of
from torch import nn
from torch.nn import functional

WIDTHS = (16, 32, 48, 64)
CUBE, BATCH, STEPS = 80, 2, 3500


class Network(nn.ModuleDict):
    def __init__(self):
        layers = {"first": nn.Conv3d(8, WIDTHS[0], 3, padding=1), "last": nn.Conv3d(WIDTHS[0], 9, 1)}
        layers["middle"] = nn.Conv3d(WIDTHS[-1], WIDTHS[-1], 3, padding=1)
        for level, (fine, coarse) in enumerate(pairwise(WIDTHS)):
            layers[f"down{level}"], layers[f"up{level}"] = nn.Conv3d(fine, coarse, 2, 2), nn.Conv3d(coarse, fine, 1)
            layers[f"encode{level}"] = nn.Conv3d(coarse, coarse, 3, padding=1)
            layers[f"decode{level}"] = nn.Conv3d(fine, fine, 3, padding=1)
        super().__init__(layers)
        for name, layer in layers.items():
            nn.init.kaiming_normal_(layer.weight, nonlinearity="linear" if name[:2] in ("up", "la") else "relu")
            nn.init.zeros_(layer.bias)

    def forward(self, volume):
        features = [self["first"](folded(volume)).relu()]
        for level in range(3):
            features.append(self[f"encode{level}"](self[f"down{level}"](features[-1]).relu()).relu())
        current = self["middle"](features.pop()).relu()
        for level in (2, 1, 0):
            coarser = functional.interpolate(self[f"up{level}"](current), scale_factor=2)
            current = self[f"decode{level}"](features.pop() + coarser).relu()
        return self["last"](current)


def folded(volume):
    depth, height, width = (count // 2 for count in volume.shape[1:])
    cells = volume.reshape(-1, depth, 2, height, 2, width, 2).permute(0, 1, 3, 5, 2, 4, 6)
    return cells.reshape(-1, depth, height, width, 8).permute(0, 4, 1, 2, 3)


def train(heads, output, steps):
    torch.manual_seed(0)
    network, studio = Network().to(memory_format=torch.channels_last_3d), Studio(heads, CUBE, 0)
    optimiser, losses = Muon(network, ("last",)), []
    for step in range(steps):
        pace = min((step + 1) / 50, 1.0, 1.25 * (1 - step / steps))
        drawn = zip(*(studio.scan() for _ in range(BATCH)), strict=True)
        scan, brain, ventricle = (torch.from_numpy(np.stack(arrays)).float() for arrays in drawn)
        out = network(scan)
        loss = functional.binary_cross_entropy_with_logits(out[:, :8], folded(brain))
        loss = loss + 3 * functional.binary_cross_entropy_with_logits(out[:, 8], folded(ventricle).mean(1))
        optimiser.step(loss, pace)
        losses.append(loss.item())
        if (step + 1) % 100 == 0:
            print(step + 1, f"{np.mean(losses[-100:]):.4f}", flush=True)
            np.savez(output, **arrays(network))


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    maps = [shares_of(path) for path in sorted(Path(sys.argv[1]).glob("*.nii.gz"))]
    train(maps, sys.argv[2], int(sys.argv[3]) if len(sys.argv) > 3 else STEPS)
