"""How well a kernel explains a picture, by a likelihood that has no unknown scene in it.

A photograph's slopes are nearly white and very sparse. So undo the kernel's phase, whiten the
picture by the spectrum that kernel and noise predict, and score its slopes with a heavy-tailed
density. That filter can be inverted, and its log-determinant makes the score a likelihood of the
picture itself. Sparsity alone would favour whichever kernel sharpens or smooths most.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, optimize

from deblur.arrays import Array
from deblur.psf.blind.frame import Frame

_NOISE_TO_SIGNAL = np.geomspace(3e-4, 1, 6)
_CORE = 0.03  # the squared width of the density's core, over the mean squared slope


def _surprise(frames: Sequence[Frame], unblurred: list[Array], power: Array, noise: float) -> float:
    spectrum = power + np.float32(noise) * frames[0].roughness
    whitening = 1 / np.sqrt(spectrum)
    squares = []
    for frame, values in zip(frames, unblurred, strict=True):
        rows, columns = frame.image.shape
        white = fft.irfft2(values * whitening, frame.shape, overwrite_x=True)
        white = white[frame.radius : rows - frame.radius, frame.radius : columns - frame.radius]
        corner = white[:-1, :-1]
        squares.append((white[1:, :-1] - corner) ** 2 + (white[:-1, 1:] - corner) ** 2)
    core = _CORE * float(np.mean([each.mean() for each in squares])) + 1e-12
    density = np.mean([np.log(each + core).mean() for each in squares])
    return float(density + np.log(spectrum).mean()) / 2


def surprise(frames: Sequence[Frame], kernel: Array, noise: float | None = None) -> float:
    """Minus the log-likelihood, in nats a pixel, but for a constant. The frames have one shape.

    `noise` is the noise's variance over that of the scene's slopes; by default, the likeliest.
    """
    return likeliest_noise(frames, kernel, None if noise is None else [noise])[1]


def likeliest_noise(
    frames: Sequence[Frame], kernel: Array, ratios: Sequence[float] | None = None
) -> tuple[float, float]:
    """The noise-to-signal ratio at which `kernel` explains the frames best, and that surprise."""
    response = frames[0].response(kernel)
    power = np.abs(response) ** 2
    phase = (response.conj() + 1e-12) / np.abs(response + 1e-12)
    unblurred = [frame.spectrum * phase for frame in frames]
    logs = np.log(_NOISE_TO_SIGNAL if ratios is None else ratios)
    scores = [_surprise(frames, unblurred, power, np.exp(each)) for each in logs]
    best = int(np.argmin(scores))
    if not 0 < best < len(logs) - 1:
        return float(np.exp(logs[best])), scores[best]
    parabola = np.polyfit(logs[best - 1 : best + 2], scores[best - 1 : best + 2], 2)
    vertex = -parabola[1] / (2 * parabola[0])
    return float(np.exp(vertex)), float(np.polyval(parabola, vertex))


def likeliest(cost: Callable[[float], float], grid: Array) -> float:
    """The least of `cost` on `grid`, polished between its neighbours. It has many local minima."""
    best = int(np.argmin([cost(value) for value in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(optimize.minimize_scalar(cost, bounds=bounds, options={"maxiter": 5}).x)
