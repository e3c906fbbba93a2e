"""The shipped solver computes what `training/network.py` does.

PyTorch is too large for every test run, so its result is on record, with a digest of the code that
gave it. After a change to that code or to the weights, `python tests/test_training.py` records it
again. The tests that need PyTorch itself skip without the `train` extra.
"""

import hashlib
import json
import sys

import numpy as np
import pytest
from support import LOPSIDED, ROOT, convolve, scene

from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.image.colour import OPPONENT
from deblur.priors.network import denoiser, layers
from deblur.priors.network.data_step import DataStep, data_steps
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

    network = shipped()
    for module in network.modules():
        module.padding_mode = "circular"
    planes = torch.tensor(np.einsum("oc,chw->ohw", OPPONENT, observed)[None], dtype=torch.float32)
    transfer = torch.tensor(fourier.transfer(LOPSIDED, observed.shape[1:]))[None, None]
    ones = torch.ones_like(planes[:, :1])
    sigma, model_error, black = torch.tensor([SIGMA / 3**0.5, MODEL_ERROR, BLACK])
    known = transfer, ones, sigma, ones, model_error, black
    with torch.no_grad():
        _, colour = network(planes, *known)
    return colour[0].numpy()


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


def test_the_shipped_weights_load_for_training_and_export_as_they_were(torch, tmp_path):
    from training.export import export_prior
    from training.network import shipped

    export_prior(shipped(), tmp_path)
    for stage in range(len(data_steps())):
        again, before = (np.load(at / f"prior{stage}.npz") for at in (tmp_path, layers.WEIGHTS))
        np.testing.assert_equal(dict(again), dict(before))
    written = json.loads((tmp_path / "steps.json").read_text())
    for stage, steps in zip(written, data_steps(), strict=True):
        np.testing.assert_allclose([DataStep(**step) for step in stage], steps, rtol=1e-5)


@pytest.fixture
def batch(torch, monkeypatch):
    from training.samples import Sampler

    monkeypatch.setattr("training.samples.DRAWN_SHARE", 1)
    return Sampler([], seed=0, copies=1).batch(np.random.default_rng(0), 3)


def test_each_patchs_gradient_is_limited_by_itself(torch, monkeypatch, batch):
    from training import train
    from training.network import shipped

    network = shipped()

    def flat(parts):
        return torch.cat([part.flatten() for part in parts])

    mean = flat(torch.autograd.grad(train.losses(network, batch).sum(), [*network.parameters()]))
    monkeypatch.setattr(train, "_LONGEST_GRADIENT", 1e6)
    unlimited = 1e6 * flat(train.gradient(network, batch)) / 3
    assert (unlimited - mean).norm() < 0.01 * mean.norm()
    monkeypatch.setattr(train, "_LONGEST_GRADIENT", 1e-6)
    # Three unit vectors, which are nearly orthogonal in so many dimensions.
    assert flat(train.gradient(network, batch)).norm() == pytest.approx(3**0.5, rel=0.25)


def test_a_patch_has_no_step_where_it_wraps_round(torch):
    from training.samples import _CROP, _periodic

    ramp = np.add.outer(np.arange(_CROP), np.arange(_CROP))[None].astype(np.float32)
    patch = _periodic(ramp.copy(), np.random.default_rng(0))
    np.testing.assert_array_equal(patch[:, 8:, 8:], ramp[:, 8:80, 8:80])
    for axis in (1, 2):
        assert np.abs(patch - np.roll(patch, 1, axis)).max() <= 40  # a plain crop's step is 79


def test_soap_fits_correlated_inputs_far_sooner_than_adam(torch):
    from training.soap import Soap

    torch.manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(8, 8)).Q * torch.logspace(0, -2, 8)
    inputs = torch.einsum("oc,nchw->nohw", mixing, torch.randn(4, 8, 12, 12))
    truth = 0.3 * torch.randn(4, 8, 3, 3)

    def error(optimiser_of):
        weight = torch.zeros_like(truth, requires_grad=True)
        optimiser = optimiser_of([{"params": [weight], "lr": 0.02}])
        for _ in range(200):
            optimiser.zero_grad()
            torch.conv2d(inputs, weight - truth).square().mean().backward()
            optimiser.step()
        return (weight - truth).norm() / truth.norm()

    assert error(Soap) < error(torch.optim.Adam) / 2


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
