"""The shipped solver computes what `training/network.py` does.

PyTorch is too large for every test run, so its result is on record, with a digest of the code that
gave it. After a change to that code or to the weights, `python tests/test_training.py` records it
again. The tests that need PyTorch itself skip without the `train` extra.
"""

import hashlib
import sys

import numpy as np
import pytest
from support import LOPSIDED, ROOT, convolve, scene

from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.image.colour import OPPONENT
from deblur.priors.network import denoiser, layers
from deblur.solvers.learned import TRAINED_GRADIENT_SCALE, learned
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

RECORD = ROOT / "tests" / "trained.npz"
SIGMA = 0.02
MODEL_ERROR = 0.5
BLACK = -0.3


def digest():
    return hashlib.sha256((ROOT / "training" / "network.py").read_text().encode()).hexdigest()


def restored_by_pytorch(observed):
    """Grey and the two colour differences of a periodic RGB picture, by the shipped weights."""
    import torch

    from training.network import shipped

    grey, chroma = shipped("grey"), shipped("chroma")
    for module in [*grey.modules(), *chroma.modules()]:
        module.padding_mode = "circular"
    planes = torch.tensor(np.einsum("oc,chw->ohw", OPPONENT, observed)[None], dtype=torch.float32)
    transfer = torch.tensor(fourier.transfer(LOPSIDED, observed.shape[1:]))
    ones = torch.ones_like(planes[:, :1])
    sigma, model_error, black = torch.tensor([SIGMA / 3**0.5, MODEL_ERROR, BLACK])
    known = transfer, ones, sigma, ones, model_error, black
    with torch.no_grad():
        luma = grey(planes[:, :1], *known)
        return torch.cat([luma, chroma(planes[:, 1:], *known, luma)], 1)[0].numpy()


def test_the_record_is_of_todays_training_code():
    assert np.load(RECORD)["digest"] == digest(), "run `python tests/test_training.py`"


@pytest.mark.parametrize(("backend", "unit"), [("native", 1), ("numpy", 1), ("native", 4)])
def test_the_solver_computes_what_was_trained(monkeypatch, backend, unit):
    monkeypatch.setenv("DEBLUR_BACKEND", backend)
    # The features that pass from stage to stage see farther than one stage does.
    monkeypatch.setattr(denoiser, "_RECEPTIVE_RADIUS", 96)
    record = np.load(RECORD)
    observed = unit * record["observed"]
    conditions = Statistics(
        Noise(unit * SIGMA, model_error=MODEL_ERROR),
        gradient_scale=unit * TRAINED_GRADIENT_SCALE,
        black=unit * BLACK,
    )
    *_, ours = learned(
        Problem.of(observed, np.ones_like(observed[:1]), LOPSIDED, "periodic", conditions), 1.0
    )
    opponent = np.einsum("oc,chw->ohw", OPPONENT, ours.image / unit)
    np.testing.assert_allclose(opponent, record["restored"], atol=2e-5)


@pytest.fixture
def torch(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return pytest.importorskip("torch")


def test_the_record_is_pytorchs_result(torch):
    record = np.load(RECORD)
    restored = restored_by_pytorch(record["observed"])
    np.testing.assert_allclose(restored, record["restored"], atol=1e-5)


@pytest.mark.parametrize("name", ["grey", "chroma"])
def test_the_shipped_weights_load_for_training_and_export_as_they_were(torch, tmp_path, name):
    from training.export import export
    from training.network import shipped

    for stage, unet in enumerate(shipped(name).unets):
        export(unet, tmp_path / "again.npz")
        again, before = (
            np.load(tmp_path / "again.npz"),
            np.load(layers.WEIGHTS / f"{name}{stage}.npz"),
        )
        np.testing.assert_equal(dict(again), dict(before))


def test_each_patchs_gradient_is_limited_by_itself(torch, monkeypatch):
    from training import train
    from training.network import shipped
    from training.samples import Sampler

    monkeypatch.setattr("training.samples.DRAWN_SHARE", 1)
    batch = Sampler([], seed=0, copies=1).batch(np.random.default_rng(0), 3)
    networks = [shipped(name) for name in train.RATES]

    def flat(parts):
        return torch.cat([part.flatten() for part in parts])

    mean = flat(torch.autograd.grad(train.losses(networks, batch)[0], [*networks[0].parameters()]))
    monkeypatch.setattr(train, "_LONGEST_GRADIENT", 1e6)
    unlimited = 1e6 * flat(train.gradients(networks, batch)[0]) / 3
    assert (unlimited - mean).norm() < 0.01 * mean.norm()
    monkeypatch.setattr(train, "_LONGEST_GRADIENT", 1e-6)
    # Three unit vectors, which are nearly orthogonal in so many dimensions.
    assert flat(train.gradients(networks, batch)[0]).norm() == pytest.approx(3**0.5, rel=0.25)


def test_another_network_runs_from_its_file_alone(torch, tmp_path):
    from training.export import export
    from training.network import Residual

    nn = torch.nn
    torch.manual_seed(0)
    network = nn.Sequential(
        *(nn.Conv2d(3, 16, 5, padding=2, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.MaxPool2d(2), Residual(16), nn.Conv2d(16, 5, 3, padding=1), Residual(5)),
        *(nn.Conv2d(5, 32, 3, 2, 1), nn.ReLU(), nn.AvgPool2d(2), Residual(32)),
        *(nn.Conv2d(32, 36, 1), nn.PixelShuffle(3), nn.Conv2d(4, 8, 3)),
    )
    planes = torch.randn(1, 3, 45, 38)
    network(3 * planes + 1)  # so that the batch norm has statistics
    for each in (network, nn.Sequential(network, nn.AdaptiveAvgPool2d(1), nn.Conv2d(8, 2, 1))):
        export(each, tmp_path / "net.npz")
        ours = layers.Runner().run(layers.read(tmp_path / "net.npz"), planes[0].numpy())
        np.testing.assert_allclose(ours, each.eval()(planes).detach()[0], atol=1e-5)


def test_a_layer_that_the_runner_lacks_is_refused(torch, tmp_path):
    from training.export import export

    nn = torch.nn
    for layer in (nn.Tanh(), nn.Conv2d(8, 8, 3, dilation=2), nn.MaxPool2d(3, 2)):
        with pytest.raises(ValueError, match="no layer for"):
            export(nn.Sequential(nn.Conv2d(1, 8, 3), layer), tmp_path / "net.npz")


if __name__ == "__main__":
    sys.path.append(str(ROOT))
    sharp = np.moveaxis(scene((48, 56), 3), -1, 0)
    blurred = np.stack([convolve(plane, LOPSIDED, "wrap") for plane in sharp])
    noisy = (blurred + np.random.default_rng(0).normal(0, SIGMA, blurred.shape)).astype(np.float32)
    # Training starts from the mean, and the solver from 0.
    noisy -= noisy.mean((1, 2), keepdims=True)
    np.savez(RECORD, observed=noisy, restored=restored_by_pytorch(noisy), digest=digest())
