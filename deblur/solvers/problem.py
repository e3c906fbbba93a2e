"""A deconvolution problem: an observation on the canvas that its boundary calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array
from deblur.fidelity.gaussian import Gaussian
from deblur.operators import canvas
from deblur.operators.convolution import Convolution, MirroredConvolution
from deblur.operators.gradient import Gradient
from deblur.solvers.statistics import Statistics


@dataclass(frozen=True)
class Problem:
    """The data fidelity `F(x) = data.value(blur.forward(x))`, to which a method adds its prior.

    The scene `x` lies on a canvas of `blur.shape`, and the data on one of `blur.data_shape`, with
    weights of 0 beyond the frame. `frame` cuts the user's image, channels first, from either.
    """

    blur: Convolution
    data: Gaussian
    frame: tuple[slice, ...]
    statistics: Statistics

    @classmethod
    def of(
        cls, observed: Array, weights: Array, kernel: Array, boundary: str, statistics: Statistics
    ) -> "Problem":
        """Lay an image on its canvas. Where its weight is 0, it must hold a finite first guess."""
        shape = observed.shape[1:]
        starts = [0] * len(shape)
        if boundary == "unknown":
            blur = Convolution(kernel, canvas.canvas_shape(shape, kernel.shape), observed.dtype)
            starts = [added // 2 for added in canvas.margins(shape, kernel.shape)]
        else:
            kind = MirroredConvolution if boundary == "reflexive" else Convolution
            blur = kind(kernel, shape, observed.dtype)
        if boundary == "edgetaper":
            observed = canvas.edgetaper(observed, kernel)
        frame = slice(None), *(slice(at, at + n) for at, n in zip(starts, shape, strict=True))
        laid = canvas.extended(observed, frame, blur.data_shape)
        return cls(blur, Gaussian(laid, laid[:1]), frame, statistics).with_weights(weights)

    @property
    def observed(self) -> Array:
        return self.data.observed

    @property
    def weights(self) -> Array:
        return self.data.weights

    @property
    def sigma(self) -> float:
        return self.statistics.noise.sigma

    @property
    def fills_canvas(self) -> bool:
        """Whether the frame has no margin, as with every boundary but the unknown one."""
        return self.observed[self.frame].shape[1:] == self.blur.shape

    @cached_property
    def gradient(self) -> Gradient:
        """The spatial gradient `D` that suits the voxel and the boundary."""
        return Gradient(np.array(self.statistics.scales, self.observed.dtype), self.blur.wrap)

    def roughness(self) -> Array:
        """The eigenvalues of `D'D` in the blur's transform."""
        return self.gradient.gram_spectrum(self.blur.frequencies())

    def fidelity(self, image: Array) -> float:
        return self.data.value(self.blur.forward(image))

    def fidelity_gradient(self, image: Array) -> Array:
        return self.blur.adjoint(self.data.gradient(self.blur.forward(image)))

    def lipschitz(self) -> float:
        """A bound on the Lipschitz constant of `fidelity_gradient`, for weights of at most 1."""
        return self.blur.norm_squared(self.weights)

    def with_unknown_boundary(self) -> "Problem":
        observed, weights = self.observed[self.frame], self.weights[self.frame]
        return self.of(observed, weights, self.blur.kernel, "unknown", self.statistics)

    def with_observed(self, observed: Array) -> "Problem":
        """The same problem for other data, which lie on the canvas already."""
        return replace(self, data=Gaussian(observed, self.weights))

    def with_weights(self, weights: Array) -> "Problem":
        """The same problem, with these weights inside the frame."""
        laid = np.zeros((len(weights), *self.weights.shape[1:]), self.weights.dtype)
        laid[self.frame] = weights
        return replace(self, data=Gaussian(self.observed, laid))

    def remainder(self, image: Array) -> "Problem":
        """The problem whose solution is to be added to `image`."""
        rest = (self.observed - self.blur.forward(image))[self.frame]
        return self.with_observed(canvas.extended(rest, self.frame, self.blur.data_shape))
