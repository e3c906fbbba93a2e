"""What data terms and priors share: a value, a proximal map, and a split for ADMM."""

from abc import ABC, abstractmethod

from deblur.arrays import Array, Map


class ProximalTerm(ABC):
    """A function `f` whose proximal map is cheap."""

    @abstractmethod
    def value(self, point: Array) -> float:
        """`f(point)`."""

    @abstractmethod
    def prox(self, point: Array, step: float) -> Array:
        """`argmin step f(v) + |v - point|^2 / 2`, as a new array."""


def admm_split(
    term: ProximalTerm, start: Array, slope: Array | float, step: float, relax: float
) -> Map:
    """ADMM's updates for one split `v = A x` with the term `f(v)` and the penalty `1 / step`.

    The map takes the new `A x`. It updates `v` and the scaled multiplier `d`, and returns `v - d`,
    which the next `A x` is drawn towards. `v` begins at `start`, and `d` at `step * slope`; if
    `slope` is a subgradient of `f` there, a good start is not lost.
    """
    auxiliary = start
    multiplier = step * slope

    def update(value: Array) -> Array:
        nonlocal auxiliary, multiplier
        point = auxiliary + multiplier + relax * (value - auxiliary)
        auxiliary = term.prox(point, step)
        multiplier = point - auxiliary
        return auxiliary - multiplier

    return update
