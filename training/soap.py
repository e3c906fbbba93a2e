"""SOAP (Vyas and others, 2024, arXiv:2409.11321): Adam in the eigenvectors of the gradients.

A convolution's weights have three axes here: outputs, inputs and taps. Each gets the covariance of
the gradients along it, and Adam runs in the basis that makes all three diagonal.
"""

from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_SQUARES_MEMORY = 0.99
_COVARIANCE_MEMORY = 0.99
_STEPS_A_BASIS = 25


def _rotated(tensor: Tensor, bases: list[Tensor]) -> Tensor:
    """`tensor` in the coordinates of each axis's basis."""
    for basis in bases:
        tensor = torch.tensordot(tensor, basis, ([0], [0]))
    return tensor


def _covariances(gradient: Tensor) -> list[Tensor]:
    unfolded = (gradient.movedim(axis, 0).flatten(1) for axis in range(gradient.ndim))
    return [matrix @ matrix.T for matrix in unfolded]


def _renew_bases(state: dict[str, Any]) -> None:
    """One step of orthogonal iteration, which keeps each vector near the one that it replaces."""
    for axis, (covariance, basis) in enumerate(
        zip(state["covariances"], state["bases"], strict=True)
    ):
        product = covariance @ basis + 1e-6 * covariance.diagonal().mean() * basis
        order = (basis * product).sum(0).argsort(descending=True)
        state["bases"][axis] = torch.linalg.qr(product[:, order]).Q
        state["squares"] = state["squares"].index_select(axis, order)


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    """Adam's step in the present bases, which then learn from this gradient."""
    state["count"] = count = state["count"] + 1
    bases = state["bases"]
    state["momentum"].lerp_(gradient, 1 - _MOMENTUM)
    state["squares"].lerp_(_rotated(gradient, bases) ** 2, 1 - _SQUARES_MEMORY)
    mean = _rotated(state["momentum"], bases) / (1 - _MOMENTUM**count)
    size = (state["squares"] / (1 - _SQUARES_MEMORY**count)).sqrt()
    direction = _rotated(mean / (size + 1e-12), [basis.T for basis in bases])
    for covariance, latest in zip(state["covariances"], _covariances(gradient), strict=True):
        covariance.lerp_(latest, 1 - _COVARIANCE_MEMORY)
    if count % _STEPS_A_BASIS == 0:
        _renew_bases(state)
    return direction


class Soap(torch.optim.Optimizer):
    """For convolutions' weights. A group's `decay` is decoupled weight decay."""

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        super().__init__(groups, {"lr": 0.0, "decay": 0.0})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                gradient = weight.grad.flatten(2)
                if state := self.state[weight]:
                    weight.mul_(1 - group["lr"] * group["decay"])
                    weight.sub_(_direction(state, gradient).view(weight.shape), alpha=group["lr"])
                    continue
                # The first gradient only sets the bases.
                state["covariances"] = [each / 100 for each in _covariances(gradient)]
                state["bases"] = [torch.linalg.eigh(each)[1] for each in state["covariances"]]
                state["momentum"] = torch.zeros_like(gradient)
                state["squares"] = torch.zeros_like(gradient)
                state["count"] = 0
