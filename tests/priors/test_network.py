import tracemalloc

import numpy as np
import pytest
from compiled import compiled_only
from support import ROOT

from deblur.priors.network.denoiser import Conditions, denoiser


def staged(shape, periodic, shift=0, network="grey", uneven=0.5):
    planes = np.random.default_rng(0).normal(0, 0.05, (9, *shape)).astype(np.float32)
    noise, unobserved, *rest = np.roll(planes, shift, -1)
    images, changes = (rest[:1], rest[1:3]) if network == "grey" else (rest[:3], rest[3:])
    known = Conditions(0.01, 0.3, 1 + uneven * noise, abs(unobserved), -0.05, 1.5)
    denoise = denoiser(network, known, periodic)
    return [denoise(stage, images, changes, 3.0 - stage) for stage in range(2)]


@pytest.mark.parametrize(
    ("shape", "periodic"), [((152, 160), False), ((4, 20), False), ((50, 61), True)]
)
@pytest.mark.parametrize(("network", "uneven"), [("grey", 0), ("grey", 2), ("chroma", 2)])
def test_both_back_ends_denoise_alike(monkeypatch, network, uneven, shape, periodic):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)
    with compiled_only():
        compiled = staged(shape, periodic, network=network, uneven=uneven)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    expected = staged(shape, periodic, network=network, uneven=uneven)
    assert not np.array_equal(compiled, expected)
    np.testing.assert_allclose(compiled, expected, atol=1e-5)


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
    assert 0 < sum(path.stat().st_size for path in (ROOT / "deblur" / "weights").iterdir()) < 8e6
