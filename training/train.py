"""Train the prior: `python -m training.train PICTURES RUN`. Run it again to resume.

The grey network and the chroma network behind it learn from the same colour patches. Every batch is
a function of the seed and the step alone.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import torch
from torch import Tensor, nn

from deblur.image.colour import OPPONENT
from training import fitting
from training.network import shipped, untrained
from training.samples import Batch, Sampler

CHECKPOINT = "prior.pt"
RATES = {"grey": 0.002, "chroma": 0.003}
SHARDS = 2
PATCHES = 8  # in each shard
CHECKPOINT_EVERY = 100
VALIDATE_EVERY = 2000
VALIDATION_BATCHES = 16  # of 8 patches, for each of the two kinds
_LONGEST_GRADIENT = 6.0  # of one patch; about a sixth of them reach it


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


def losses(networks: Sequence[nn.Module], batch: Batch) -> list[Tensor]:
    """The loss of the grey image, and that of the colour image, which trains the chroma network."""
    observed = _mixed(OPPONENT, batch.observed)
    grey = networks[0](observed[:, :1], *batch.known)
    chroma = networks[1](observed[:, 1:], *batch.known, grey.detach())
    colours = _mixed(np.linalg.inv(OPPONENT), torch.cat([grey.detach(), chroma], 1))
    pairs = (grey, batch.sharp.mean(1, keepdim=True)), (colours, batch.sharp)
    return [_log_error(image, sharp, batch) for image, sharp in pairs]


def gradients(networks: Sequence[nn.Module], batch: Batch) -> list[list[Tensor]]:
    """Each network's gradient, summed over the patches in units of the longest one allowed.

    With no limit, a twentieth of the patches would make most of the variance, and drown the rest.
    """
    weights = [list(network.parameters()) for network in networks]
    totals = [[torch.zeros_like(weight) for weight in own] for own in weights]
    for at in range(len(batch.sharp)):
        patch = Batch(*(field[at : at + 1] for field in batch))
        for loss, own, total in zip(losses(networks, patch), weights, totals, strict=True):
            gradient = torch.autograd.grad(loss, own)
            share = 1 / nn.utils.get_total_norm(gradient).clip(_LONGEST_GRADIENT)
            for summed, part in zip(total, gradient, strict=True):
                summed += share * part
    return totals


@torch.no_grad()
def validation(networks: Sequence[nn.Module], sampler: Sampler) -> str:
    """The losses as PSNRs, on the same unseen patches each time."""
    parts = []
    for kind, camera_share in (("ideal", 0), ("camera", 1)):
        rng = np.random.default_rng(1)
        batches = (sampler.batch(rng, 8, camera_share) for _ in range(VALIDATION_BATCHES))
        mean = torch.tensor([losses(networks, batch) for batch in batches]).mean(0)
        grey, colour = (-10 / np.log(10) * mean).tolist()
        parts.append(f"{kind}: grey {grey:.3f}, colour {colour:.3f} dB")
    return "; ".join(parts)


def averaged_networks(run: Path) -> dict[str, nn.Module]:
    """The networks of a run's checkpoint, with their averaged weights."""
    learners = {name: fitting.Learner(untrained(name), 0) for name in RATES}
    if not fitting.resume(run / CHECKPOINT, list(learners.values())):
        raise SystemExit(f"{run} holds no checkpoint")
    return {name: learner.average for name, learner in learners.items()}


@click.command(help=__doc__)
@click.argument("pictures", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("run", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", default=11000, show_default=True, help="In all, those done included.")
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
    sampler = Sampler(seen, seed, copies=20)
    held_out = Sampler(unseen, seed=1, copies=1)
    start = untrained if from_scratch else shipped
    learners = [fitting.Learner(start(name), rate) for name, rate in RATES.items()]
    networks = [learner.network for learner in learners]
    done = fitting.resume(run / CHECKPOINT, learners)

    def shard(step: int, index: int) -> list[list[Tensor]]:
        rng = np.random.default_rng((seed, step, index))
        return gradients(networks, sampler.batch(rng, PATCHES))

    # A thread a shard scales better than threads inside such small convolutions.
    with ThreadPoolExecutor(threads, initializer=fitting.use_one_core) as pool:
        for step in range(done, steps + 1):
            if step > done:
                shards = pool.map(shard, [step] * SHARDS, range(SHARDS))
                for learner, *parts in zip(learners, *shards, strict=True):
                    learner.update([sum(each) for each in zip(*parts, strict=True)], step, steps)
            if step % CHECKPOINT_EVERY == 0 or step == steps:
                fitting.save(run / CHECKPOINT, step, learners)
            if step % VALIDATE_EVERY == 0 or step == steps:
                averages = [learner.average for learner in learners]
                click.echo(f"step {step}: {validation(averages, held_out)}")


if __name__ == "__main__":
    main()
