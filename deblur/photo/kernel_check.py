"""Tell whether a given kernel has the wrong size or is the wrong way round.

The kernel is compared with resized copies and with its rotation by 180 degrees, by the likelihood
that the blind estimate uses. That sees the kernel's nulls and phase. It cannot see a Gaussian's
width, so if the spectrum hints at a far narrower blur, the refiner is asked for its size.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from deblur.arrays import Array
from deblur.estimate import noise_level
from deblur.estimate.interlacing import is_interlaced
from deblur.estimate.low_frequency_noise import enlargement_factor
from deblur.image.measures import rms_radius
from deblur.photo import multiscale
from deblur.photo.blind import kernel_ops
from deblur.photo.blind.frame import Frame, laplacian_spectrum
from deblur.photo.blind.likelihood import likeliest_noise, negative_log_likelihood
from deblur.photo.blur_map import BlurMap

_STEP = 1.05  # between the sizes that are tried
_MOST_STEPS = 7
_MARGIN = 0.012  # nats a pixel
_LEAST_NOISE = 1e-5
_SMALLEST_SIDE = 96
_BANDS = (0.03, 0.15), (0.5, 0.8)  # the kernel's gains at fine and at coarse detail
_EXCESS = 2  # a photograph's gradients have about as much power in both
_MEASURABLE = 6  # the RMS radius in pixels beyond which one window can show too small a blur
_WINGS = 0.015  # of the peak: the blur map does not see what is fainter
_FAR_NARROWER = 0.72


class Mismatch(NamedTuple):
    """How the blur differs from its kernel."""

    size: float = 1.0  # the blur's over the kernel's
    is_flipped: bool = False


def _by_likelihood(window: Array, kernel: Array) -> Mismatch:
    radius = int(_STEP**_MOST_STEPS * kernel_ops.support_radius(kernel)) + 1
    if min(window.shape) < max(_SMALLEST_SIDE, 5 * radius):
        return Mismatch()
    frames = [Frame(0.8 * window / window.max(), radius)]  # so that nothing seems clipped
    noise = likeliest_noise(frames, kernel)

    @cache
    def score(steps: int) -> float:
        return negative_log_likelihood(frames, kernel_ops.reduced(kernel, _STEP**-steps), noise)

    # Most kernels are right, and two neighbours show it.
    is_local_minimum = score(0) < min(score(-2), score(2))
    best = 0 if is_local_minimum else min(range(-_MOST_STEPS, _MOST_STEPS + 1), key=score)
    if negative_log_likelihood(frames, kernel[::-1, ::-1], noise) < score(best) - _MARGIN:
        return Mismatch(is_flipped=True)
    if abs(best) < 2:
        return Mismatch()
    # Nulls that match make a narrow minimum. JPEG or an enlargement makes only a slope.
    beyond = min(abs(best) + 2, _MOST_STEPS) * (1 if best > 0 else -1)
    is_clear = min(score(0), score(beyond)) - score(best) > _MARGIN
    return Mismatch(_STEP**best) if is_clear else Mismatch()


def _has_excess_detail(window: Array, kernel: Array) -> bool:
    """Return whether the scene behind `kernel` would have far more fine detail than coarse."""
    taper = np.outer(*map(np.hanning, window.shape))
    power = np.abs(np.fft.rfft2((window - window.mean()) * taper)) ** 2
    gain = np.abs(np.fft.rfft2(kernel / kernel.sum(), window.shape))
    noise = np.median(power[gain <= np.quantile(gain, 0.2)])
    scene = (power - noise / np.log(2)) * laplacian_spectrum(window.shape)
    bands = ((low < gain) & (gain < high) for low, high in _BANDS)
    fine, coarse = (scene[band].sum() / (np.square(gain[band]).sum() + 1e-9) for band in bands)
    return bool(fine > _EXCESS * coarse)


def _shrinkage(window: Array, kernel: Array) -> float:
    """Return the blur's size over that of a `kernel` that is clearly too wide, or else 1."""
    radius = rms_radius(kernel * (kernel > _WINGS * kernel.max()))
    is_measurable = min(window.shape) >= _SMALLEST_SIDE and radius < _MEASURABLE
    if not is_measurable or not _has_excess_detail(window, kernel):
        return 1.0
    blur = BlurMap(multiscale.coarse_to_fine(0.9 * window[None] / window.max()).blur)
    least, most = np.quantile(blur.radius, [0.2, 0.8]) / radius
    return float(least + most) / 2 if least > 0.2 and most < _FAR_NARROWER else 1.0


def mismatch(windows: Array, kernel: Array) -> Mismatch:
    """Return what windows x rows x columns, with black at 0, clearly show against a 2-D kernel."""
    if kernel.size == 1 or not np.ptp(windows) or is_interlaced(windows, kernel):
        return Mismatch()
    window = max(windows, key=np.std)
    found = _by_likelihood(window, kernel_ops.trimmed(kernel_ops.squared(kernel)))
    if found != Mismatch():
        # The end of an enlarged frame's spectrum passes for a null.
        measured = noise_level.measure(windows[:, None], kernel, (1, 1), _LEAST_NOISE, None, False)
        if enlargement_factor(windows, kernel, measured) == 1:
            return found
    return Mismatch(_shrinkage(window, kernel))
