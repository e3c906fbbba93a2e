import shutil

import numpy as np
import pytest
from support import LOPSIDED, observe, scene

import deblur
from deblur import native
from deblur.model.graph import NonlocalGradient
from deblur.native import twins

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no compiler")


def arguments(name, shape, wrap):
    rng = np.random.default_rng(0)

    def real(*sides):
        return rng.normal(size=sides).astype(np.float32)

    def spectrum(*sides):
        return real(*sides) + 1j * real(*sides)

    axes, space = len(shape) - 1, shape[1:]
    image, other, out = real(*shape), real(*shape), real(*shape)
    field, scales, trust = real(axes, *shape), np.abs(real(axes)), np.abs(real(1, *space))
    nearby = np.arange(np.prod(space)).reshape(space) + rng.integers(
        -6 * shape[-1], 6 * shape[-1], (6, *space)
    )
    links = nearby.clip(0, np.prod(space) - 1).astype(np.int32)
    weights, dual = np.abs(real(6, *space)), real(6, *shape)
    return {
        "gradient": (image, scales, wrap, field),
        "gradient_adjoint": (field, scales, wrap, out),
        "gradient_split": (image, scales, wrap, 0.5, 1.7, field, trust[0].clip(0, 1), out),
        "chambolle": (image, scales.clip(0, 1), wrap, 0.4, 0.15, 3, 0.1 * field, out),
        "graph_gradient": (image, links, weights, dual),
        "graph_adjoint": (dual, links, weights, out),
        "graph_ascent": (image, links, weights, 0.3, 2.0, dual, out),
        "haar_analyse": (image, 4, real(3, *shape), out),
        "haar_synthesise": (real(3, *shape), image, 4, out),
        "data_split": (image, other, trust, 0.2, 1.7, real(*shape), out),
        "soft_split": (0.5, 1.7, real(axes, *shape), field),
        "solve_spectrum": (spectrum(*space), trust[0], 0.3, spectrum(*shape), spectrum(*shape)),
        "multiply_spectrum": (spectrum(*space), spectrum(*shape)),
        "weighted_misfit": (image, trust, out),
        "descend": (image, other, 0.7, -1.0, 0.5, out),
        "lucy_ratio": (np.abs(image), trust, 0.1, out),
        "lucy_update": (np.abs(image), trust, 0.6, np.abs(other), out),
        "shrink": (1.0, field),
    }[name]


LOOPS = sorted(name for name in vars(native) if hasattr(twins, name) and name[0] != "_")
LOOPS = [name for name in LOOPS if name not in ("graph_links", "np", "Any")]


def test_the_core_was_built():
    assert native.backend(np.dtype(np.float32)) == "native"


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_agrees_with_its_twin(name):
    shapes = [(1, 1, 9), (1, 7, 1), (3, 13, 17), (1, 290, 301)]
    for shape in shapes + [(2, 5, 6, 7)] * (not name.startswith(("graph", "haar"))):
        for wrap in (False, True):
            compiled, plain = arguments(name, shape, wrap), arguments(name, shape, wrap)
            with native.threads(3):
                getattr(native, name)(*compiled)
            getattr(twins, name)(*plain)
            for ours, theirs in zip(compiled, plain, strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=2e-4, atol=5e-5)


def test_both_backends_build_the_same_graph(monkeypatch):
    image = np.moveaxis(scene((31, 45), 3), -1, 0).astype(np.float32)
    compiled = NonlocalGradient.of(image, 0.05, 5, 7, 10)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    plain = NonlocalGradient.of(image, 0.05, 5, 7, 10)
    assert (compiled.links == plain.links).mean() > 0.99
    np.testing.assert_allclose(compiled.weights, plain.weights, atol=1e-3)


@pytest.mark.parametrize("algo", ["tv-md", "fa-md", "lpama", "richardson-lucy", "learned"])
def test_both_backends_restore_alike(algo, monkeypatch):
    blurred, _ = observe(scene())
    compiled = deblur.restore(blurred, LOPSIDED, algo=algo, params={"max_iter": 9})
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    plain = deblur.restore(blurred, LOPSIDED, algo=algo, params={"max_iter": 9})
    assert (compiled.backend, plain.backend) == ("native", "numpy")
    assert np.std(compiled.image - plain.image) < 2e-4
