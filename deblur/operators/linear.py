"""What every linear operator offers, and conjugate gradients for those with no quicker inverse."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from deblur.arrays import Array, Map

LeastSquares = Callable[[Array, Array], tuple[Array, Array]]
_STEPS_PER_SOLVE = 10


class LinearOperator(ABC):
    """A linear map `A` on images. A new one needs only `forward` and `adjoint`."""

    @abstractmethod
    def forward(self, image: Array) -> Array:
        """`A image`, as a new array."""

    @abstractmethod
    def adjoint(self, data: Array) -> Array:
        """`A' data`, as a new array."""

    def least_squares(
        self, regulariser: "LinearOperator", ratio: float, start: Array
    ) -> LeastSquares:
        """Map `(data, rhs)` to `x = (A'A + ratio G'G)^-1 (A' data + ratio rhs)` and `A x`.

        `G` is the regulariser. The map may overwrite its arguments. This general form takes a few
        steps of conjugate gradients from `start` or its last solution. That suits a sequence
        that converges.
        """
        image = start

        def normal(x: Array) -> Array:
            penalty = regulariser.adjoint(regulariser.forward(x))
            return self.adjoint(self.forward(x)) + ratio * penalty

        def solve(data: Array, rhs: Array) -> tuple[Array, Array]:
            nonlocal image
            residual = self.adjoint(data) + ratio * rhs - normal(image)
            image = image + conjugate_gradients(normal, residual, _STEPS_PER_SOLVE)
            return image, self.forward(image)

        return solve

    def is_shift_invariant(self, periodic: bool) -> bool:
        """Whether `A'A` is diagonal in the FFT, if `periodic`, or else in the DCT."""
        return False

    def gram_spectrum(self, frequencies: Sequence[Array]) -> Array | float:
        """The eigenvalues of `A'A` at these frequencies, if it is shift-invariant."""
        raise NotImplementedError(f"{type(self).__name__} is not diagonal in the Fourier domain")

    def fast_form(self, array: Array) -> Array:
        """`array` in this operator's internal form; for a convolution, the FFT of its rows.

        `forward`, `adjoint` and `least_squares` take either form, and return the one they get.
        """
        return array


class Identity(LinearOperator):
    def forward(self, image: Array) -> Array:
        return image.copy()

    def adjoint(self, data: Array) -> Array:
        return data.copy()

    def is_shift_invariant(self, periodic: bool) -> bool:
        return True

    def gram_spectrum(self, frequencies: Sequence[Array]) -> float:
        return 1.0


def dot(left: Array, right: Array) -> float:
    # Not BLAS: its threads would spin against ours, and its sums depend on their number.
    return float(np.multiply(left, right).sum())


def conjugate_gradients(
    apply: Map,
    target: Array,
    steps: int,
    tolerance: float = 0.0,
    precondition: Map | None = None,
) -> Array:
    """Solve `apply(x) = target` from zero, for a symmetric positive definite `apply`.

    It stops early once a step lowers the error's energy by no more than `tolerance`.
    """
    solution = np.zeros_like(target)
    direction = np.zeros_like(target)
    residual = target
    last_size = 1.0
    for _ in range(steps):
        scaled = precondition(residual) if precondition else residual
        size = dot(residual, scaled)
        direction = scaled + size / last_size * direction
        applied = apply(direction)
        curvature = dot(direction, applied)
        if min(size, curvature) <= 1e-30:
            break
        solution += size / curvature * direction
        residual = residual - size / curvature * applied
        last_size = size
        if size**2 / curvature <= tolerance:
            break
    return solution
