"""Every method on PyTorch: its result against the native one, and its iterations on `meta`."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from devices import TORCH_DEVICES, strictly
from support import LOPSIDED, gaussian, observe, psnr, scene, star_field

import deblur
from benchmarks.varying import true_field
from deblur.astro.photometry import find_stars
from deblur.fidelity.noise import Noise
from deblur.methods import METHODS
from deblur.operators.field import KernelField
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

DEEP_KERNEL = np.multiply.outer([0.2, 0.5, 0.3], LOPSIDED)
GREY = observe(scene((40, 46)))[0]
COLOUR = observe(scene((36, 40), channels=3))[0]
HOLES = np.random.default_rng(0).random(COLOUR.shape) > 0.1
PROBLEMS = {
    "masked colour": (COLOUR, LOPSIDED, {"mask": HOLES}),
    "reflexive": (COLOUR, LOPSIDED, {"boundary": "reflexive"}),
    "volume": (observe(scene((10, 18, 22)), DEEP_KERNEL)[0], DEEP_KERNEL, {}),
    "field": (GREY, true_field(GREY.shape, 8, 24), {}),
    "tiles": (observe(scene((24, 150), channels=3))[0], LOPSIDED, {"tile": 80}),
    "double": (GREY[:-1, :-1], LOPSIDED, {"precision": "float64", "boundary": "periodic"}),
}
ON_FIELDS = "learned", "tv-md", "fa-md", "lpama", "ape-sba", "wiener", "richardson-lucy"
VARIANTS = [
    ("iadmm", {"q": 0.5}),
    ("iadmm", {"extended": True}),
    ("iadmm", {"stop": "residual", "start": "observed"}),
    ("bayes-tv", {"splitting": "douglas-rachford"}),
    ("ape-sba", {"isotropic": False}),
    ("lpama", {"regularizer": "local", "start": "adjoint", "box": True}),
    ("richardson-lucy", {"weight": 0.002, "detection": 4}),
]

SOLVERS = [name for name, method in METHODS.items() if method.solve]


def applies(algo, problem):
    method = METHODS[algo]
    return {
        "masked colour": method.masks,
        "reflexive": "reflexive" in method.boundaries,
        "volume": method.volumes,
        "field": algo in ON_FIELDS,
        "tiles": algo in ("learned", "tv-md", "poisson-tv"),
        "double": algo in ("learned", "tv-cg", "lpama", "autoregsel"),
    }[problem]


@pytest.fixture(params=TORCH_DEVICES)
def agreement(request, monkeypatch):
    """A function that restores natively and on PyTorch, and gives the PSNR between the two."""

    def decibels(image, kernel, **settings):
        monkeypatch.delenv("DEBLUR_BACKEND", raising=False)
        native = deblur.restore(image, kernel, threads=1, device="cpu", **settings)
        monkeypatch.setenv("DEBLUR_BACKEND", "torch")
        with strictly() if request.param == "cpu" else nullcontext():
            other = deblur.restore(image, kernel, threads=1, device=request.param, **settings)
        assert (other.backend, other.device.partition(":")[0]) == ("torch", request.param)
        assert native.backend != "torch"
        assert other.params.get("weight", 0) == pytest.approx(native.params.get("weight", 0), 0.01)
        assert other.residual_rms == pytest.approx(native.residual_rms, rel=1e-2)
        for ours, theirs in zip(other.history or (), native.history or (), strict=True):
            assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-2)
        peak = np.ptp(native.image)
        return psnr(other.image / peak, native.image / peak + 1e-12)

    return decibels


def brief(algo, params=()):
    steps = {"max_iter": 7, "tol": 0} if "max_iter" in METHODS[algo].params else {}
    return steps | dict(params)


@pytest.mark.parametrize(
    ("algo", "problem"), [(a, p) for a in SOLVERS for p in PROBLEMS if applies(a, p)]
)
def test_a_method_agrees_with_the_native_one(agreement, algo, problem):
    image, kernel, settings = PROBLEMS[problem]
    params = brief(algo)
    if problem == "volume" and "regularizer" in METHODS[algo].params:
        params["regularizer"] = "local"
    kernel = kernel if METHODS[algo].deblurs else None
    history = problem == "masked colour"
    assert agreement(image, kernel, algo=algo, params=params, history=history, **settings) > 50


@pytest.mark.parametrize(("algo", "params"), VARIANTS)
def test_a_variant_agrees(agreement, algo, params):
    assert agreement(GREY, LOPSIDED, algo=algo, params=brief(algo, params)) > 50


def test_a_star_field_agrees(agreement):
    counts, _, kernel = star_field(120, 9)
    assert agreement(counts.clip(max=5e3), kernel, algo="two-channel", saturation=5e3) > 50
    assert agreement(counts, kernel, algo="learned") > 50


def test_a_hazy_and_saturated_stack_agrees(agreement):
    kernel = np.stack([gaussian(sigma, 31) for sigma in (9, 5, 1, 5, 9)]) / 5
    mean = observe(400 * scene((12, 62, 62)) ** 4, kernel, 0)[0]
    counts = np.random.default_rng(0).poisson(mean).astype(np.float32)
    top = float(np.quantile(counts, 0.98))
    settings = {"algo": "poisson-tv", "saturation": top, "params": brief("poisson-tv")}
    assert agreement(counts.clip(max=top), kernel, **settings) > 50


def test_clipped_highlights_agree(agreement):
    sharp = scene((60, 64))
    sharp[30:33, 30:33] = 12
    assert agreement(observe(sharp)[0].clip(max=1), LOPSIDED, saturation=1.0) > 50


FIELD = KernelField(np.array([[LOPSIDED, LOPSIDED[::-1]]]), (0.0,), (0.0, 20.0))


@pytest.mark.parametrize(
    ("algo", "params", "kernel"),
    [
        *((algo, {}, LOPSIDED) for algo in SOLVERS),
        *((algo, params, LOPSIDED) for algo, params in VARIANTS),
        ("tv-md", {}, FIELD),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_iteration_stays_on_the_device(monkeypatch, algo, params, kernel):
    """`meta` has no values, so it refuses host arrays, `float()`, `if` and `nonzero`."""
    import torch

    reads = []

    def ones(tensor):  # which also pass each test for convergence
        reads.append(tensor.shape)
        return torch.ones_like(tensor, device="cpu")

    monkeypatch.setattr(torch.Tensor, "cpu", ones)
    method, statistics = METHODS[algo], Statistics(Noise(0.01))
    image = GREY[None, :16, :20].astype(np.float32)
    problem = Problem.of(image, np.ones_like(image), kernel, method.boundaries[0], statistics)
    if "window" in method.params:
        params = {"window": 3, "patch": 1} | params
    lent = {"find_stars": find_stars} if algo == "two-channel" else {}
    states = method.states(problem.on("meta"), method.resolve(params, statistics), **lent)
    first = next(states).image
    assert (first.device.type, first.dtype) == ("meta", torch.float32)
    assert first.shape[1:] == problem.blur.shape
    # These three solve to a tolerance within an iteration. For the others only the driver waits.
    if algo not in ("learned", "wiener", "autoregsel"):
        reads.clear()
        next(states)
        assert not reads


def test_a_run_on_the_cpu_never_imports_pytorch():
    script = "import sys, numpy, deblur; deblur.restore(numpy.eye(40), 'gaussian:1')\n"
    script += "assert not {'torch', 'array_api_compat'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
