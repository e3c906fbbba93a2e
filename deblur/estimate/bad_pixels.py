"""Hot and dead pixels, cosmic rays, and bad rows and columns: values that were never blurred.

What Wiener's filter cannot explain of the image is tested at each pixel against two causes: a spike
in the data, and a point in the scene, which the blur would have spread. An outlier stands out of
that residual, and the spike explains it better. So stars and highlights are safe.
"""

import numpy as np

from deblur.arrays import Array
from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.image.inpainting import inpainted
from deblur.image.measures import MAD_TO_SIGMA, local_mean, robust_sigma
from deblur.operators.gradient import laplacian_spectrum

# With a smaller weight, a spike would leave echoes a kernel's length away.
_WIENER_WEIGHT = 0.02
# A weaker prior explains more of a sharp scene, and sees a true spike just as high.
_WEAKER = 0.1
_CONFIRMED = 0.8  # of the spike's height
_SIGMAS = 6
_CLEARLY_BETTER = 1.5  # the energy that the spike explains, over the point's
_ROUNDS = 6
_ECHO = 0.2  # of the largest spike
_PADDING = 16


def _around(image: Array, places: tuple[Array, ...], radius: int) -> Array:
    """Return places x values: the square of `radius` about each, or as many of a single row."""
    down, across = (0, 2 * radius**2) if image.shape[1] == 1 else (radius, radius)
    rows, columns = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, -1)
    plane, row, column = (index[:, None] for index in places)
    return image[plane, (row + rows) % image.shape[1], (column + columns) % image.shape[2]]


def spikes(planes: Array, kernel: Array, sigma: Array | float) -> Array:
    """Return the mask of the spikes in planes x rows x columns. `sigma` may be a map."""
    shape = planes.shape[1:]
    padding = [
        (_PADDING, fourier.fast_length(n + 2 * _PADDING) - n - _PADDING) if n > 1 else (0, 0)
        for n in shape
    ]
    inner = (
        slice(None),
        *(slice(before, before + n) for (before, _), n in zip(padding, shape, strict=True)),
    )
    image = np.pad(planes, [(0, 0), *padding], "reflect")
    transfer = fourier.transfer(kernel, image.shape[1:])
    power = np.square(np.abs(transfer))
    prior = _WIENER_WEIGHT * laplacian_spectrum(image.shape[1:])
    response = prior / (power + prior + 1e-30)  # the fraction that Wiener's filter leaves
    unexplained = fourier.filter_of(response)
    spike_gain = float(response.mean())
    point_gain = float((response * power).mean())
    found = np.zeros(image.shape, bool)
    for _ in range(_ROUNDS):
        residual = unexplained(image)
        size = np.abs(residual)
        least = np.maximum(spike_gain**0.5 * sigma, robust_sigma(size[inner][..., ::5, ::5]))
        candidate = np.zeros(image.shape, bool)
        candidate[inner] = size[inner] > _SIGMAS * least
        places = np.nonzero(candidate)
        is_peak = size[places] >= _around(size, places, 1).max(axis=1)
        if not is_peak.any():
            break
        places = tuple(index[is_peak] for index in places)
        local_rms = MAD_TO_SIGMA * np.median(_around(size, places, 4), axis=1)
        matched = np.abs(fourier.filter_of(transfer.conj())(residual))
        by_point = _around(matched, places, 1).max(axis=1) ** 2 / point_gain
        by_spike = size[places] ** 2 / spike_gain
        bad = (size[places] > _SIGMAS * local_rms) & (by_spike > _CLEARLY_BETTER * by_point)
        if bad.any():
            weaker = _WEAKER * prior / (power + _WEAKER * prior + 1e-30)
            height = fourier.filter_of(weaker)(image)[places] / weaker.mean()
            bad &= height / (residual[places] / spike_gain) > _CONFIRMED
        if not bad.any():
            break
        # The lesser ones may be echoes of the largest, and wait for the next round.
        bad &= size[places] > _ECHO * size[places][bad].max()
        places = tuple(index[bad] for index in places)
        found[places] = True
        image[places] -= residual[places] / spike_gain
        image = np.pad(image[inner], [(0, 0), *padding], "reflect")
    return found[inner]


def _bad_rows(planes: Array, kernel: Array, sigma: float) -> Array:
    """Return a mask, planes x rows x 1: spikes in the rows' means that most of a row shows."""
    profile = planes.mean(axis=2)[:, None]
    found = spikes(profile, kernel.sum(axis=1)[None], sigma / 3)[:, 0]
    found[:, [0, -1]] = False  # with one neighbour, a step cannot be told from a slope
    for plane, row in zip(*np.nonzero(found), strict=True):
        above, own, below = planes[plane, row - 1 : row + 2]
        found[plane, row] = abs(np.median(own - (above + below) / 2)) > sigma
    return found[..., None]


def outliers(image: Array, kernel: Array, noise: Noise) -> Array:
    """Return the mask of the outliers in channels x space. A volume is searched plane by plane."""
    if kernel.ndim == 3:
        kernel = kernel[kernel.max(axis=(1, 2)).argmax()]
        kernel = kernel / kernel.sum()
    planes = image.reshape(-1, *image.shape[-2:]).astype(np.float32)
    if min(planes.shape[1:]) < 2 * _PADDING:
        return np.zeros(image.shape, bool)
    sigma = np.sqrt(noise.variance(local_mean(planes))) if noise.gain else noise.sigma
    found = spikes(planes, kernel, sigma)
    planes = inpainted(planes, ~found)
    found |= _bad_rows(planes, kernel, noise.sigma)
    turned = planes.swapaxes(1, 2)
    found |= _bad_rows(turned, kernel.T, noise.sigma).swapaxes(1, 2)
    return found.reshape(image.shape)
