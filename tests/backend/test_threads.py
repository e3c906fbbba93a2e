"""The compiled core's threads, and steps that share them."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from compiled import compiled_only
from support import scene

from deblur import backend
from deblur.backend import fourier


@pytest.fixture(autouse=True)
def unforced(monkeypatch):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)


def spectrum_on(threads):
    with backend.threads(threads):
        return fourier.forward(scene((480, 500))[None].astype(np.float32))


def test_threads_change_nothing_even_with_many_callers():
    with compiled_only(), ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(spectrum_on, [1, 2, 5, 3] * 4)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize(("budget", "each"), [(1, 1), (2, 1), (7, 2)])
def test_parallel_calls_keep_their_order_and_share_the_threads(budget, each):
    with backend.threads(budget):
        results = backend.in_parallel(lambda a, b: (a + b, backend.FFT_THREADS.get()), "abc", "xyz")
    assert results == [("ax", each), ("by", each), ("cz", each)]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    with compiled_only():
        here = spectrum_on(3)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(spectrum_on, [3]).get(60), here)
