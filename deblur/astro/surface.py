"""The blur of a planet's or the Moon's surface, from its power spectrum.

Terrain and clouds have a spectrum that is a power law. What falls faster than any such law, down
to the noise, is the blur's, and is taken to be a Gaussian's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from deblur.arrays import Array

_EXPONENTS = 2.0, 4.0  # the least and the greatest exponent of the scene's power
_SMALLEST = 32  # pixels
_LOWEST = 0.02  # cycles a pixel; below it lie the shading and the window


def blur_variance(planes: Sequence[Array], known: Callable[[Array], Array] = np.ones_like) -> float:
    """Return the variance of the blur in pixels squared, from grey planes of one shape.

    It is what must be added to a `known` transfer function, and is negative if that blurs too much.
    """
    from scipy import optimize

    rows, columns = planes[0].shape
    if min(rows, columns) < _SMALLEST or not np.ptp(planes):
        return 0.0
    taper = np.outer(np.hanning(rows), np.hanning(columns))
    power = sum(np.abs(np.fft.rfft2((plane - plane.mean()) * taper)) ** 2 for plane in planes)
    radii = np.hypot(np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns))
    edges = np.geomspace(max(_LOWEST, 3 / min(rows, columns)), 0.5, 30)
    counts, sums, places = (
        np.histogram(radii, edges, weights=it)[0] for it in (None, power, radii)
    )
    filled = counts > 0
    frequency, measured = (
        places[filled] / counts[filled],
        np.log(sums[filled] / counts[filled] + 1e-30),
    )

    gain = 2 * np.log(known(frequency) + 1e-150)

    def residual(parameters: Array) -> Array:
        level, exponent, variance, noise = parameters
        scene = level - exponent * np.log(frequency / frequency[0])
        return (
            np.logaddexp(scene + gain - variance * (2 * np.pi * frequency) ** 2, noise) - measured
        )

    start = measured[0], 3, 0, measured[-1]
    limits = (-np.inf, _EXPONENTS[0], -np.inf, -np.inf), (np.inf, _EXPONENTS[1], np.inf, np.inf)
    return float(optimize.least_squares(residual, start, bounds=limits).x[2])
