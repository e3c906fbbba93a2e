"""Training differentiates the shipped solver, and exports what that solver reads.

`trained.npz` holds a result of the shipped weights, from the separate PyTorch solver that trained
them. It goes when they are replaced.
"""

import json
import re
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from click.testing import CliRunner
from devices import strictly
from PIL import Image
from skimage import data
from support import LOPSIDED, ROOT, observe, scene

from deblur.backend.namespace import to_host
from deblur.fidelity.noise import Noise
from deblur.image.colour import OPPONENT
from deblur.priors.network import runner
from deblur.priors.network.data_step import DataStep, data_steps
from deblur.priors.network.denoiser import Model
from deblur.solvers.learned import TRAINED_GRADIENT_SCALE, learned
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

NAMES = sorted({re.sub(r"\d*\.npz", "", file.name) for file in runner.WEIGHTS.glob("*.npz")})


@pytest.fixture(scope="module")
def photographs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    Image.fromarray(data.chelsea()).save(folder / "a.jpg", quality=95)
    Image.fromarray(data.astronaut()).save(folder / "b.png")
    return folder


@pytest.fixture(scope="module")
def pictures(photographs):
    from training.pictures import Pictures

    return Pictures(sorted(photographs.iterdir()), 0, "cpu")


@pytest.fixture
def train(torch, monkeypatch, photographs, tmp_path):
    """Run the command into a folder, and return the validation loss at each step that has one."""
    from training.__main__ import main

    monkeypatch.setattr("training.trainer.VALIDATION_BATCHES", 1)

    def call(name, out, options):
        arguments = [name, str(photographs), str(tmp_path / out), "--device", "cpu"]
        result = CliRunner().invoke(main, arguments + options.split(), catch_exceptions=False)
        assert "skipped" not in result.stdout
        found = re.findall(r"step (\d+),.* loss (\S+)", result.stdout)
        return {int(step): float(loss) for step, loss in found}

    return call


def task_of(name):
    return import_module(f"training.tasks.{name}").TASK


def shipped(name):
    return task_of(name).network().shipped(name)


def recorded_problem(unit=1):
    observed = unit * np.load(ROOT / "tests" / "trained.npz")["observed"]
    statistics = Statistics(
        Noise(unit * 0.02, model_error=0.5),
        gradient_scale=unit * TRAINED_GRADIENT_SCALE,
        black=unit * -0.3,
    )
    return Problem.of(observed, np.ones_like(observed[:1]), LOPSIDED, "periodic", statistics)


def assert_as_recorded(problem, model, unit=1):
    # The features that pass from stage to stage see farther than one stage does.
    *_, ours = learned(problem, 1.0, model._replace(context=96))
    opponent = np.einsum("oc,chw->ohw", OPPONENT, to_host(ours.image) / unit)
    expected = np.load(ROOT / "tests" / "trained.npz")["restored"]
    np.testing.assert_allclose(opponent, expected, atol=2e-5)


@pytest.mark.parametrize(("backend", "unit"), [("native", 1), ("numpy", 1), ("native", 4)])
def test_the_solver_computes_what_was_trained(monkeypatch, backend, unit):
    monkeypatch.setenv("DEBLUR_BACKEND", backend)
    assert_as_recorded(recorded_problem(unit), Model.shipped(), unit)


def test_the_trainers_parameters_give_that_result_too(torch):
    with torch.no_grad():
        assert_as_recorded(recorded_problem().on("cpu"), shipped("prior").model())


def test_the_shipped_weights_load_for_training_and_export_as_they_were(torch, tmp_path):
    shipped("prior").save(tmp_path / "prior")
    for stage in range(len(data_steps())):
        again, before = (np.load(at / f"prior{stage}.npz") for at in (tmp_path, runner.WEIGHTS))
        np.testing.assert_equal(dict(again), dict(before))
    written = json.loads((tmp_path / "steps.json").read_text())
    for stage, steps in zip(written, data_steps(), strict=True):
        np.testing.assert_allclose([DataStep(**step) for step in stage], steps, rtol=1e-5)


def test_a_batchs_gradient_is_that_of_the_shipped_solver(torch):
    """Against the native solver's finite differences, with a border and a hole to solve for."""
    from training.tasks import prior

    observed, truth = (np.float32(x - 0.5).transpose(2, 0, 1) for x in observe(scene((50, 52), 3)))
    weights = np.pad(np.ones((1, 42, 48), np.float32), [(0, 0), (3, 3), (0, 0)])
    weights[:, 20:26, 20:30] = 0
    noise = Noise(3**0.5 * 0.006, model_error=0.2)
    statistics = Statistics(noise, gradient_scale=TRAINED_GRADIENT_SCALE, black=-0.5)
    problem = Problem.of(observed, weights, LOPSIDED, "periodic", statistics)
    own = observed, weights, LOPSIDED, [0.006, 0.2, -0.5]
    other = truth, 1 + 0 * weights, LOPSIDED[::-1], [0.03, 0, -1]
    batch = (torch.tensor(np.float32(pair)) for pair in zip(own, other, strict=True))
    stages = shipped("prior")
    _, images = torch.vmap(prior.restore, (None, 0, 0, 0, 0))(stages.model(), *batch)
    error = ((images[0] - torch.tensor(truth)) ** 2).sum()
    by_steps, by_bias = torch.autograd.grad(
        error, [stages.log_steps[0], stages.unets[0].biases[-1]]
    )

    def native_error(log_weight, bias):
        steps = data_steps()
        weight = steps[0][0].gradient_weight * float(np.exp(log_weight))
        steps = [[steps[0][0]._replace(gradient_weight=weight)], *steps[1:]]

        def network(stage):
            shift = np.float32(bias if stage == 0 else 0)
            own = runner.load(f"prior{stage}")
            return [x._replace(bias=x.bias + shift) if x.name == "tail" else x for x in own]

        *_, state = learned(problem, 1.0, Model(steps, network, context=0))
        return np.square(state.image - truth).sum(dtype=float)

    slope = (native_error(0.02, 0) - native_error(-0.02, 0)) / 0.04
    assert by_steps[0, 1].item() == pytest.approx(slope, rel=0.05)
    slope = (native_error(0, 0.02) - native_error(0, -0.02)) / 0.04
    assert by_bias.sum().item() == pytest.approx(slope, rel=0.05)


@pytest.mark.parametrize("name", NAMES)
def test_each_network_trains_from_scratch_and_exports_the_shipped_layers(train, tmp_path, name):
    losses = train(name, "out", "--steps 2 --batch 2")
    assert list(losses) == [0, 2]
    assert np.isfinite(losses[2])
    for file in runner.WEIGHTS.glob(f"{name}*.npz"):
        pairs = zip(runner.read(tmp_path / "out" / file.name), runner.read(file), strict=True)
        for ours, theirs in pairs:
            assert np.shape(ours.kernel) == np.shape(theirs.kernel)
            assert len({x._replace(name="", kernel=0, bias=0) for x in (ours, theirs)}) == 1
            assert not ours.name or ours.bias.any()  # each starts at 0


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_network_beats_a_new_one_on_the_simulators_samples(torch, pictures, name):
    """They learned from another simulator, so a wrong label, sign or unit here would show."""
    task = task_of(name)
    batch = task.samples(pictures, {"prior": 8, "tone": 48}.get(name, 4))
    new, old = task.network(), shipped(name)
    with torch.no_grad(), strictly():
        assert task.loss(old, *batch) < task.loss(new, *batch) - 0.05


def test_the_loss_falls_on_a_picture_that_training_never_saw(train, monkeypatch):
    from training.tasks import refiner

    small = replace(refiner._ALONE, side=48, reach=(2.5, 6), unblurred=0)
    monkeypatch.setattr(refiner, "_RECIPES", {refiner.Candidate.COARSE: (small, 1)})
    monkeypatch.setattr("training.trainer.VALIDATION_BATCHES", 6)
    losses = train("refiner", "out", "--steps 40 --batch 4")
    assert losses[40] < losses[0] - 0.1


def test_a_run_can_start_from_the_shipped_weights(train, tmp_path):
    train("tone", "out", "--from-shipped --rate 0 --steps 1 --batch 1")
    pairs = zip(runner.read(tmp_path / "out" / "tone.npz"), runner.load("tone"), strict=True)
    for ours, theirs in pairs:
        if ours.name:
            np.testing.assert_allclose(ours.kernel, theirs.kernel, rtol=1e-3, atol=1e-7)


def test_a_run_that_is_stopped_resumes_exactly(train, monkeypatch, tmp_path):
    task, options = task_of("tone"), "--steps 6 --batch 2"
    train("tone", "unbroken", options)
    monkeypatch.setattr("training.trainer.CHECKPOINT_SECONDS", 0)
    batches = iter(range(5))  # one for validation, and four steps

    def samples(*arguments):
        if next(batches, None) is None:
            raise KeyboardInterrupt
        return task.samples(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr("training.tasks.tone.TASK", replace(task, samples=samples))
        assert max(train("tone", "resumed", options)) == 4
    assert list(train("tone", "resumed", options)) == [4, 5, 6]
    files = (np.load(tmp_path / out / "tone.npz") for out in ("unbroken", "resumed"))
    np.testing.assert_equal(*map(dict, files))


def test_a_run_ends_with_its_time_and_a_resumed_one_gets_no_more(
    train, monkeypatch, torch, tmp_path
):
    task, seconds = task_of("tone"), []

    def loss(*arguments):
        seconds.append(6 * torch.is_grad_enabled())
        return task.loss(*arguments)

    monkeypatch.setattr("training.tasks.tone.TASK", replace(task, loss=loss))
    monkeypatch.setattr("training.trainer.monotonic", lambda: sum(seconds))
    assert list(train("tone", "out", "--minutes 1 --batch 1")) == [0, 10]
    assert list(train("tone", "out", "--minutes 1 --batch 1")) == [10]
    _, _, (_, muon, *_) = torch.load(tmp_path / "out" / "tone.pt")
    assert muon["param_groups"][0]["lr"] == 0


def test_validation_has_pictures_of_its_own(tmp_path):
    from training.pictures import split

    names = [f"{at}.{suffix}" for at in range(7) for suffix in ("png", "JPG", "jpeg", "txt")]
    for name in names:
        (tmp_path / name).touch()
    seen, unseen = split(tmp_path)
    assert (len(seen), len(unseen), len({*seen, *unseen})) == (18, 3, 21)


def test_a_network_and_its_file_compute_what_pytorchs_own_layers_do(torch, tmp_path):
    from training.network import Network

    nn = torch.nn
    first, second, third = (
        nn.Conv2d(3, 16, 5, padding=2),
        nn.Conv2d(16, 36, 3, 2),
        nn.Conv2d(4, 2, 1),
    )
    parts = first, nn.ReLU(), nn.AvgPool2d(2), second, nn.AvgPool2d(2), nn.PixelShuffle(3), third
    reference = nn.Sequential(*parts).half().float().requires_grad_(False)

    def convolution(module, *fields, **more):
        kernel, bias = module.weight.permute(2, 3, 1, 0).numpy(), module.bias.numpy()
        return runner.Layer("convolve", *fields, kernel=kernel, bias=bias, **more)

    own = [
        convolution(first, 0, 1, "first", padding=2, relu=True),
        runner.Layer("average", 1, 0, stride=2),
        convolution(second, 0, 1, "second", stride=2),
        runner.Layer("average", 1, 0, stride=2),
        runner.Layer("shuffle", 0, 1, stride=3),
        convolution(third, 1, 0, "third"),
    ]
    planes = torch.randn(2, 3, 45, 38)
    np.testing.assert_allclose(Network(own)(planes).detach(), reference(planes), atol=1e-5)
    Network(own).save(tmp_path / "net")
    native = runner.Runner().run(runner.read(tmp_path / "net.npz"), planes[0].numpy())
    np.testing.assert_allclose(native, reference(planes)[0], atol=1e-5)
