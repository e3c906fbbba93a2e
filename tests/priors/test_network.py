import numpy as np
import pytest
from support import ROOT

from deblur import backend
from deblur.priors.network import denoiser, onnx_stages
from deblur.priors.network.unet import Facts


def staged(shape, periodic, shift=0, network="grey", uneven=0.5):
    planes = np.random.default_rng(0).normal(0, 0.05, (9, *shape)).astype(np.float32)
    noise, blind, *rest = np.roll(planes, shift, -1)
    images, changes = (rest[:1], rest[1:3]) if network == "grey" else (rest[:3], rest[3:])
    facts = Facts(0.01, 0.3, 1 + uneven * noise, abs(blind))
    denoise = denoiser.denoiser(network, facts, periodic)
    return [denoise(stage, images, changes, 3.0 - stage) for stage in range(2)]


PICTURES = pytest.mark.parametrize(
    ("shape", "periodic"), [((152, 160), False), ((4, 20), False), ((150, 161), True)]
)


@PICTURES
@pytest.mark.skipif(not backend.has_vectors(), reason="the layers were not compiled")
@pytest.mark.parametrize(("network", "uneven"), [("grey", 0), ("grey", 2), ("chroma", 2)])
def test_the_compiled_layers_agree_with_onnxruntime(monkeypatch, network, uneven, shape, periodic):
    compiled = staged(shape, periodic, network=network, uneven=uneven)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    expected = staged(shape, periodic, network=network, uneven=uneven)
    assert not np.array_equal(compiled, expected)
    np.testing.assert_allclose(compiled, expected, atol=1e-5)


@PICTURES
def test_onnxruntimes_blocks_change_nothing(monkeypatch, shape, periodic):
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    whole = staged(shape, periodic)
    monkeypatch.setattr(onnx_stages, "_BLOCK", 60)
    np.testing.assert_allclose(staged(shape, periodic), whole, atol=1e-5)


def test_a_periodic_picture_has_no_edge():
    moved = np.roll(staged((40, 64), True), 32, -1)
    np.testing.assert_allclose(staged((40, 64), True, shift=32), moved, atol=1e-4)


def test_the_weights_stay_small():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "deblur" / "weights").iterdir()) < 8e6
