"""The compiled loops, each with the arguments and results of the definition that it accelerates.

The definitions say what they compute. Here are only the results' allocation, and the reuse of
consumed arguments.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from deblur.arrays import Array, Map, Shape
from deblur.backend import core, strips
from deblur.backend.strips import LazyImage


def _empty(*shape: int) -> Array:
    return np.empty(shape, np.float32)


def _writable(array: Array) -> Array:
    """Return the array as a loop can write to it. The binding would write to a copy of others."""
    return np.require(array, np.float32, ["C", "W", "E"])


def _overwritten(image: Array, loop: Callable[..., None], *arguments: Any) -> Any:
    """Return `image` after a loop that replaces its last argument, and takes row spectra too."""
    if isinstance(image, LazyImage):
        spectra = image.take_spectra()
        loop(*arguments, spectra)
        return LazyImage(image.shape, spectra)
    image = _writable(image)
    loop(*arguments, image)
    return image


def gradient(image: Array, scales: Array, wrap: bool) -> Array:
    field = _empty(len(scales), *image.shape)
    core.gradient(np.asarray(image), scales, wrap, field)
    return field


def gradient_adjoint(field: Array, scales: Array, wrap: bool) -> Array:
    image = _empty(*field.shape[1:])
    core.gradient_adjoint(field, scales, wrap, image)
    return image


def haar_analysis(image: Array, levels: int) -> Array | None:
    if image.ndim != 3:
        return None
    bands = _empty(3 * levels + 1, *image.shape)
    for level in range(levels):
        coarse = bands[-1] if level == levels - 1 else _empty(*image.shape)
        core.haar_analyse(image, 2**level, bands[3 * level : 3 * level + 3], coarse)
        image = coarse
    return bands


def haar_synthesis(bands: Array, levels: int) -> Array | None:
    if bands.ndim != 4:
        return None
    image = bands[-1]
    for level in reversed(range(levels)):
        coarse, image = image, _empty(*image.shape)
        core.haar_synthesise(bands[3 * level : 3 * level + 3], coarse, 2**level, image)
    return image


def graph_links(
    padded: Array, taps: Array, radius: int, sharpness: float, degree: int
) -> tuple[Array, Array]:
    shape = degree, *(length - 2 * radius - len(taps) + 1 for length in padded.shape[1:])
    links, weights = np.empty(shape, np.int32), _empty(*shape)
    core.graph_links(padded, taps, radius, sharpness, links, weights)
    return links, weights


def graph_gradient(image: Array, links: Array, weights: Array) -> Array:
    field = _empty(len(links), *image.shape)
    core.graph_gradient(image, links, weights, field)
    return field


def graph_adjoint(field: Array, links: Array, weights: Array) -> Array:
    image = _empty(*field.shape[1:])
    core.graph_adjoint(field, links, weights, image)
    return image


def graph_ascent(
    image: Array, links: Array, weights: Array, dual: Array, step: float, radius: float
) -> tuple[Array, Array]:
    dual, adjoint = _writable(dual), _empty(*image.shape)
    core.graph_ascent(image, links, weights, step, radius, dual, adjoint)
    return dual, adjoint


def bin_planes(image: Array, spacing: int, nodes: Shape) -> Array:
    coarse = _empty(*image.shape[:-2], *nodes)
    core.bin_planes(image, spacing, coarse)
    return coarse


def interpolate_planes(coarse: Array, spacing: int, shape: Shape) -> Array:
    image = _empty(*coarse.shape[:-2], *shape)
    core.bin_adjoint(coarse, spacing, image)
    return image


def levinson(autocorrelation: Array) -> Array:
    taps = np.empty(autocorrelation.shape, np.complex128)
    core.toeplitz_factor(autocorrelation, taps)
    return taps


def weighted_residual(predicted: Array, observed: Array, weights: Array) -> Array:
    return _overwritten(np.asarray(predicted), core.weighted_misfit, observed, weights)


def count_ratio(predicted: Array, counts: Array, weights: Array, pedestal: float) -> Array:
    return _overwritten(predicted, core.lucy_ratio, counts, weights, pedestal)


def gaussian_split(start: Array, observed: Array, weights: Array, step: float, relax: float) -> Map:
    """Return the `admm_split` of a Gaussian data term. It keeps only `v + d`."""
    state = _writable(start + step * weights * (start - observed))
    arguments = core.data_split, observed, weights, 1 / step, relax, state
    return lambda predicted: _overwritten(predicted, *arguments)


def variation_split(start: Array, scales: Array, wrap: bool, step: float, relax: float) -> Map:
    """Return `Prior.split` for local TV. It keeps `v + d`, and `v` as factors on that."""
    state = gradient(start, scales, wrap)
    factors = np.ones(start.shape[1:], np.float32)
    is_lazy = wrap and strips.can_be_lazy(start)
    rhs = strips.empty_strips(start.shape) if is_lazy else _empty(*start.shape)

    def update(image: Array) -> Any:
        core.gradient_split(image, scales, wrap, step, relax, state, factors, rhs)
        return LazyImage(image.shape, rhs) if is_lazy else rhs

    return update


def l1_split(
    coefficients: Array, state: Array, threshold: float, relax: float, free: int
) -> tuple[Array, Array]:
    coefficients, state = _writable(coefficients), _writable(state)
    cut = len(state) - free
    core.soft_split(threshold, relax, state[:cut], coefficients[:cut])
    if free:
        core.soft_split(0.0, relax, state[cut:], coefficients[cut:])
    return coefficients, state


def shrink(field: Array, threshold: float) -> Array:
    field = np.array(field, order="C")
    core.shrink(threshold, field)
    return field


def chambolle(
    noisy: Array, dual: Array, scales: Array, wrap: bool, weight: float, step: float, steps: int
) -> tuple[Array, Array]:
    image, dual = _empty(*noisy.shape), _writable(dual)
    core.chambolle(noisy, scales, wrap, weight, step, steps, dual, image)
    return image, dual


def projected_step(
    image: Array, gradient: Array, dual_term: Array, step: float, low: float, high: float
) -> Array:
    return _overwritten(gradient, core.descend, image, dual_term, step, low, high)


def lucy_step(
    correction: Array,
    point: Array,
    intensity: Array,
    gain: Array,
    inertia: float,
    background: float,
) -> tuple[Array, Any, Array]:
    intensity, point, image = _writable(intensity), _writable(point), _empty(*point.shape)
    arguments = core.lucy_update, gain, inertia, background, intensity, point, image
    again = _overwritten(correction, *arguments)
    if not strips.can_be_lazy(point):
        return intensity, point, image
    spectra = again.take_spectra() if isinstance(again, LazyImage) else None
    return intensity, LazyImage(point.shape, spectra, point), image


def diffusivity(
    image: Array, scales: Array, weights: Array, weight: float, softness: float
) -> Array:
    result = _empty(*image.shape)
    core.diffusivity(image, scales, weights, weight, softness, result)
    return result


def extrapolate(current: Array, previous: Array, inertia: float) -> tuple[Array, Array]:
    point, squared = _empty(*current.shape), _empty(*current.shape)
    core.extrapolate(current, previous, inertia, point, squared)
    return point, squared


def amplitude_step(
    descent: Array, point: Array, scales: Array, diffusivity: Array, coverage: Array, bound: float
) -> Array:
    return _overwritten(descent, core.amplitude_step, point, scales, diffusivity, coverage, bound)


def compress(plane: Array, unit: Array, limit: float) -> Array:
    return _overwritten(plane, core.compress, unit, limit)


def mixed(image: Array, matrix: Array) -> Array:
    result = _empty(*image.shape)
    core.mix_colours(image, matrix, result)
    return result


def local_mean(image: Array) -> Array | None:
    if image.ndim not in (3, 4) or not image.size:
        return None
    result = _empty(*image.shape)
    core.local_mean(image, result)
    return result


def nonnegative_fit(
    kernel: Array, autocorrelation: Array, correlation: Array, step: float, steps: int
) -> Array | None:
    if not hasattr(core, "nonnegative_fit"):
        return None
    kernel = _writable(kernel)
    is_declined = core.nonnegative_fit(autocorrelation, correlation, step, steps, kernel) is False
    return None if is_declined else kernel
