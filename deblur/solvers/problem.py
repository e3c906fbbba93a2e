"""An observation laid on the canvas that its boundary calls for, in the solvers' units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur import backend
from deblur.arrays import Array, Shape
from deblur.backend import fourier
from deblur.fidelity.noise import Noise
from deblur.operators.convolution import Blur, MirroredBlur, edgetaper
from deblur.operators.gradient import Gradient

BOUNDARIES = ("unknown", "reflexive", "periodic", "edgetaper")
# Spare canvas between opposite edges, or the prior would join them. Volumes can afford less.
_SPARE = {2: 16, 3: 4}
# A long side may be a tile's, whose opposite edge is arbitrary, and must not show in the result.
_LONG_SIDE, _WIDER = 300, 6


@dataclass(frozen=True)
class Conditions:
    """What is known of the whole image. Every tile shares it."""

    noise: Noise
    channels: int = 1
    scales: tuple[float, ...] = (1.0, 1.0)  # the finest voxel side over each axis's
    contrast: float = 0.25  # the observation's standard deviation
    texture: float = 0.15  # the scene's slopes, at the frequencies where signal meets noise
    error: float = 0.03  # what the best linear filter would get wrong, per pixel
    amplification: float = 100.0  # 1 / |K|^2 at those frequencies
    black: float = 0.0  # where the image's zero lies
    unit: float = 1.0  # the length of the image's full scale
    background: float = 0.0  # the level that the scene never falls below
    sky_noise: float = 0.01  # the noise in the faintest parts
    dim: bool = False  # most of the frame is far darker than its brightest parts
    dark_field: bool = False  # most of the frame is bare background

    @property
    def pedestal(self) -> float:
        """The light whose photon noise would be the background's noise."""
        return self.sky_noise**2 / self.noise.gain if self.noise.gain else 3 * self.sky_noise


@dataclass(frozen=True)
class Problem:
    """The misfit `sum(trust * (blur(x) - observed)^2) / 2`.

    `observed` and `trust` lie on the blur's output. `trust` is 0 where nothing was seen, and has
    one channel when all share it. `frame` cuts the user's image from either canvas.
    """

    blur: Blur
    observed: Array
    trust: Array
    frame: tuple[slice, ...]
    conditions: Conditions

    @property
    def sigma(self) -> float:
        return self.conditions.noise.sigma

    @property
    def fills_canvas(self) -> bool:
        """Whether the frame has no margin, as with every boundary but the unknown one."""
        return self.observed[self.frame].shape[1:] == self.blur.shape

    @cached_property
    def gradient(self) -> Gradient:
        return Gradient(np.array(self.conditions.scales, self.observed.dtype), self.blur.wrap)

    @cached_property
    def count(self) -> int:
        """The number of observed values."""
        return int(np.count_nonzero(self.trust)) * len(self.observed) // len(self.trust)

    def misfit(self, image: Array) -> float:
        squares = self.trust * np.square(self.blur.forward(image) - self.observed)
        return float(squares.sum(dtype=np.float64)) / 2

    def slope(self, image: Array, observed: Array | None = None) -> Array:
        """The gradient of the misfit, against another observation if one is given."""
        residual = self.blur.forward(image)
        backend.weighted_misfit(
            self.observed if observed is None else observed, self.trust, residual
        )
        return self.blur.adjoint(residual)

    def lipschitz(self) -> float:
        """A bound on the slope's Lipschitz constant, for trust of at most 1."""
        if self.blur.wrap:
            return float(self.blur.power.max())
        # Mirroring can count a pixel twice. This is the product of the matrix's 1 and inf norms.
        absolute = MirroredBlur(np.abs(self.blur.kernel), self.blur.shape, self.blur.dtype)
        return float(absolute.adjoint(self.trust).max() * np.abs(self.blur.kernel).sum())

    def completed(self, blurred: Array) -> Array:
        """The observation, with what was not seen taken from a prediction."""
        return np.where(self.trust > 0, self.observed, blurred)

    def without_boundary(self) -> "Problem":
        trust = self.trust[self.frame]
        return pose(self.observed[self.frame], trust, self.blur.kernel, "unknown", self.conditions)

    def less(self, image: Array) -> "Problem":
        """The problem whose solution is to be added to `image`."""
        rest = (self.observed - self.blur.forward(image))[self.frame]
        return replace(self, observed=_extended(rest, self.frame, self.blur.data_shape))

    def trusting(self, trust: Array) -> "Problem":
        """The same problem, with new trust inside the frame."""
        laid = np.zeros((len(trust), *self.trust.shape[1:]), self.trust.dtype)
        laid[self.frame] = trust
        return replace(self, trust=laid)


def _margin(shape: Shape, kernel_shape: Shape) -> Shape:
    """The least that the canvas must add to each side's length."""
    spares = (_SPARE[len(shape)] * (_WIDER if length > _LONG_SIDE else 1) for length in shape)
    return tuple(size - 1 + spare for size, spare in zip(kernel_shape, spares, strict=True))


def canvas_shape(shape: Shape, kernel_shape: Shape) -> Shape:
    """The canvas for an unknown boundary: room for all that the kernel reaches."""
    sizes = zip(shape, _margin(shape, kernel_shape), strict=True)
    # The networks halve a plane twice. A volume needs only the even rows of a real FFT.
    multiple = 4 if len(shape) == 2 else 2
    return tuple(fourier.fast_length(length + added, multiple) for length, added in sizes)


def _extended(observed: Array, frame: tuple[slice, ...], shape: Shape) -> Array:
    """Fill the canvas round the frame with ramps from each edge to the opposite one."""
    canvas = np.zeros((len(observed), *shape), observed.dtype)
    canvas[frame] = observed
    for axis, inside in enumerate(frame[1:], 1):
        lines = np.moveaxis(canvas, axis, -1)
        gap = np.arange(inside.stop, lines.shape[-1] + inside.start) % lines.shape[-1]
        ramp = np.linspace(0, 1, len(gap) + 2, dtype=canvas.dtype)[1:-1]
        last, first = lines[..., [inside.stop - 1]], lines[..., [inside.start]]
        lines[..., gap] = last + (first - last) * ramp
    return canvas


def pose(
    observed: Array, trust: Array, kernel: Array, boundary: str, conditions: Conditions
) -> Problem:
    """`observed` must be finite. Where it is not trusted, it is the solvers' first guess."""
    shape, starts = observed.shape[1:], [0] * kernel.ndim
    if boundary == "unknown":
        blur = Blur(kernel, canvas_shape(shape, kernel.shape), observed.dtype)
        starts = [added // 2 for added in _margin(shape, kernel.shape)]
    else:
        blur = (MirroredBlur if boundary == "reflexive" else Blur)(kernel, shape, observed.dtype)
    if boundary == "edgetaper":
        observed = edgetaper(observed, kernel)
    frame = slice(None), *(slice(at, at + n) for at, n in zip(starts, shape, strict=True))
    laid = _extended(observed, frame, blur.data_shape)
    return Problem(blur, laid, laid[:1], frame, conditions).trusting(trust)
