import numpy as np
import pytest
from support import ROOT

from deblur.model import networks


def staged(shape, periodic, shift=0):
    rng = np.random.default_rng(0)
    inputs = {
        key: [np.roll(rng.normal(0, 0.05, (count, *shape)), shift, -1)]
        for key, count in {"images": 1, "changes": 2}.items()
    }
    facts = {"error": 0.03, "spread": 3, "blind": 0, "misfit": 0}
    inputs |= {key: [np.full((1, *shape), value)] for key, value in facts.items()}
    memory = networks.denoise("grey0", inputs, None, periodic)[1]
    return networks.denoise("grey1", inputs, memory, periodic)


PICTURES = pytest.mark.parametrize(("shape", "periodic"), [((152, 160), False), ((150, 161), True)])


@PICTURES
def test_blocks_change_nothing_with_a_halo_as_wide_as_the_reach(monkeypatch, shape, periodic):
    monkeypatch.setattr(networks, "_HALO", 32)
    whole = staged(shape, periodic)
    monkeypatch.setattr(networks, "_BLOCK", 60)
    for ours, expected in zip(staged(shape, periodic), whole, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-4)


@PICTURES
def test_blocks_change_next_to_nothing(monkeypatch, shape, periodic):
    whole = staged(shape, periodic)[0]
    monkeypatch.setattr(networks, "_BLOCK", 60)
    np.testing.assert_allclose(staged(shape, periodic)[0], whole, atol=5e-4)


def test_a_periodic_picture_has_no_edge():
    moved = np.roll(staged((40, 64), True)[0], 32, -1)
    np.testing.assert_allclose(staged((40, 64), True, shift=32)[0], moved, atol=2e-3)


def test_the_weights_stay_small():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "deblur" / "weights").iterdir()) < 8e6
