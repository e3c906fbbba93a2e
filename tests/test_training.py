"""These need the `train` extra, which is too large for every test run."""

import numpy as np
import pytest
from support import LOPSIDED, ROOT, convolve, scene

from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.priors.network import onnx_stages, weights
from deblur.priors.network.data_step import DataStep
from deblur.solvers.learned import learned
from deblur.solvers.problem import Conditions, pose

torch = pytest.importorskip("torch")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_exported_stages_compute_what_was_trained(tmp_path, monkeypatch, backend):
    monkeypatch.setenv("DEBLUR_BACKEND", backend)
    monkeypatch.syspath_prepend(ROOT)
    from training.export import export
    from training.network import grey_network

    torch.manual_seed(0)
    network, shape = grey_network(stages=2, depth=1), (128, 128)
    steps = [DataStep(**step) for step in export(network, "grey", tmp_path)]
    monkeypatch.setattr(weights, "_FOLDER", tmp_path)
    monkeypatch.setattr(weights, "layers", weights.layers.__wrapped__)
    monkeypatch.setattr(weights, "data_steps", lambda _: steps)
    monkeypatch.setattr(onnx_stages, "_session", onnx_stages._session.__wrapped__)
    observed = convolve(scene(shape), LOPSIDED, "wrap").astype(np.float32)[None]
    observed -= observed.mean()
    seen = np.ones_like(observed)
    conditions, one = Conditions(Noise(0.02, misfit=0.5)), seen[:, :1, :1]
    *_, ours = learned(pose(observed, seen, LOPSIDED, "periodic", conditions), 1.0)
    planes = observed, fourier.transfer(LOPSIDED, shape)[None], seen, 0.02 * one, seen, 0.5 * one
    trained = network(*(torch.tensor(each[None]) for each in planes)).detach().numpy()[0]
    # Training pads its patches with zeros, so only the middle can agree.
    np.testing.assert_allclose(ours.image[:, 48:-48, 48:-48], trained[:, 48:-48, 48:-48], atol=2e-5)
