"""Total variation, local and nonlocal.

Rudin, Osher and Fatemi (1992), doi:10.1016/0167-2789(92)90242-F. At each pixel one length is taken
over all directions and all colour channels, so that the channels share their edges.
"""

from dataclasses import dataclass

import numpy as np

from deblur import backend
from deblur.arrays import Array, Map
from deblur.operators.gradient import Gradient
from deblur.operators.nonlocal_gradient import NonlocalGradient
from deblur.priors.prior import Prior


@dataclass
class TotalVariation(Prior):
    """The sum over the pixels of the gradient's length."""

    transform: Gradient | NonlocalGradient

    def value(self, point: Array) -> float:
        return float(np.sqrt(np.square(point).sum(axis=(0, 1))).sum(dtype=np.float64))

    def prox(self, point: Array, step: float) -> Array:
        shrunk = point.copy()
        backend.shrink(step, shrunk)
        return shrunk

    def zero_dual(self, image: Array) -> Array:
        """A field of zeros, shaped as the gradient of `image`."""
        return np.zeros((self.transform.degree, *image.shape), image.dtype)

    def dual_ascent(self, image: Array, dual: Array, step: float, radius: float) -> Array:
        """Project `dual + step D image` on the ball of `radius`, in place. Return `D' dual`."""
        gradient = self.transform
        if isinstance(gradient, NonlocalGradient):
            rhs = np.empty_like(image)
            backend.graph_ascent(image, gradient.links, gradient.weights, step, radius, dual, rhs)
            return rhs
        dual += step * gradient.forward(image)
        dual -= self.prox(dual, radius)
        return gradient.adjoint(dual)

    def split(self, start: Array, step: float, relax: float, fast_form: Map) -> Map:
        gradient = self.transform
        if not isinstance(gradient, Gradient):
            return super().split(start, step, relax, fast_form)
        # The compiled split keeps `state = v + d`, and the shrinkage in `v = kept * state`.
        state = gradient.forward(start)
        kept = np.ones_like(start[0])
        rhs = fast_form(np.zeros_like(start)) if gradient.wrap else np.empty_like(start)

        def update(image: Array) -> Array:
            backend.gradient_split(
                image, gradient.scales, gradient.wrap, step, relax, state, kept, rhs
            )
            return rhs

        return update


@dataclass
class ChambolleVariation(Prior):
    """Local TV as a function of the image itself, so its `transform` is the identity.

    Its proximal map is TV denoising: `steps` of the projection of Chambolle (2004),
    doi:10.1023/B:JMIV.0000011325.36760.1e, from where the last call left off.
    """

    gradient: Gradient
    steps: int
    dual: Array | None = None

    def value(self, point: Array) -> float:
        return TotalVariation(self.gradient)(point)

    def prox(self, point: Array, step: float) -> Array:
        if step <= 0:
            return point.copy()
        gradient = self.gradient
        if self.dual is None:
            self.dual = TotalVariation(gradient).zero_dual(point)
        # Just short of twice the step that Chambolle proves, which he found to work.
        dual_step = 1.96 / gradient.norm_squared
        image = np.empty_like(point)
        backend.chambolle(
            point, gradient.scales, gradient.wrap, step, dual_step, self.steps, self.dual, image
        )
        return image
