"""Other tools, each given the padding and tapering that it needs to do well."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from deblur.model.blur import edgetaper
from deblur.model.fourier import Array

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


def primal_dual(
    observed: Array, kernel: Array, weight: float, step: float, watch: Callable[[Array], None]
) -> None:
    """PyProximal on the problem that tv-md solves, until `watch` raises.

    The blur is a threaded real FFT in float32 with its transfer function kept, which is several
    times as fast as PyLops's own convolution. The gradient is scaled to the blur's norm.
    """
    import pylops
    import pyproximal

    shape = tuple(
        fft.next_fast_len(n + size - 1, real=True)
        for n, size in zip(observed.shape, kernel.shape, strict=True)
    )
    frame = tuple(
        slice(size // 2, size // 2 + n)
        for n, size in zip(observed.shape, kernel.shape, strict=True)
    )
    valid = tuple(
        slice(size - 1, size - 1 + n) for n, size in zip(observed.shape, kernel.shape, strict=True)
    )
    transfer, canvas = fft.rfft2(kernel.astype(np.float32), shape), np.zeros(shape, np.float32)
    conjugate = transfer.conj()

    def filtered(image: Array, response: Array) -> Array:
        return fft.irfft2(fft.rfft2(image, workers=-1) * response, shape, workers=-1)

    def adjoint(values: Array) -> Array:
        canvas[valid] = values.reshape(observed.shape)
        return filtered(canvas, conjugate).ravel()

    blur: Any = pylops.FunctionOperator(
        lambda x: filtered(x.reshape(shape), transfer)[valid].ravel(),
        adjoint,
        observed.size,
        canvas.size,
        dtype="float32",
    )
    scale = 8**-0.5
    slopes = pylops.Gradient(shape, sampling=1 / scale, kind="forward", dtype="float32")
    terms = [pyproximal.L2(b=observed.ravel()), pyproximal.L21(2, weight / scale)]
    start = np.pad(
        observed,
        [(side.start, n - side.stop) for side, n in zip(frame, shape, strict=True)],
        "edge",
    )
    pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(),
        pyproximal.VStack(terms, nn=[observed.size, 2 * canvas.size]),
        pylops.VStack([blur, slopes], dtype="float32"),
        start.ravel(),
        tau=step,
        mu=0.8 / step,
        niter=3000,
        callback=lambda x: watch(x.reshape(shape)[frame]),
    )
