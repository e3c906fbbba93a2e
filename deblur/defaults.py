"""The rules behind `auto` parameters, in the solvers' units.

Their constants were fitted on the Berkeley pictures with generated kernels, never on a test set.
"""

import math
from collections.abc import Mapping
from typing import Any

from deblur.model.problem import Conditions
from deblur.schema import Rule

Given = Mapping[str, Any]


def _variation(conditions: Conditions) -> float:
    """The weight of a Laplace prior on slopes of the scene's size."""
    return 1.2 * conditions.noise.sigma**2 / conditions.texture * conditions.channels**0.35


def weight(share: float = 1.0) -> Rule:
    return lambda conditions, _: share * _variation(conditions)


def graph_weight(share: float = 1.0) -> Rule:
    def rule(conditions: Conditions, given: Given) -> float:
        nonlocal_share = 0.6 if given["regularizer"] == "nonlocal" else 1.0
        return share * nonlocal_share * _variation(conditions)

    return rule


def graph_penalty(local: float, on_graph: float) -> Rule:
    return lambda _, given: local if given["regularizer"] == "local" else on_graph


def similarity(conditions: Conditions, _: Given) -> float:
    return 1.0 * conditions.error


def denoising_weight(conditions: Conditions, _: Given) -> float:
    sigma = conditions.noise.sigma
    return min(_variation(conditions), 1.5 * sigma * conditions.channels**0.5)


def quadratic_weight(conditions: Conditions, _: Given) -> float:
    return (conditions.noise.sigma / conditions.texture) ** 2


def discrepancy(conditions: Conditions, _: Given) -> float:
    """He and others' fit of the bound to the blurred signal-to-noise ratio."""
    bsnr = 20 * math.log10(conditions.contrast / conditions.noise.sigma)
    return min(max(1.09 - 0.006 * bsnr, 0.6), 1.0)


def discrepancy_penalty(conditions: Conditions, given: Given) -> float:
    return max(1 / (30 * given["penalty"] * _variation(conditions)), 1.0)


def primal_step(conditions: Conditions, _: Given) -> float:
    return 0.3 * conditions.error


def power_weight(conditions: Conditions, given: Given) -> float:
    """For `|D x|^q`, whose weight is not a plain share of the full scale unless q is 1."""
    return (
        0.7
        * _variation(conditions)
        * (0.25 / conditions.unit) ** (2 - 2 * given["q"])
        * conditions.unit ** (1 - given["q"])
    )


def power_penalty(conditions: Conditions, given: Given) -> float:
    threshold = 0.05 if given["q"] == 1 else 0.002
    return conditions.unit ** (2 - given["q"]) / threshold


def lucy_iterations(conditions: Conditions, given: Given) -> float:
    """Enough to reach the frequencies where the signal meets the noise, and no more."""
    plain = conditions.amplification
    return (
        min(max(math.sqrt(8 * plain), 10), 200)
        if given["accelerate"]
        else min(max(plain, 10), 1000)
    )


def detection(conditions: Conditions, _: Given) -> float:
    return 3.0 if conditions.dark_field else 0.0


def bayes_step(_: Conditions, given: Given) -> float:
    return 1.8 if given["splitting"] == "forward-backward" else 30.0
