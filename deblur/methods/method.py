"""What a row of the table holds, and the parameters that many rows share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.operators.canvas import BOUNDARIES
from deblur.schema import Param, Rule, number, whole
from deblur.solvers.loop import States
from deblur.solvers.problem import Problem
from deblur.solvers.statistics import Statistics

Params = dict[str, Param]
UNMIRRORED = ("unknown", "periodic", "edgetaper")


@dataclass(frozen=True)
class Method:
    """A solver with its parameters, its source, and what it can take."""

    summary: str
    source: str
    solve: Callable[..., States] | None  # None if it needs no kernel, and so has no `Problem`
    params: Params
    boundaries: tuple[str, ...] = BOUNDARIES  # the first is the default
    footprint: tuple[int, int] = (26, 8)  # numbers held per canvas pixel: a channel, and besides
    seconds: float = 0.01  # that one core takes for an iteration on a million values
    masks: bool = True
    volumes: bool = True
    tiles: bool = True  # not if it finds its weight from the whole image as it goes
    weighted: bool = False  # its data term takes any weights, and not only 0 and 1
    deblurs: bool = True
    # The size of kernel that the canvas and the tiles must be padded for.
    support: Callable[[Array], Shape] = np.shape

    def resolve(
        self, given: Mapping[str, Any], statistics: Statistics, strength: float = 1.0
    ) -> dict[str, Any]:
        """Return every parameter's value, in the user's units."""
        values = {name: given.get(name, param.shown) for name, param in self.params.items()}
        for name, param in self.params.items():
            if callable(param.default) and values[name] == "auto":
                values[name] = param.default(statistics, values)
                values[name] /= statistics.full_scale if param.in_levels else 1
            if param.strength:
                values[name] *= strength**param.strength
        if "max_iter" in values:
            values["max_iter"] = max(round(values["max_iter"]), 1)
        return values

    def states(self, problem: Problem, values: Mapping[str, Any], **measured: Any) -> States:
        """Return the solver's iterates, for resolved parameters and whatever else it is told."""
        params = {
            name: value * problem.statistics.full_scale if self.params[name].in_levels else value
            for name, value in values.items()
            if name not in ("max_iter", "tol")
        }
        assert self.solve
        return self.solve(problem, **params, **measured)


def stop(max_iter: int | Rule, tol: float | Rule) -> Params:
    """Return the two parameters that end an iteration."""
    return {
        "max_iter": Param(max_iter, whole(), "The most iterations."),
        "tol": Param(
            tol, number(), "Stop when an iteration changes the image by less than this fraction."
        ),
    }


def weight(rule: Rule) -> Params:
    words = "The regulariser's weight, for intensities as fractions of the full scale."
    return {"weight": Param(rule, number(), words, in_levels=True, strength=-1)}


RELAX = {"relax": Param(1.7, number(0, 2, above=True), "Over-relaxation; 1 is none.")}


def inner(steps: int, what: str) -> Param:
    """Return the parameter for the length of an inner loop."""
    return Param(steps, whole(), f"Steps of {what} in each iteration.")


# Chambolle's dual swings at every step where the image is flat. An odd count hands that swing on
# to the outer iteration, which then never settles.
CHAMBOLLE_STEPS = Param(
    6, whole(), "Steps of Chambolle's projection in each iteration; an odd count may not settle."
)
