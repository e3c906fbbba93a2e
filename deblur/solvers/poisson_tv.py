"""Fluorescence: a Poisson likelihood, and total variation of the intensity's square root.

This states the problem in photons and sets its weights; `amplitude_descent.py` iterates.

The object is a positive sum of small Gaussians, the sieve of Snyder and Miller (1985),
doi:10.1109/TNS.1985.4334521. That keeps noise from gathering into single voxels. Every length
comes from the PSF's core, so the same constants serve any sampling.
"""

import math

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend.namespace import copy, to_device
from deblur.fidelity.haze import HazyPoisson
from deblur.fidelity.poisson import Poisson
from deblur.image.cutouts import FWHM_PER_SIGMA
from deblur.image.measures import full_widths
from deblur.operators.binning import Binning
from deblur.operators.convolution import Convolution
from deblur.operators.field import AxialField
from deblur.operators.smoothing import gaussian_taps, smoothed
from deblur.operators.varying import AxialConvolution
from deblur.priors.smooth_variation import SmoothVariation
from deblur.solvers.amplitude_descent import amplitude_descent
from deblur.solvers.loop import States
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

# Fitted by `benchmarks/fit_stacks.py`.
FITTED = {
    "weight": 1.3,  # of the prior, at one photon a voxel
    "model_error": 0.05,  # the relative noise that no number of photons removes
    "haze_power": 0.7,  # light in the haze makes the object brighter than it looks
    "softness": 0.07,  # of the prior's corner, as a fraction of the typical amplitude
    "axial": 0.4,  # the scale of axial differences, for a core as deep as it is wide
    "sieve": 0.47,  # as a fraction of the core's width, with many photons
    "sieve_growth": 0.5,  # with the relative noise
    "sieve_power": 0.6,  # finer sampling shows smaller objects
    "wings": 0.02,  # the fraction of the kernel's flux that may come round the canvas
}
_STEP = 1.3  # just under the solver's limit of 4/3
# Lengths, in sigmas.
_SIEVE_RADIUS = 3.5  # where the sieve's Gaussian is cut off
_LEAST_PADDING = 8  # the least canvas beyond the frame
_MOST_PADDING = 60  # the most
_HAZE_SPACING = 8  # between the nodes on which haze is judged
# Fractions of the kernel's flux.
_HAZELESS = 0.7  # a PSF with this much in fine detail, as a confocal's, casts no haze
_LEAST_HAZE = 0.1  # less is not worth the time
_MOST_HAZE = 0.75  # beyond it the step grows too long for bright points


def _core_sigmas(kernel: Array) -> Array:
    """Return each axis's sigma, in pixels, of a Gaussian with the kernel's FWHM."""
    return np.array(full_widths(kernel)) / FWHM_PER_SIGMA


def support(kernel: Array) -> Shape:
    """Return the padding: for the core on both sides of the frame, and the faint wings on one.

    The light that then comes round the canvas from beyond the far side is smooth, like haze.
    """
    sides = []
    for axis, sigma in enumerate(_core_sigmas(kernel)):
        profile = np.moveaxis(kernel, axis, 0).reshape(kernel.shape[axis], -1).sum(axis=1)
        beyond = np.cumsum(np.abs(profile + profile[::-1]))[: len(profile) // 2]
        wings = np.count_nonzero(beyond > FITTED["wings"] * profile.sum())
        side = np.clip(wings, _LEAST_PADDING * sigma, _MOST_PADDING * max(sigma, 1))
        sides.append(min(math.ceil(side), len(profile)))
    return tuple(sides)


def _haze_spacing(kernel: Array) -> int:
    """Return the pixels between nodes: a power of two, so that an image's tiles share them."""
    wanted = _HAZE_SPACING * max(_core_sigmas(kernel)[-2:].mean(), 1)
    return int(2 ** round(math.log2(wanted)))


def haze_fraction(kernel: Array) -> float:
    """Return the fraction of a 3-D kernel that is so wide that smoothing does not move it."""
    if kernel.ndim == 2:
        return 0.0
    spacing = _haze_spacing(kernel)
    planes = np.pad(kernel.astype(np.float32), [(0, 0), *[(spacing, spacing)] * 2])
    binning = Binning(planes.shape[1:], spacing)
    moved = np.abs(planes - binning.adjoint(binning.forward(planes)) / spacing**2).sum() / 2
    haze = 1 - float(moved) / _HAZELESS
    return min(haze, _MOST_HAZE) if haze > _LEAST_HAZE else 0.0


def _photon_scale(statistics: Statistics) -> tuple[float, float]:
    """Return one photon's intensity, in the solvers' units, and a typical voxel's photons."""
    intensity = max(-statistics.background, statistics.background_noise / 10)
    gain = statistics.noise.gain or statistics.noise.sigma**2 / (statistics.pedestal + intensity)
    return gain, intensity / gain


def _sieve(typical: float, sigmas: Array) -> Array:
    """Return the sieve's sigmas in pixels. The fewer the core's photons, the wider it is."""
    photons = typical * np.maximum(sigmas, 1).prod()
    fraction = FITTED["sieve"] + FITTED["sieve_growth"] / math.sqrt(photons + 2)
    return np.asarray(fraction * np.minimum(sigmas, sigmas ** FITTED["sieve_power"]))


def _data_term(
    photons: Poisson, saturated: Array | None, kernel: Array, haze: float
) -> tuple[HazyPoisson, float]:
    """Return the data term for a kernel with this `haze_fraction`, and its longest stable step."""
    discount = 1 - (1 - haze) ** 2
    # Smooth changes of the object are the stiffest, and keep `1 - discount` of their curvature.
    curvature = 1 - discount + discount * _HAZELESS * (1 - haze)
    return HazyPoisson(photons, discount, _haze_spacing(kernel), saturated), _STEP / curvature


def _prior(typical: float, sigmas: Array, haze: float, smoothing: float) -> SmoothVariation:
    """Return the prior for `typical` photons a voxel, under a core of these widths.

    A Laplace law for the amplitude's gradients gives a weight in proportion to the relative noise.
    That is shared among the pixels of the core, which is never much under one pixel.
    """
    lateral = float(sigmas[-2:].mean())
    noise = math.hypot(typical**-0.5, FITTED["model_error"])
    weight = FITTED["weight"] * noise * (1 - haze) ** FITTED["haze_power"] / (lateral**2 + 0.25)
    scales = np.array([FITTED["axial"] * sigmas[0] / lateral, 1, 1], sigmas.dtype)[-len(sigmas) :]
    return SmoothVariation(smoothing * weight, FITTED["softness"] * math.sqrt(typical), scales)


def _sieved(kernel: Array, taps: list[Array]) -> Array:
    return smoothed(np.pad(kernel, [(len(each) // 2,) * 2 for each in taps]), taps, "wrap")


def _axial_blur(
    problem: Problem, axial: AxialField, taps: list[Array]
) -> Convolution | AxialConvolution:
    """Return the blur of the sieve's Gaussians, by kernels that just fill the canvas's depth.

    Then a point lights every plane, as it does in a widefield microscope. Under a shorter kernel
    only the middle plane does, and a flat object collapses into it.
    """
    shape, dtype, device = problem.blur.shape, problem.blur.dtype, problem.blur.device

    def cut(kernel: Array) -> Array:
        start = max(len(kernel) // 2 - shape[0] // 2, 0)
        return kernel[start : start + shape[0]]

    kernels = np.stack([cut(_sieved(it.clip(0).astype(dtype), taps)) for it in axial.kernels])
    if len(kernels) == 1:
        return Convolution(kernels[0], shape, dtype, device)
    on_canvas = AxialField(kernels, axial.planes).shifted(problem.frame[1].start)
    return AxialConvolution(on_canvas, shape, dtype, device)


def poisson_tv(
    problem: Problem,
    smoothing: float,
    sieve: float,
    saturated: Array | None = None,
    axial: AxialField | None = None,
) -> States:
    """Yield the iterates of the problem restated in photons, with a prior to suit the kernel.

    `saturated` is a mask over the frame. `axial`, whose planes are the frame's, replaces the blur.
    """
    statistics = problem.statistics
    background = statistics.background
    gain, typical = _photon_scale(statistics)
    counts = (problem.observed[problem.frame] - background + statistics.pedestal) / gain
    weights = copy(problem.weights[problem.frame])
    photons = Poisson(counts, weights, statistics.pedestal / gain)

    dtype, device = problem.blur.dtype, problem.blur.device
    saturated = None if saturated is None else to_device(saturated, device)

    kernel = problem.convolution.kernel.clip(0).astype(dtype)
    kernel /= kernel.sum()
    sigmas = _core_sigmas(kernel).astype(dtype)
    haze = haze_fraction(kernel)
    data, step = _data_term(photons, saturated, kernel, haze)
    # The data term's curvature is in proportion to the signal's fraction of the variance.
    step *= 1 + statistics.pedestal / max(statistics.brightest - background, gain)
    prior = _prior(typical, sigmas, haze, smoothing)
    widths = sieve * _sieve(typical, sigmas)
    taps = [gaussian_taps(width, int(_SIEVE_RADIUS * width)) for width in widths.tolist()]
    if axial:
        blur = _axial_blur(problem, axial, taps)
    else:
        blur = Convolution(_sieved(kernel, taps), problem.blur.shape, dtype, device)

    def present(intensity: Array) -> Array:
        image = smoothed(intensity, taps, "wrap") * gain + background
        return image.clip(min(statistics.black, background))

    return amplitude_descent(blur, problem.frame, data, prior, step, present, gain)
