"""Tell whether the blur acted on light that a tone curve then encoded, or on the encoded ones.

Cameras do the first and most simulations the second, and the files look alike. But restoring in the
wrong domain makes strong edges ring. So a few windows are restored both ways by Wiener's filter,
and a small network, trained by `training/tasks/tone.py`, says which way the kernel fits.
"""

import numpy as np

from deblur.arrays import Array
from deblur.image.colour import ToneCurve
from deblur.operators import canvas
from deblur.operators.convolution import Convolution
from deblur.operators.gradient import laplacian_spectrum
from deblur.priors.network import runner

_WIENER_WEIGHT = 0.006  # suits noise of about 1%; the network has seen it on any noise
_BLOCK = 96  # the side of the pieces that the network was trained on
_BLOCKS = 12
_INDEPENDENT = 3.5  # the most blocks of one picture that count as separate evidence


def features(windows: Array, kernel: Array, curve: ToneCurve) -> Array:
    """The network's input, windows x 5 x rows x columns, without the windows' rims.

    `windows` is windows x rows x columns of encoded values, as fractions of white.
    """
    shape = windows.shape[1:]
    blur = Convolution(kernel, canvas.canvas_shape(shape, kernel.shape))
    restore = blur.wiener_filter(_WIENER_WEIGHT * laplacian_spectrum(blur.shape))
    frame = slice(None), slice(0, shape[0]), slice(0, shape[1])
    rims = (min(size // 2 + 4, n // 6) for size, n in zip(kernel.shape, shape, strict=True))
    inner = slice(None), *(slice(rim, n - rim) for rim, n in zip(rims, shape, strict=True))

    def restored_and_reblurred(values: Array) -> tuple[Array, Array]:
        image = restore(canvas.extended(values.astype(np.float32), frame, blur.shape))
        return image[inner], blur.forward(image)[inner]

    stored = windows[inner]
    plain, plain_fit = restored_and_reblurred(windows)
    linear, linear_fit = map(curve.from_linear, restored_and_reblurred(curve.to_linear(windows)))
    differences = (
        plain - stored,
        linear - plain,
        8 * (stored - plain_fit),
        8 * (stored - linear_fit),
    )
    return np.stack([2 * stored - 1, *(np.tanh(6 * each) for each in differences)], axis=1)


def linear_light_odds(windows: list[tuple[Array, Array]], curve: ToneCurve) -> float:
    """The log odds that the blur came before the curve, from windows that each have a kernel.

    It is judged where the two restorations differ most.
    """
    planes = [features(window[None], kernel, curve)[0] for window, kernel in windows]
    rows, columns = (max(round(n / _BLOCK), 1) for n in planes[0].shape[1:])
    blocks = [
        block
        for window in planes
        for band in np.array_split(window, rows, axis=1)
        for block in np.array_split(band, columns, axis=2)
    ]
    blocks.sort(key=lambda block: -np.abs(block[2]).mean())
    odds = [runner.Runner().run(runner.load("tone"), block).item() for block in blocks[:_BLOCKS]]
    return float(np.mean(odds) * min(len(odds), _INDEPENDENT))
