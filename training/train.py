"""Train the networks: `python -m training.train PICTURES RUN`. Run it again to resume.

Small networks learn fastest at first, so the grey one grows: three stages, then five by repeating
stages, then another block in each, on harder faults. The chroma network trains behind it. Every
batch is a function of the seed and the step.
"""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor, nn

from deblur.image.colour import OPPONENT
from training.muon import Muon
from training.network import Unrolled, chroma_network, grey_network, shipped
from training.samples import Batch, Sampler

SEED = 0
SHARDS = 2
CHECKPOINT_EVERY = 100


@dataclass(frozen=True)
class Phase:
    """One stretch of training, with its own checkpoint and schedule of learning rates."""

    name: str
    steps: int
    plateau: float  # the share of the steps before the rate starts to fall
    rate: float
    final_rate: float
    patches: int = 3  # in each shard
    harsh: bool = False  # with the harder faults of cameras


SHALLOW = Phase("shallow", 5000, 0.5, 0.008, 0.005)
GREY = Phase("grey", 6000, 0.15, 0.005, 0.0)
CHROMA = Phase("chroma", 1000, 0.2, 0.008, 0.0)
GROWN = Phase("grown", 13000, 0.3, 0.004, 0.0, patches=4, harsh=True)
GROWN_CHROMA = Phase("grown-chroma", 1000, 0.2, 0.005, 0.0, patches=4, harsh=True)


def _use_one_core() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def _loss(restored: Tensor, sharp: Tensor, batch: Batch) -> Tensor:
    """The mean log error, with a floor so that empty patches do not dominate."""
    error = ((restored - sharp) ** 2 * batch.mask).mean((1, 2, 3))
    return (error + 0.003 * batch.sigma.flatten()).log().mean()


def _as_displayed(image: Tensor, white: Tensor) -> Tensor:
    """Clip at `white`, with a little slope left so that the gradient does not vanish."""
    return image - 0.98 * (image - white).relu()


def grey_loss(network: Unrolled, batch: Batch) -> Tensor:
    restored = network(
        batch.observed,
        batch.transfer,
        batch.mask,
        batch.sigma,
        batch.relative_noise,
        batch.model_error,
    )
    shown = [_as_displayed(image, batch.white) for image in (restored, batch.sharp)]
    return _loss(shown[0], shown[1], batch)


def chroma_loss(network: Unrolled, grey: Unrolled, batch: Batch) -> Tensor:
    """The loss of the two colour differences, guided by the grey network, outside highlights."""
    sharp, observed = (
        torch.einsum("oc,nchw->nohw", torch.tensor(OPPONENT), image)
        for image in (batch.sharp, batch.observed)
    )
    rest = batch.transfer, batch.mask, batch.sigma / 3**0.5, batch.relative_noise, batch.model_error
    with torch.no_grad():
        luma = grey(observed[:, :1], *rest)
    visible = sharp[:, :1] < batch.white
    return _loss(network(observed[:, 1:], *rest, luma) * visible, sharp[:, 1:] * visible, batch)


def _optimisers(network: Unrolled) -> list[torch.optim.Optimizer]:
    """Muon for the hidden convolutions, and Adam, at a `share` of the rate, for the rest."""
    named = list(network.unets.named_parameters())
    hidden = {name for name, weight in named if weight.ndim == 4 and "tail" not in name}
    others = [
        {"params": [weight for name, weight in named if name not in hidden], "share": 0.08},
        {"params": [network.steps], "share": 0.8},
    ]
    matrices = [weight for name, weight in named if name in hidden]
    return [
        *(Muon(matrices[shard::SHARDS], lr=0, decay=0.02) for shard in range(SHARDS)),
        torch.optim.Adam(others, betas=(0.9, 0.99)),
    ]


def train(
    network: Unrolled, phase: Phase, sampler: Sampler, run: Path, grey: Unrolled | None = None
) -> None:
    """Run a phase, or what its checkpoint leaves of it. Given `grey`, train on colour."""
    network.to(memory_format=torch.channels_last)
    weights = list(network.parameters())
    optimisers = _optimisers(network)
    parts = [network, *optimisers]
    checkpoint = run / f"{phase.name}.pt"
    done = 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    def shard(key: tuple[int, int]) -> tuple[Tensor, ...]:
        rng = np.random.default_rng([SEED, *key, *phase.name.encode()])
        batch = sampler.batch(rng, phase.patches, grey is not None, phase.harsh)
        loss = grey_loss(network, batch) if grey is None else chroma_loss(network, grey, batch)
        return loss.detach(), *torch.autograd.grad(loss, weights)

    losses = []
    # A thread a shard scales better than threads inside such small convolutions.
    with ThreadPoolExecutor(SHARDS, initializer=_use_one_core) as pool:
        for step in range(done + 1, phase.steps + 1):
            shards = pool.map(shard, [(step, index) for index in range(SHARDS)])
            loss, *gradients = (sum(column) for column in zip(*shards, strict=True))
            for weight, gradient in zip(weights, gradients, strict=True):
                weight.grad = gradient
            rate = np.interp(step / phase.steps, [phase.plateau, 1], [phase.rate, phase.final_rate])
            if nn.utils.clip_grad_norm_(weights, 2.0).isfinite():
                for optimiser in optimisers:
                    for group in optimiser.param_groups:
                        group["lr"] = float(rate) * min(step / 40, 1) * group.get("share", 1)
                list(pool.map(lambda optimiser: optimiser.step(), optimisers))
            losses.append(float(loss) / SHARDS)
            if step % CHECKPOINT_EVERY == 0 or step == phase.steps:
                torch.save([step, *(part.state_dict() for part in parts)], run / "saving.pt")
                (run / "saving.pt").replace(checkpoint)
                print(phase.name, step, f"{np.mean(losses[-CHECKPOINT_EVERY:]):.4f}", flush=True)


def deepen(network: Unrolled, order: list[int]) -> Unrolled:
    """Replace the stages by copies of those that `order` lists."""
    network.unets = nn.ModuleList(copy.deepcopy(network.unets[at]) for at in order)
    network.steps = nn.Parameter(network.steps.detach()[order])
    return network


def _grow(sampler: Sampler, run: Path) -> tuple[Unrolled, Unrolled]:
    """Run the early phases, and return the grey and the chroma network at their full size."""
    grey = grey_network(stages=3, depth=1)
    chroma = chroma_network()
    train(grey, SHALLOW, sampler, run)
    train(deepen(grey, [0, 1, 1, 2, 2]), GREY, sampler, run)
    train(chroma, CHROMA, sampler, run, grey)
    for unet in grey.unets:
        unet.add_block()
    return grey, chroma


@click.command(help=__doc__)
@click.argument("pictures", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
@click.option("--fine-tune", is_flag=True, help="Start from the shipped weights.")
def main(pictures: Path, run: Path, fine_tune: bool) -> None:
    _use_one_core()
    run.mkdir(parents=True, exist_ok=True)
    sampler = Sampler(pictures, SEED)
    torch.manual_seed(SEED)
    grey, chroma = (shipped("grey"), shipped("chroma")) if fine_tune else _grow(sampler, run)
    train(grey, GROWN, sampler, run)
    train(chroma, GROWN_CHROMA, sampler, run, grey)


if __name__ == "__main__":
    main()
