"""Each frame's blur, from the frames together.

Aligned frames of one scene are `Y_i = K_i X + noise` at each frequency. The best `X` for given
kernels has a closed form, which leaves a least-squares cost of the kernels alone (variable
projection). It needs no prior on the scene.

It cannot see a blur that all the frames share. A sparse prior picks the thinnest non-negative
kernels that fit, and the shared blur is left to be found from their coadd.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, optimize, signal

from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.estimate.windows import fast_side
from deblur.frames.warp import reduced_shape, resized
from deblur.image.cutouts import offsets
from deblur.image.layout import Box
from deblur.image.measures import centroid
from deblur.photo.blind.kernel_ops import radius_of, rescaled, with_radius

# The cost of a tap, for each factor of e above `_FAINT`, over that of the noise in one frame. The
# model's errors grow with the data, so the prior must too.
_SPARSITY = 6e-4
_FAINT = 1e-3
_POINT = 0.85  # the fraction of a sharp frame's kernel that lies within 3 pixels square
_STRAY = 0.04  # of a kernel's peak
_STEPS = 30  # of L-BFGS, between two estimates of the noise
_COARSEST = 80  # pixels along the shorter side, at least
_WINDOW = 256  # pixels a side, unless the kernels need more
_WINDOWS = 3
_ENCLOSED = 0.99  # the fraction of a kernel that must lie within its support
_SPECKLE_RADIUS = 12  # pixels
_SEEING = 4.0  # pixels: the standard deviation of a speckle cloud that can be told
_SPECKLE_VARIANCE = 0.3  # of one frame's transfer function over the mean's


def detailed_windows(grey: Array, radius: int) -> list[Box]:
    """Return the few windows of a plane that have most detail, for kernels of this `radius`."""
    wanted = max(_WINDOW, 10 * radius)
    sides = [fast_side(n if n < 1.5 * wanted else wanted) for n in grey.shape]
    spans = []
    for length, side in zip(grey.shape, sides, strict=True):
        starts = np.linspace(0, length - side, 2 * round(length / side) + 1, dtype=int)[1::2]
        spans.append([slice(start, start + side) for start in starts])

    def detail(box: Box) -> float:
        coarse = resized(grey[box], reduced_shape(tuple(sides), 4))
        return float(np.abs(ndimage.laplace(coarse)).sum())

    return sorted(itertools.product(*spans), key=detail, reverse=True)[:_WINDOWS]


def _whitened(grey: Array, boxes: Sequence[Box]) -> Array:
    """Return a plane's tapered windows. A taper leaks least where the spectrum is flat."""
    windows = np.stack([ndimage.laplace(grey[box]) for box in boxes])
    return windows * np.outer(*map(signal.windows.cosine, windows.shape[1:])).astype(np.float32)


def _power(spectrum: Array) -> Array:
    return np.square(spectrum.real) + np.square(spectrum.imag)


class _Fit:
    """The cost of N kernels, given the spectra of N frames, and of any whose blur is `known`."""

    def __init__(
        self, spectra: Array, shape: Shape, weights: Array, radius: int, known: Array | None
    ) -> None:
        self._roots = np.sqrt(weights, dtype=np.float32)[:, None, None]
        self._spectra = spectra * (self._roots[:, None] / (np.abs(spectra).mean() or 1))
        self._sparsity = _SPARSITY * spectra[0].size
        self._known = None if known is None else fourier.transfer(known, shape)[None]
        taps = np.arange(-radius, radius + 1)
        down, across = fourier.frequencies(shape)
        # For so few taps, two matrix products are quicker than an FFT.
        self._down = np.exp(-2j * np.pi * down * taps).astype(np.complex64)
        self._across = np.exp(-2j * np.pi * taps[:, None] * across).astype(np.complex64)

    def _residuals(self, kernels: Array) -> tuple[Array, Array]:
        """Return the best scene, as windows x frequencies, and what it leaves of each frame."""
        responses = self._down @ (kernels @ self._across)
        if self._known is not None:
            responses = np.concatenate([responses, self._known])
        responses *= self._roots
        scene = (responses.conj()[:, None] * self._spectra).sum(axis=0)
        scene *= 1 / (_power(responses).sum(axis=0) + 1e-4)
        return scene, self._spectra - responses[:, None] * scene

    def improved(self, kernels: Array) -> Array:
        """Return better kernels. What these leave unexplained gives the noise's spectrum."""
        residuals = self._residuals(kernels)[1]
        noise = _power(residuals).sum(axis=0).mean(axis=0) / (len(residuals) - 1)
        precision = 1 / (ndimage.uniform_filter(noise, 9, mode=("wrap", "mirror")).clip(0) + 1e-8)
        count = len(kernels)

        def cost(roots: Array) -> tuple[float, Array]:
            # Squares keep the taps positive, and let the bright ones move fastest.
            roots = roots.reshape(kernels.shape).astype(np.float32)
            sums = np.square(roots).sum(axis=(1, 2), keepdims=True)
            taps = np.square(roots) / sums
            scene, residuals = self._residuals(taps)
            value = (precision * _power(residuals).sum(axis=(0, 1))).sum(dtype=float)
            gradient = (residuals[:count] * (precision * scene.conj())).sum(axis=1)
            gradient = (self._down.conj().T @ gradient @ self._across.conj().T).real
            gradient *= -2 * self._roots[:count]
            nearby = _neighbourhood(taps) + _FAINT
            value += self._sparsity * np.log(nearby).sum(dtype=float)
            gradient += self._sparsity * _neighbourhood(1 / nearby)
            gradient -= (gradient * taps).sum(axis=(1, 2), keepdims=True)
            return float(value), (2 * roots * gradient / sums).ravel().astype(float)

        start = np.sqrt(kernels.clip(0) + 0.01 * _FAINT).ravel()
        options = {"maxiter": _STEPS, "ftol": 0, "gtol": 0}
        found = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x
        taps = np.square(found.reshape(kernels.shape), dtype=np.float32)
        return taps / taps.sum(axis=(1, 2), keepdims=True)


def _neighbourhood(kernels: Array) -> Array:
    """Return local means, by which the prior favours a connected trail over scattered taps."""
    return ndimage.gaussian_filter(kernels, 0.7, mode="constant", axes=(1, 2))


def refitted(
    greys: Sequence[Array],
    weights: Sequence[float],
    start: Array,
    rounds: int = 1,
    known: Array | None = None,
) -> Array:
    """Return the kernels, N x side x side, that grow from `start` to fit N aligned planes.

    `weights` are the planes' inverse variances. With `known`, there is one more plane and weight
    at the end, and that is its kernel.
    """
    radius = radius_of(start[0])
    boxes = detailed_windows(greys[-1], radius)
    spectra = np.stack([fourier.forward(_whitened(grey, boxes)) for grey in greys])
    fit = _Fit(spectra, greys[0][boxes[0]].shape, np.array(weights), radius, known)
    for _ in range(rounds):
        start = fit.improved(start)
    return start


def centre_of(kernel: Array) -> Array:
    """Return a fitted kernel's centroid, without the faint taps that noise scatters round it."""
    nearby = _neighbourhood(kernel[None])[0]
    return centroid(kernel * (nearby > _STRAY * nearby.max()))


def half_light_radius(kernel: Array) -> float:
    """Return the distance from its centroid, in pixels, within which half of a kernel lies."""
    distances = np.hypot(*(offsets(radius_of(kernel)) - centre_of(kernel)[:, None, None])).ravel()
    order = distances.argsort()
    return float(distances[order][np.argmax(kernel.ravel()[order].cumsum() >= kernel.sum() / 2)])


def anchored(kernels: Array) -> Array:
    """Return the kernels relative to the sharpest frame, if that one's is little but a point.

    Resampling leaves the frames a little unlike at the finest scale, which positive kernels can
    follow only by sharing a small blur. To undo that would sharpen a sharp picture.
    """
    if max(9 * ndimage.uniform_filter(kernel, 3).max() for kernel in kernels) < _POINT:
        return kernels
    side = kernels.shape[-1]
    spectra = fft.rfft2(kernels, (2 * side,) * 2)
    relative = fft.irfft2(spectra / np.abs(spectra).max(axis=0).clip(1e-6))[:, :side, :side]
    return relative / relative.sum(axis=(1, 2), keepdims=True)


def _support(kernels: Array) -> int:
    """Return the radius of the square that holds nearly all of each kernel."""
    rings = np.abs(np.indices(kernels.shape[1:]) - radius_of(kernels[0])).max(axis=0).ravel()
    held = (np.bincount(rings, kernel.ravel()).cumsum() for kernel in kernels)
    return max(int(np.searchsorted(each, _ENCLOSED)) for each in held)


def estimated(greys: Sequence[Array], weights: Sequence[float]) -> Array:
    """Return the kernels of N aligned planes, as N x side x side, from coarse to fine."""
    extent = greys[0].shape
    halvings = max(int(math.log2(min(extent) / _COARSEST)), 0)
    radius = max(min(extent) // 2**halvings // 8, 2)
    gaussian = signal.windows.gaussian(2 * radius + 1, radius / 5).astype(np.float32)
    kernels = np.stack([np.outer(gaussian, gaussian) / gaussian.sum() ** 2] * len(greys))
    for level in range(halvings, -1, -1):
        planes = [resized(grey, reduced_shape(extent, 2**level)) for grey in greys]
        kernels = refitted(planes, weights, kernels, rounds=3 if level == halvings else 1)
        # The cost is blind to a common shift, so the kernels may have drifted together.
        kernels = np.roll(kernels, -np.rint(centroid(kernels.sum(axis=0))).astype(int), (1, 2))
        if level:
            radius = min(2 * _support(kernels) + 3, min(planes[0].shape) // 3)
            # Magnifying adds a blur that all would share, and squaring takes it out again.
            kernels = np.stack([rescaled(kernel, 2, radius, False) ** 2 for kernel in kernels])
        else:
            radius = min(_support(kernels) + 3, min(extent) // 6)
            kernels = np.stack([with_radius(kernel, radius) for kernel in kernels])
        kernels /= kernels.sum(axis=(1, 2), keepdims=True)
    return kernels


def speckle_kernel(grey: Array, mean: Array, fraction: float) -> Array:
    """Return the kernel of sum 1 that turns `mean` into the aligned plane `grey`.

    A short exposure through the air is a cloud of speckles, which is not sparse, and one frame says
    little of it. So its transfer function is the linear estimate with least error: a local
    regression of the frame's spectrum on the mean's, which falls back to 1 where the noise hides
    the difference. The noise of `mean` has this `fraction` of the variance of the frame's.
    """
    boxes = detailed_windows(mean, _SPECKLE_RADIUS)
    frame, reference = (fft.fft2(_whitened(plane, boxes)) for plane in (grey, mean))
    widths = np.array(frame.shape[1:]) / (2 * np.pi * _SEEING)
    samples = len(boxes) * np.pi * widths.prod()  # that are independent, in each local mean

    def local_mean(products: Array) -> Array:
        return ndimage.gaussian_filter(products.mean(axis=0), widths, mode="wrap", truncate=3)

    noise = local_mean(np.abs(frame - reference) ** 2) + 1e-30
    power = local_mean(np.abs(reference) ** 2) + 1e-30
    scene = (power - fraction * noise).clip(0)
    precision = samples * scene / power / noise
    change = precision * (local_mean(frame * reference.conj()) - scene)
    change /= precision * scene + 1 / _SPECKLE_VARIANCE
    taps = np.arange(-_SPECKLE_RADIUS, _SPECKLE_RADIUS + 1)
    kernel = fft.ifft2(1 + change).real.take(taps, 0, mode="wrap").take(taps, 1, mode="wrap")
    # The light that the regression has not placed is in the halo.
    halo = np.outer(*[signal.windows.hann(len(taps))] * 2)
    return (kernel + (1 - kernel.sum()) * halo / halo.sum()).astype(np.float32)
