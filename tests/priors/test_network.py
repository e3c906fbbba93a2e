import tracemalloc

import numpy as np
import pytest
from compiled import compiled_only
from devices import TORCH_DEVICES
from support import ROOT

from deblur.backend.namespace import to_device, to_host
from deblur.pipeline.device import acquired
from deblur.priors.network.data_step import data_steps
from deblur.priors.network.denoiser import Conditions, Model, denoiser


def staged(shape, periodic, shift=0, channels=1, uneven=0.5, device=None):
    """The results of the first two stages that take so many channels."""
    planes = np.random.default_rng(0).normal(0, 0.05, (2 + 3 * channels, *shape))
    noise, unobserved, *rest = to_device(np.roll(planes.astype(np.float32), shift, -1), device)
    known = Conditions(0.01, 0.3, 1 + uneven * noise, abs(unobserved), -0.05, 1.5)
    denoise = denoiser(Model.shipped(), known, periodic)
    first = [len(steps) for steps in data_steps()].index(min(channels, 2))
    gains = list(to_device(np.float32([3, 2, 2]), device))[:channels]
    results = (denoise(at, rest[:channels], rest[channels:], gains) for at in (first, first + 1))
    return [list(map(to_host, planes)) for planes in results]


@pytest.mark.parametrize(
    ("shape", "periodic"), [((152, 160), False), ((4, 20), False), ((50, 61), True)]
)
@pytest.mark.parametrize(("channels", "uneven"), [(1, 0), (1, 2), (3, 2)])
def test_both_back_ends_denoise_alike(monkeypatch, channels, uneven, shape, periodic):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)
    with compiled_only():
        compiled = staged(shape, periodic, channels=channels, uneven=uneven)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    expected = staged(shape, periodic, channels=channels, uneven=uneven)
    assert not np.array_equal(compiled, expected)
    np.testing.assert_allclose(compiled, expected, atol=1e-5)


@pytest.mark.parametrize("device", TORCH_DEVICES, indirect=True)
@pytest.mark.parametrize(("channels", "uneven", "periodic"), [(1, 0, True), (3, 2, False)])
def test_pytorch_denoises_alike(device, channels, uneven, periodic):
    case = {"shape": (24, 28), "periodic": periodic, "channels": channels, "uneven": uneven}
    with acquired("cuda" if device == "cuda" else "cpu", 1):
        np.testing.assert_allclose(staged(**case, device=device), staged(**case), atol=1e-5)


def test_merging_the_constant_planes_changes_nothing():
    np.testing.assert_allclose(
        staged((24, 28), False, uneven=0), staged((24, 28), False, uneven=1e-5), atol=1e-6
    )


def test_numpy_needs_memory_for_a_few_dozen_planes(monkeypatch):
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    tracemalloc.start()
    staged((512, 512), False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # A layer's patches, copied all at once, would take 72 planes by themselves.
    assert peak < 65 * 512 * 512 * 4


def test_a_periodic_picture_has_no_edge():
    moved = np.roll(staged((40, 64), True), 32, -1)
    np.testing.assert_allclose(staged((40, 64), True, shift=32), moved, atol=1e-4)


def test_the_weights_stay_small():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "deblur" / "weights").iterdir()) < 20e6
