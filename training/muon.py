"""Muon (Jordan and others, 2024): momentum whose update is made nearly orthogonal."""

from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Five Newton-Schulz steps on a stack of matrices."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = matrices @ matrices.mT
        mix = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, mix, matrices, beta=3.4445)
    return matrices


class Muon(torch.optim.Optimizer):
    """Weights of one shape are orthogonalised as one stack. `decay` is decoupled weight decay."""

    def __init__(self, weights: Iterable[Tensor], lr: float, decay: float) -> None:
        by_shape = defaultdict(list)
        for weight in weights:
            by_shape[weight.shape].append(weight)
        groups = [{"params": group} for group in by_shape.values()]
        super().__init__(groups, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            weights = group["params"]
            gradients = torch.stack([weight.grad.flatten(1) for weight in weights])
            momentum = self.state[weights[0]].setdefault("momentum", torch.zeros_like(gradients))
            momentum.lerp_(gradients, 0.05)
            updates = _orthogonalise(gradients.lerp_(momentum, 0.95))
            for weight, update in zip(weights, updates, strict=True):
                weight.mul_(1 - group["lr"] * group["decay"])
                weight.sub_(update.reshape(weight.shape), alpha=group["lr"])
