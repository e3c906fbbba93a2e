"""Other tools, each given the padding and tapering that it needs to do well."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.image.layout import Box
from deblur.operators.canvas import edgetaper

Solver = Callable[[Array, Array], Array]


def _padded(solve: Solver) -> Solver:
    def run(observed: Array, kernel: Array) -> Array:
        margin = 2 * max(kernel.shape)
        wide = edgetaper(np.pad(observed, margin, "edge")[None], kernel)[0]
        return np.asarray(solve(wide.astype(np.float32), kernel.astype(np.float32)))[
            margin:-margin, margin:-margin
        ]

    return run


def candidates() -> Iterator[tuple[str, Solver]]:
    """Each tool's methods at a range of settings."""
    import diplib
    from skimage import restoration

    for weight in np.geomspace(3e-4, 1, 8):
        yield (
            "scikit-image wiener",
            _padded(lambda y, k, w=weight: restoration.wiener(y, k, w, clip=False)),
        )
        yield (
            "DIPlib Tikhonov-Miller",
            _padded(lambda y, k, w=weight: diplib.TikhonovMiller(y, k, w)),
        )
    for count in (5, 10, 20, 40):
        yield (
            "scikit-image richardson_lucy",
            _padded(lambda y, k, n=count: restoration.richardson_lucy(y.clip(0), k, n)),
        )
    for weight in (0.003, 0.01):
        yield (
            "DIPlib Richardson-Lucy with TV",
            _padded(lambda y, k, w=weight: diplib.RichardsonLucy(y.clip(0), k, w, 30, set())),
        )


def _valid_blur(kernel: Array, shape: Shape, frame: Box) -> Any:
    """From PyLops's own operators, at the fastest of their settings."""
    import pylops

    centre = tuple(size // 2 for size in kernel.shape)
    blur = pylops.signalprocessing.Convolve2D(shape, kernel, centre, method="fft", dtype="float32")
    margins = tuple((side.start, n - side.stop) for side, n in zip(frame, shape, strict=True))
    seen = tuple(side.stop - side.start for side in frame)
    return pylops.Pad(seen, margins, dtype="float32").H @ blur


def _valid_blur_by_hand(kernel: Array, shape: Shape, frame: Box) -> Any:
    """The same by real FFTs, with the transfer function kept."""
    import pylops

    transfer, canvas = fourier.transfer(kernel, shape), np.zeros(shape, np.float32)
    conjugate = transfer.conj()

    def adjoint(values: Array) -> Array:
        canvas[frame] = values.reshape(canvas[frame].shape)
        return fft.irfft2(fft.rfft2(canvas) * conjugate, shape).ravel()

    def forward(values: Array) -> Array:
        return fft.irfft2(fft.rfft2(values.reshape(shape)) * transfer, shape)[frame].ravel()

    return pylops.FunctionOperator(
        forward, adjoint, canvas[frame].size, canvas.size, dtype="float32"
    )


def primal_dual(
    observed: Array,
    kernel: Array,
    weight: float,
    step: float,
    by_hand: bool,
    watch: Callable[[Array], None],
) -> None:
    """PyProximal on the problem that tv-md solves, until `watch` raises.

    The gradient is scaled to the blur's norm.
    """
    import pylops
    import pyproximal

    sides = list(zip(observed.shape, kernel.shape, strict=True))
    shape = tuple(fft.next_fast_len(n + size - 1, real=True) for n, size in sides)
    frame = tuple(slice(size // 2, size // 2 + n) for n, size in sides)
    blur = (_valid_blur_by_hand if by_hand else _valid_blur)(kernel, shape, frame)
    scale = 8**-0.5
    gradient = pylops.Gradient(shape, sampling=1 / scale, kind="forward", dtype="float32")
    terms = [pyproximal.L2(b=observed.ravel()), pyproximal.L21(2, weight / scale)]
    start = np.pad(
        observed,
        [(side.start, n - side.stop) for side, n in zip(frame, shape, strict=True)],
        "edge",
    )
    pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(),
        pyproximal.VStack(terms, nn=[observed.size, 2 * start.size]),
        pylops.VStack([blur, gradient], dtype="float32"),
        start.ravel(),
        tau=step,
        mu=0.8 / step,
        niter=3000,
        callback=lambda x: watch(x.reshape(shape)[frame]),
    )


def lucy_on_cupy(observed: Array, kernel: Array) -> tuple[str, Callable[[int], float]]:
    """Return a name, and what runs so many iterations: cuCIM's, or the same steps on CuPy."""
    import cupy
    from cupyx.scipy.signal import fftconvolve

    def plain(image: Any, psf: Any, count: int) -> Any:
        estimate = cupy.full_like(image, 0.5)
        for _ in range(count):
            ratio = image / (fftconvolve(estimate, psf, "same") + 1e-12)
            estimate *= fftconvolve(ratio, cupy.flip(psf), "same")
        return estimate

    try:
        from cucim.skimage.restoration import richardson_lucy as solve

        name = "cuCIM"
    except ImportError:
        name, solve = "Richardson-Lucy on CuPy", plain
    image, psf = cupy.asarray(observed), cupy.asarray(kernel)
    return name, lambda count: float(solve(image, psf, count).ravel()[0])


def deepinverse_solvers(
    observed: Any, kernel: Any, weight: float
) -> Iterator[tuple[str, Callable[[], Iterator[Any]]]]:
    """Yield DeepInverse's solvers of tv-md's problem for tensors, each at a range of settings.

    A solver yields its iterates within the frame.
    """
    from deepinv import optim, physics
    from torch.nn.functional import pad

    margin = len(kernel) // 2
    data = observed[None, None]
    blur = physics.Blur(kernel[None, None], "valid", use_fft=True, device=kernel.device)

    def iterates(step: Any, model: Any, inner: int, **params: Any) -> Iterator[Any]:
        prior = optim.TVPrior(n_it_max=inner)
        prior.TVModel.tau = 0.3  # its default suits hundreds of inner steps
        start = pad(data, [margin] * 4, "replicate")
        state = {"est": (start, start, 0 * data), "it": 0}
        params |= {"lambda": weight, "g_param": None, "beta": 1.0}
        while True:
            state = step(state, optim.L2(), prior, params, data, model)
            yield state["est"][0][0, 0, margin:-margin, margin:-margin]

    steps = optim.optim_iterators
    fista = partial(iterates, steps.FISTAIteration(has_cost=False), blur, stepsize=1.0, a=3)
    split = {"K": blur.A, "K_adjoint": blur.A_adjoint}
    chambolle_pock = partial(
        iterates, steps.CPIteration(has_cost=False), physics.Denoising(), **split
    )
    for inner in (1, 3, 6):
        yield "DeepInverse, FISTA", partial(fista, inner)
        for step in (4, 8, 16):
            solver = partial(chambolle_pock, inner, stepsize=step, stepsize_dual=0.95 / step)
            yield "DeepInverse, primal-dual", solver
