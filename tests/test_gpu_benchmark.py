"""The GPU's benchmark, on the CPU and at tiny sizes."""

import numpy as np
import pytest
from support import data

from benchmarks import gpu

TINY = {
    "PLANE": (96, 128),
    "VOLUME": (8, 32, 32),
    "MEGAPIXEL": (64, 64),
    "BATCH": 2,
    "ITERATIONS": 3,
}


@pytest.mark.parametrize("name", ["iteration", "variation", "nonlocal_tv", "command", "switch"])
def test_a_section_fills_its_table(cli, monkeypatch, name):
    def in_this_process(*words):
        cli(*words)
        return 1.0, 1

    data()
    monkeypatch.setattr("benchmarks.size.command", in_this_process)
    for constant, value in (TINY | {"DEVICE": "cpu"}).items():
        monkeypatch.setattr(gpu, constant, value)
    header, *rows = getattr(gpu, name)()
    assert rows
    for row in rows:
        assert len(row) == len(header)
        assert np.isfinite([cell for cell in row if not isinstance(cell, str)]).all()
