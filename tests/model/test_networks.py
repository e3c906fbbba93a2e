import numpy as np
import pytest
from support import ROOT

from deblur import native
from deblur.model import networks, onnx_stages


def staged(shape, periodic, shift=0, network="grey"):
    rng = np.random.default_rng(0)
    counts = {"images": 1, "changes": 2} if network == "grey" else {"images": 3, "changes": 4}
    planes = {key: rng.normal(0, 0.05, (count, *shape)) for key, count in counts.items()}
    planes |= {key: rng.uniform(0.02, 0.04, (1, *shape)) for key in ("error", "blind")}
    planes |= {"spread": np.full((1, *shape), 3), "misfit": np.full((1, *shape), 0.3)}
    inputs = {key: list(np.roll(each, shift, -1).astype("f4")) for key, each in planes.items()}
    denoise = networks.denoiser(network, shape, periodic)
    return [denoise(stage, inputs) for stage in range(2)]


PICTURES = pytest.mark.parametrize(
    ("shape", "periodic"), [((152, 160), False), ((4, 20), False), ((150, 161), True)]
)


@PICTURES
@pytest.mark.skipif(not native.has_vectors(), reason="the layers were not compiled")
@pytest.mark.parametrize("network", ["grey", "chroma"])
def test_the_compiled_layers_agree_with_onnxruntime(monkeypatch, network, shape, periodic):
    compiled = staged(shape, periodic, network=network)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    expected = staged(shape, periodic, network=network)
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
