"""The optimiser of both networks, and the layout in which the product reads their weights."""

import numpy as np
import torch
from torch import nn

RATE = 0.012


class Muon:
    """Orthogonalised momentum for the inner layers; Adam for those named `plain`, and for the biases."""

    def __init__(self, network: nn.ModuleDict, plain: tuple[str, ...]) -> None:
        self._network = network
        self._inner = [layer.weight for name, layer in network.items() if name not in plain]
        others = [*(network[name].weight for name in plain), *(layer.bias for layer in network.values())]
        self._adam = torch.optim.Adam(others, betas=(0.9, 0.99))
        self._momenta = [torch.zeros_like(weight) for weight in self._inner]

    def step(self, loss: torch.Tensor, pace: float) -> None:
        """`pace` is the share of the full learning rate."""
        self._network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        self._adam.param_groups[0]["lr"] = 0.003 * pace
        self._adam.step()
        with torch.no_grad():
            for weight, momentum in zip(self._inner, self._momenta, strict=True):
                momentum.lerp_(weight.grad, 0.07)
                update = orthogonal(momentum.lerp(weight.grad, 0.07).reshape(len(weight), -1)).reshape(weight.shape)
                weight.mul_(1 - 0.02 * RATE * pace).sub_(update, alpha=RATE * pace)


def orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """The nearest matrix with equal singular values, roughly, by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return orthogonal(matrix.T).T
    out = (matrix / (matrix.norm() + 1e-9)).bfloat16()
    for _ in range(5):
        gram = out @ out.T
        out = 3.4445 * out + (2.0315 * gram @ gram - 4.775 * gram) @ out
    return out.float()


def arrays(network: nn.ModuleDict) -> dict[str, np.ndarray]:
    """With the kernel's offsets first and the output's channel last."""
    out = {}
    for name, layer in network.items():
        weight = layer.weight.detach()
        out[name] = weight.permute(*range(2, weight.ndim), 1, 0).flatten(0, -2).half().numpy()
        out[f"{name}_bias"] = layer.bias.detach().half().numpy()
    return out
