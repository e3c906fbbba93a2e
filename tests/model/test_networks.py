import numpy as np
from support import ROOT

from deblur.model import networks


def test_blocks_change_nothing(monkeypatch):
    rng, shape = np.random.default_rng(0), (150, 161)
    inputs = {
        key: rng.normal(0, 0.05, (count, *shape))
        for key, count in {"images": 1, "changes": 2}.items()
    }
    inputs |= {
        key: np.full((1, *shape), value)
        for key, value in {"error": 0.03, "spread": 3, "blind": 0}.items()
    }
    memory = networks.denoise("grey0", inputs, None)[1]
    whole = networks.denoise("grey1", inputs, memory)
    monkeypatch.setattr(networks, "_BLOCK", 60)
    for ours, expected in zip(networks.denoise("grey1", inputs, memory), whole, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-4)


def test_the_weights_stay_small():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "deblur" / "weights").iterdir()) < 8e6
