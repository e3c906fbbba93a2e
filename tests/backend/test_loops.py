"""The compiled loops and PyTorch against each step's definition, as NumPy runs it.

These tests fail if the core was not built.
"""

import itertools
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from compiled import STEPS, compiled_only
from devices import TORCH_DEVICES, through
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from support import LOPSIDED, observe, scene

import deblur
from deblur import backend
from deblur.backend import _core, fourier, layers, loops, strips
from deblur.fidelity.gaussian import Gaussian
from deblur.operators.convolution import Convolution
from deblur.operators.field import KernelField
from deblur.operators.gradient import Gradient
from deblur.operators.nonlocal_gradient import NonlocalGradient
from deblur.operators.varying import VaryingConvolution
from deblur.priors.total_variation import TotalVariation


class OnHost(np.ndarray):
    """An argument that stays on the host, whatever the device."""


@cache
def every_step_s_arguments(shape, wrap):
    rng = np.random.default_rng(0)

    def real(*sides):
        return rng.normal(size=sides).astype(np.float32)

    axes, space = len(shape) - 1, shape[1:]
    image, other, third = real(*shape), real(*shape), real(*shape)
    field, pixel_weights = real(axes, *shape), np.abs(real(1, *space))
    scales = np.abs(real(axes)).clip(0, 1).view(OnHost)
    nearby = np.arange(np.prod(space)).reshape(space) + rng.integers(
        -6 * shape[-1], 6 * shape[-1], (6, *space)
    )
    links = nearby.clip(0, np.prod(space) - 1).astype(np.int32)
    weights = np.abs(real(6, *space))
    autocorrelation = (real(*shape[-2:]) + 1j * real(*shape[-2:])).astype(complex) / 30
    autocorrelation[0] = 9
    nodes = tuple((n + 6) // 4 for n in shape[-2:])
    return {
        "amplitude_descent._extrapolated": (image, other, 0.6),
        "amplitude_descent._step": (third, image, scales, abs(other), abs(real(*shape)), 3.0),
        "binning._binned": (image, 4, nodes),
        "binning._interpolated": (real(*shape[:-2], *nodes), 4, shape[-2:]),
        "denoiser._compressed": (image, pixel_weights, 3.0),
        "fourier.forward": (image / np.float32(image[0].size ** 0.5),),
        "fourier.inverse": (np.fft.rfftn(image, axes=range(1, axes + 1)), shape[-1]),
        "gaussian.weighted_residual": (image, other, pixel_weights),
        "gradient._differences": (image, scales, wrap),
        "gradient._negative_divergence": (field, scales, wrap),
        "haar._analysis": (image, 3),
        "haar._synthesis": (real(2 * (2**axes - 1) + 1, *shape), 2),
        "learned._mixed": (real(3, *space), real(3, 3).view(OnHost)),
        "measures.local_mean": (image,),
        "nonlocal_gradient._differences": (image, links, weights),
        "nonlocal_gradient._negative_divergence": (real(6, *shape), links, weights),
        "nonlocal_tv._projected_step": (image, other, third, 0.7, -1.0, 0.5),
        "poisson._count_ratio": (other, abs(image), pixel_weights, 0.1),
        "richardson_lucy._step": (third, abs(image), abs(other), pixel_weights, 0.6, -0.2),
        "smooth_variation._diffusivity": (image, scales, abs(other), 0.3, 0.1),
        "sparsity._l1_split": (field, real(axes, *shape), 0.5, 1.7, int(wrap)),
        "toeplitz._levinson": (autocorrelation,),
        "total_variation._chambolle": (image, 0.1 * field, scales, wrap, 0.4, 0.15, 3),
        "total_variation._shrink": (field, 1.0),
    }


def arguments(name, shape, wrap):
    return deepcopy(every_step_s_arguments(shape, wrap)[name])


# By the tests below, or by those of the operator that they serve.
TESTED_APART = (
    "fit._nonnegative_fit",
    "fourier._column_spectra",
    "layers._convolve",
    "layers._project",
    "nonlocal_gradient._links",
    "toeplitz._gohberg_semencul",
)
TABULATED = [name for name in STEPS if name not in TESTED_APART]


def by_definition(function, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEBLUR_BACKEND", "numpy")
        return function(*arguments)


def assert_alike(ours, theirs):
    pairs = zip(ours, theirs, strict=True) if isinstance(theirs, tuple) else [(ours, theirs)]
    for mine, expected in pairs:
        assert mine.dtype == expected.dtype
        np.testing.assert_allclose(np.asarray(mine), expected, rtol=2e-4, atol=5e-5)


@pytest.fixture(autouse=True)
def unforced(monkeypatch):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)


@pytest.fixture(params=[4, 8, 16])
def lanes(request):
    """Each width of vector that the processor has."""
    if request.param > _core.lanes():
        pytest.skip(f"this processor has no vectors of {request.param} floats")
    _core.limit_lanes(request.param)
    assert _core.lanes() == request.param
    yield
    _core.limit_lanes(16)


@pytest.mark.parametrize("name", TABULATED)
def test_a_loop_agrees_with_its_definition(lanes, name):
    shapes = [(1, 1, 9), (1, 7, 1), (3, 13, 17), (1, 290, 301), (2, 120, 300)]
    volumes = [] if name.startswith(("nonlocal_gr", "haar")) else [(2, 5, 6, 7), (2, 5, 6, 20)]
    if name.startswith("fourier"):
        shapes, volumes = [(1, 1, 16), (3, 15, 18), (2, 120, 300)], [(2, 5, 6, 20)]
    for shape, wrap in itertools.product(shapes + volumes, (False, True)):
        with compiled_only(), backend.threads(3):
            compiled = STEPS[name](*arguments(name, shape, wrap))
        assert_alike(compiled, by_definition(STEPS[name], *arguments(name, shape, wrap)))


@pytest.mark.parametrize("device", TORCH_DEVICES, indirect=True)
@pytest.mark.parametrize("name", [name for name in TABULATED if "levinson" not in name])
def test_a_definition_gives_the_same_on_pytorch(device, name):
    for shape, wrap in itertools.product([(1, 1, 9), (3, 13, 17), (2, 5, 6, 7)], (False, True)):
        ours = through(device, STEPS[name])(*arguments(name, shape, wrap))
        assert_alike(ours, by_definition(STEPS[name], *arguments(name, shape, wrap)))


def test_the_kernel_s_fit_agrees_with_its_definition(lanes):
    rng = np.random.default_rng(0)
    for side in (3, 11, 17, 41, 63):
        autocorrelation = signal.correlate(*2 * [rng.normal(size=(side, side))]).astype(np.float32)
        correlation = rng.normal(size=(side, side)).astype(np.float32)
        step = STEPS["fit._nonnegative_fit"]
        given = (
            np.abs(correlation),
            autocorrelation,
            correlation,
            1 / np.abs(autocorrelation).sum(),
            12,
        )
        with compiled_only():
            compiled = step(*deepcopy(given))
        np.testing.assert_allclose(compiled, by_definition(step, *given), atol=1e-4)


def test_the_guard_catches_a_fallback():
    with compiled_only(), pytest.raises(AssertionError, match="fell back"):
        STEPS["total_variation._shrink"](np.ones((2, 1, 4, 4)), 1.0)


def lazy(image):
    """The image as a filter leaves it for a loop, held as the spectra of its rows."""
    return strips.LazyImage(image.shape, strips.LazyImage(image.shape, None, image).take_spectra())


SPECTRAL_SHAPES = [(1, 1, 16), (3, 15, 18), (2, 225, 300), (1, 64, 1080), (2, 9, 50, 250)]


@pytest.mark.parametrize("name", ["poisson._count_ratio", "richardson_lucy._step"])
def test_a_loop_does_the_same_to_row_spectra(lanes, name):
    for shape in SPECTRAL_SHAPES:
        first, *others = arguments(name, shape, True)
        with compiled_only(), backend.threads(3):
            ours = STEPS[name](lazy(first), *others)
        theirs = by_definition(STEPS[name], *arguments(name, shape, True))
        if isinstance(ours, tuple):
            ours = (*ours, strips.LazyImage(shape, ours[1].take_spectra()))
            theirs = (*theirs, theirs[1])
        np.testing.assert_allclose(ours, theirs, atol=2e-5 * np.abs(theirs).max())


@pytest.mark.parametrize("shape", [*SPECTRAL_SHAPES, (1, 7, 1), (3, 13, 17), (2, 5, 6, 7)])
def test_the_compiled_splits_follow_the_general_one(lanes, shape):
    rng = np.random.default_rng(0)
    start, observed, *images = rng.normal(size=(5, *shape)).astype(np.float32)
    scales = rng.uniform(0.3, 1, len(shape) - 1).astype(np.float32)
    data = Gaussian(observed, np.abs(start[:1]))
    for term in data, *(TotalVariation(Gradient(scales, wrap)) for wrap in (False, True)):
        general = by_definition(term.split, start, 0.5, 1.7)
        with compiled_only(), backend.threads(3):
            compiled = term.split(start, 0.5, 1.7)
        for image, as_spectra in zip(images, (False, True, False), strict=True):
            given = (
                lazy(image)
                if as_spectra and term is data and strips.can_be_lazy(image)
                else image.copy()
            )
            with compiled_only(), backend.threads(3):
                ours = compiled(given)
            assert_alike(ours, by_definition(general, image))


@pytest.mark.parametrize("shape", [*SPECTRAL_SHAPES, (2, 7, 32), (1, 8, 21), (1, 7, 11, 13)])
def test_the_compiled_filters_follow_the_general_one(lanes, shape):
    rng = np.random.default_rng(0)
    data, rhs = rng.normal(size=(2, *shape)).astype(np.float32)
    kernel = rng.dirichlet(np.ones(3 ** (len(shape) - 1))).reshape((3,) * (len(shape) - 1))

    def results(form):
        blur = Convolution(kernel, shape[1:])
        filters = blur.forward, blur.adjoint, blur.wiener_filter(0.1), blur.residual_filter(0.1)
        solved = blur.spectral_least_squares(0.5, 0.3)(form(data), form(rhs))
        return *solved, *(apply(form(data)) for apply in filters)

    for form in (np.copy, lazy) if strips.can_be_lazy(data) else (np.copy,):
        with compiled_only(shape in SPECTRAL_SHAPES), backend.threads(3):
            compiled = results(form)
        assert_alike(compiled, by_definition(results, np.copy))


def test_the_compiled_ascent_on_a_graph_follows_the_general_one(lanes):
    for shape in [(1, 1, 9), (3, 13, 17), (2, 120, 300)]:
        dual, links, weights = arguments("nonlocal_gradient._negative_divergence", shape, True)
        image = dual[0].copy()
        prior = TotalVariation(NonlocalGradient(links, weights))
        with backend.threads(3):
            compiled = loops.graph_ascent(image, links, weights, dual.copy(), 0.3, 2.0)
        assert_alike(compiled, by_definition(prior.dual_ascent, image, dual, 0.3, 2.0))


def test_the_fft_is_numpys_at_every_length(lanes):
    rng = np.random.default_rng(0)
    smooth = [n for n in range(1, 700) if 30**10 % n == 0]
    shapes = [(int(rng.choice(smooth[:30])), 2 * n) for n in smooth] + [(n, 18) for n in smooth]
    for space in [*shapes, (6, 10, 34), (9, 4, 32), (7, 22), (5, 9)]:
        is_compiled = all(30**10 % n == 0 for n in space) and space[-1] >= 16
        image = rng.normal(size=(2, *space)).astype(np.float32)
        expected = np.fft.rfftn(image.astype(float), axes=range(1, image.ndim))
        with compiled_only(is_compiled):
            spectrum = fourier.forward(image)
            back = fourier.inverse(expected.astype(np.complex64), space[-1])
        assert np.abs(spectrum - expected).max() < 1e-6 * np.abs(expected).max()
        np.testing.assert_allclose(back, image, atol=4e-6)


@pytest.mark.parametrize(("inputs", "outputs"), [(32, 32), (64, 64), (32, 8), (64, 24), (5, 3)])
def test_a_layer_is_scipys_correlation(lanes, inputs, outputs):
    rng = np.random.default_rng(0)
    for rows, columns in [(1, 1), (2, 9), (13, 7), (8, 12), (57, 62)]:
        shapes = (rows, columns, inputs), (3, 3, inputs, outputs), outputs, (rows, columns, outputs)
        features, kernel, bias, old = (rng.normal(size=shape).astype("f4") for shape in shapes)
        padded = np.pad(features, [(1, 1), (1, 1), (0, 0)])
        sums = [signal.correlate(padded, each, "valid") for each in np.moveaxis(kernel, -1, 0)]
        sums = np.concatenate(sums, -1) + bias
        patches = sliding_window_view(padded, kernel.shape[:3])[:, :, 0]
        convolve, project = layers._convolve, layers._project
        for is_compiled in (True, False):
            rectified, added, projected = np.full_like(old, np.nan), old.copy(), old.copy()
            run = (lambda step, *given: step(*given)) if is_compiled else by_definition
            with compiled_only(is_compiled and inputs > 5), backend.threads(3):
                run(convolve, features, kernel, bias, 0.0, 0.0, rectified)
                run(convolve, features, kernel, bias, 1.0, -np.inf, added)
                run(project, patches[::-1], kernel, bias, 0.7, projected[::-1])
            np.testing.assert_allclose(rectified, sums.clip(0), atol=1e-3)
            np.testing.assert_allclose(added, sums + old, atol=1e-3)
            np.testing.assert_allclose(projected, sums + 0.7 * old, atol=1e-3)


@pytest.mark.parametrize("shape", [(70, 150), (7, 40, 33)])
def test_a_field_s_patches_are_added_as_by_the_definition(lanes, shape):
    rng = np.random.default_rng(0)
    kernels = rng.random((3, 4, *(3, 6, 5)[-len(shape) :])) / 15
    field = KernelField(kernels, (4.0, 21.5, 60.0), (-9.0, 10.0, 20.0, 90.0))
    image = rng.normal(size=(2, *shape)).astype(np.float32)

    def maps():
        blur = VaryingConvolution(field, shape)
        return blur.forward(image), blur.adjoint(image), blur.normal_inverse(0.1)(image)

    with backend.threads(3):
        assert_alike(maps(), by_definition(maps))


@pytest.mark.parametrize(
    ("image", "patch", "window"),
    [
        (np.moveaxis(scene((31, 45), 3), -1, 0).astype(np.float32), 5, 7),
        (np.random.default_rng(0).random((3, 17, 131), np.float32) / 10, 3, 11),
        (np.random.default_rng(0).random((3, 9, 64), np.float32) / 10, 9, 15),
    ],
)
def test_both_backends_build_the_same_graph(lanes, monkeypatch, image, patch, window):
    with compiled_only():
        compiled = NonlocalGradient.of(image, 0.05, patch, window, 10)
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    plain = NonlocalGradient.of(image, 0.05, patch, window, 10)
    assert (compiled.links == plain.links).mean() > 0.99
    np.testing.assert_allclose(compiled.weights, plain.weights, atol=1e-3)


@pytest.mark.parametrize("algo", ["tv-md", "fa-md", "lpama", "richardson-lucy", "learned"])
def test_both_backends_restore_alike(algo, monkeypatch):
    blurred, _ = observe(scene())
    compiled = deblur.restore(blurred, LOPSIDED, algo=algo, params={"max_iter": 9})
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    plain = deblur.restore(blurred, LOPSIDED, algo=algo, params={"max_iter": 9})
    assert (compiled.backend, plain.backend) == ("native", "numpy")
    assert 0 < np.std(compiled.image - plain.image) < 2e-4


def test_the_description_says_which_back_end_runs_and_why(monkeypatch):
    assert backend.description().startswith(f"native ({32 * _core.lanes()}-bit vectors, ")
    monkeypatch.setenv("DEBLUR_BACKEND", "numpy")
    assert backend.description() == "numpy (set by DEBLUR_BACKEND)"
    monkeypatch.setenv("DEBLUR_BACKEND", "torch")
    assert backend.description() == "torch (set by DEBLUR_BACKEND)"
    monkeypatch.delenv("DEBLUR_BACKEND")
    monkeypatch.setattr(backend, "core", None)
    assert backend.description() == "numpy (the compiled core is missing)"
