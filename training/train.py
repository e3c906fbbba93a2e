"""Train the prior: `python -m training.train PICTURES RUN`. Run it again to resume.

The grey stages and the colour stages behind them learn together, from the same colour patches.
Every batch is a function of the seed and the step alone.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor, nn

from deblur.image.colour import OPPONENT
from training import fitting
from training.network import Unrolled, shipped
from training.samples import Batch, Sampler
from training.soap import Soap

CHECKPOINT = "prior.pt"
RATE = 0.0008
SHARDS = 2
PATCHES = 16  # in each shard
CHECKPOINT_EVERY = 100
VALIDATE_EVERY = 1000
VALIDATION_BATCHES = 16  # of 8 patches, for each of the two kinds
_LONGEST_GRADIENT = 8.0  # of one patch; about a fifth of them reach it


def _as_displayed(image: Tensor, batch: Batch) -> Tensor:
    """Clipped at white, but for a slope that keeps the gradient, and under the patch's tone curve.

    The curve makes a dark outline beside a light cost as much as it shows.
    """
    clipped = image - 0.98 * (image - batch.white).relu()
    return clipped * torch.lerp(torch.ones(()), (0.4 / (clipped.abs() + 0.01)).sqrt(), batch.curve)


def _log_error(image: Tensor, sharp: Tensor, batch: Batch) -> Tensor:
    """The mean log of each patch's squared error, with a floor so that empty ones do not rule."""
    error = _as_displayed(image, batch) - _as_displayed(sharp, batch)
    squares = (error**2 * batch.scored).mean((1, 2, 3))
    return (squares + 0.012 * batch.sigma.flatten()).log().mean()


def _mixed(matrix: np.ndarray, image: Tensor) -> Tensor:
    return torch.einsum("oc,nchw->nohw", torch.tensor(matrix), image)


def losses(network: nn.Module, batch: Batch) -> Tensor:
    """The loss of the grey stages' result, and that of the colour stages'."""
    grey, opponent = network(_mixed(OPPONENT, batch.observed), *batch.known)
    colours = _mixed(np.linalg.inv(OPPONENT), opponent)
    pairs = (grey, batch.sharp.mean(1, keepdim=True)), (colours, batch.sharp)
    return torch.stack([_log_error(image, sharp, batch) for image, sharp in pairs])


def gradient(network: nn.Module, batch: Batch) -> list[Tensor]:
    """The gradient, summed over the patches in units of the longest one allowed.

    With no limit, a twentieth of the patches would make most of the variance, and drown the rest.
    """
    weights = list(network.parameters())
    total = [torch.zeros_like(weight) for weight in weights]
    for at in range(len(batch.sharp)):
        patch = Batch(*(field[at : at + 1] for field in batch))
        own = torch.autograd.grad(losses(network, patch).sum(), weights)
        share = 1 / nn.utils.get_total_norm(own).clip(_LONGEST_GRADIENT)
        for summed, part in zip(total, own, strict=True):
            summed += share * part
    return total


def _optimisers(named: dict[str, Tensor]) -> list[torch.optim.Optimizer]:
    """SOAP for the convolutions, slower on each stage's last one, and Adam for the rest."""
    convolutions = [name for name in named if named[name].ndim == 4]
    hidden = [named[name] for name in convolutions if "tail" not in name]
    tails = [named[name] for name in convolutions if "tail" in name]
    biases = [named[name] for name in named if name.endswith("bias")]
    constants = [named[name] for name in named if name.endswith("steps")]
    return [
        Soap([{"params": hidden, "decay": 0.05}, {"params": tails, "share": 0.3}]),
        torch.optim.Adam(
            [{"params": biases}, {"params": constants, "share": 2.5}], betas=(0.9, 0.99)
        ),
    ]


@torch.no_grad()
def validation(network: nn.Module, sampler: Sampler) -> str:
    """The losses as PSNRs, on the same unseen patches each time."""
    parts = []
    for kind, camera_share in (("ideal", 0), ("camera", 1)):
        rng = np.random.default_rng(1)
        batches = (sampler.batch(rng, 8, camera_share) for _ in range(VALIDATION_BATCHES))
        mean = torch.stack([losses(network, batch) for batch in batches]).mean(0)
        grey, colour = (-10 / np.log(10) * mean).tolist()
        parts.append(f"{kind}: grey {grey:.3f}, colour {colour:.3f} dB")
    return "; ".join(parts)


def averaged_network(run: Path) -> Unrolled:
    """The prior in a run's checkpoint, with its averaged weights."""
    learner = fitting.Learner(Unrolled(), RATE, _optimisers)
    if not fitting.resume(run / CHECKPOINT, [learner]):
        raise SystemExit(f"{run} holds no checkpoint")
    return learner.average


@click.command(help=__doc__)
@click.argument("pictures", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", default=5000, show_default=True, help="In all, those done included.")
@click.option("--threads", default=SHARDS, type=click.IntRange(1, SHARDS), show_default=True)
@click.option("--seed", default=1, show_default=True, help="Give each further run its own.")
@click.option("--from-scratch", is_flag=True, help="Do not start from the shipped weights.")
def main(
    pictures: Path, run: Path, steps: int, threads: int, seed: int, from_scratch: bool
) -> None:
    fitting.use_one_core()
    torch.manual_seed(0)
    run.mkdir(parents=True, exist_ok=True)
    seen, unseen = fitting.split_pictures(pictures)
    sampler = Sampler(seen, seed, copies=40)
    held_out = Sampler(unseen, seed=1, copies=1)
    learner = fitting.Learner(Unrolled() if from_scratch else shipped(), RATE, _optimisers)
    done = fitting.resume(run / CHECKPOINT, [learner])

    def shard(step: int, index: int) -> list[Tensor]:
        rng = np.random.default_rng((seed, step, index))
        return gradient(learner.network, sampler.batch(rng, PATCHES))

    # A thread a shard scales better than threads inside such small convolutions.
    with ThreadPoolExecutor(threads, initializer=fitting.use_one_core) as pool:
        for step in range(done, steps + 1):
            if step > done:
                shards = pool.map(shard, [step] * SHARDS, range(SHARDS))
                learner.update([sum(each) for each in zip(*shards, strict=True)], step, steps)
            if step % CHECKPOINT_EVERY == 0 or step == steps:
                fitting.save(run / CHECKPOINT, step, [learner])
            if step % VALIDATE_EVERY == 0 or step == steps:
                click.echo(f"step {step}: {validation(learner.average, held_out)}")


if __name__ == "__main__":
    main()
