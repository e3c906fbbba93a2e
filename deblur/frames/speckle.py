"""The blur of a short exposure through the air, relative to that of the frames' mean.

Such a PSF is a cloud of speckles, which is not sparse, and one frame says little of it. So its
transfer function is the linear estimate with least error: a local regression of the frame's
spectrum on the mean's, which falls back to 1 where the noise hides the difference.
"""

import numpy as np
from scipy import fft, ndimage, signal

from deblur.arrays import Array
from deblur.frames.kernels import detailed_windows, whitened_windows

_RADIUS = 12  # pixels
_SEEING = 4.0  # pixels: the standard deviation of the cloud that can be told
_VARIANCE = 0.3  # of one frame's transfer function over the mean's


def relative_kernel(grey: Array, mean: Array, fraction: float) -> Array:
    """Return the kernel of sum 1 that turns `mean` into the aligned plane `grey`.

    The noise of `mean` has this `fraction` of the variance of the frame's.
    """
    boxes = detailed_windows(mean, _RADIUS)
    frame, reference = (fft.fft2(whitened_windows(plane, boxes)) for plane in (grey, mean))
    widths = np.array(frame.shape[1:]) / (2 * np.pi * _SEEING)
    samples = len(boxes) * np.pi * widths.prod()  # that are independent, in each local mean

    def local_mean(products: Array) -> Array:
        return ndimage.gaussian_filter(products.mean(axis=0), widths, mode="wrap", truncate=3)

    noise = local_mean(np.abs(frame - reference) ** 2) + 1e-30
    power = local_mean(np.abs(reference) ** 2) + 1e-30
    scene = (power - fraction * noise).clip(0)
    precision = samples * scene / power / noise
    change = precision * (local_mean(frame * reference.conj()) - scene)
    change /= precision * scene + 1 / _VARIANCE
    taps = np.arange(-_RADIUS, _RADIUS + 1)
    kernel = fft.ifft2(1 + change).real.take(taps, 0, mode="wrap").take(taps, 1, mode="wrap")
    # The light that the regression has not placed is in the halo.
    halo = np.outer(*[signal.windows.hann(len(taps))] * 2)
    return (kernel + (1 - kernel.sum()) * halo / halo.sum()).astype(np.float32)
