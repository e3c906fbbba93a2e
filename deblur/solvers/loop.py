"""The one loop that drives every solver. A solver is a generator of `State`s."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from deblur.arrays import Array
from deblur.errors import DivergenceError

_SAMPLE = 50_000


@dataclass(frozen=True)
class State:
    """An iterate on the canvas, which its solver will not write to again."""

    image: Array
    objective: Callable[[], float]  # lazy, since only a history needs it
    change: float | None = None  # for a method that measures its own
    finished: bool | None = None  # True stops, False goes on, and None leaves it to the tolerance
    found: dict[str, float] = field(default_factory=dict)  # parameters that it chose for itself
    final: Callable[[], Array] | None = None  # the image to keep, if this iterate is the last
    # For a model that is more than `image`: its residual, scaled so that the noise's is `sigma`.
    residual: Callable[[], Array] | None = None


@dataclass(frozen=True)
class Outcome:
    """The last state of an iteration, and how it ended."""

    state: State
    iterations: int
    converged: bool


States = Iterator[State]
Callback = Callable[[int, State, float | None], None]


def _relative_change(image: Array, previous: Array) -> float:
    # A share of a large image's rows tells as much. An odd step meets every phase of a block.
    rows = np.s_[..., :: min(image.size // _SAMPLE, 10) | 1, :]
    moved = image[rows] - previous[rows]
    return math.sqrt(_energy(moved) / (_energy(image[rows]) + 1e-30))


def _energy(values: Array) -> float:
    return float(np.einsum("...i,...i", values, values).sum())


def iterate(
    states: States,
    max_iter: int,
    tol: float,
    frame: tuple[slice, ...],
    callback: Callback = lambda *_: None,
) -> Outcome:
    """Iterate until the relative change within `frame` is under `tol`, or `max_iter` is reached.

    `callback` gets each iteration's number, state and change.
    """
    previous = None
    for iteration, state in enumerate(states, 1):
        change = state.change
        if change is None and previous is not None:
            change = _relative_change(state.image[frame], previous[frame])
        if change is not None and not math.isfinite(change):
            raise DivergenceError(
                f"the iteration diverged at step {iteration}; use a smaller step or the defaults"
            )
        callback(iteration, state, change)
        # The first steps of a splitting method only build up its multipliers.
        settled = change is not None and change < tol and iteration > 2
        converged = settled if state.finished is None else state.finished
        if converged or iteration >= max_iter:
            break
        previous = state.image
    if state.final:
        state = replace(state, image=state.final())
    return Outcome(state, iteration, converged)
