"""The rules behind `auto` parameters, in the solvers' units.

Their constants were fitted on the Berkeley pictures with generated kernels, never on a test set.
"""

import math
from collections.abc import Mapping
from typing import Any

from deblur.schema import Rule
from deblur.solvers.problem import Conditions

Given = Mapping[str, Any]


def _easing(conditions: Conditions) -> float:
    """The best weights grow more slowly than the noise's variance."""
    return (max(conditions.noise.sigma, 0.001) / 0.01) ** -0.3


def _variation(conditions: Conditions) -> float:
    """The weight of a Laplace prior on slopes of the scene's size."""
    laplace = conditions.noise.sigma**2 / conditions.texture
    return 1.08 * laplace * _easing(conditions) * conditions.channels**0.35


def tolerance(conditions: Conditions, _: Given) -> float:
    """The less noise there is, the finer the changes that still count."""
    return min(max(0.15 * conditions.noise.sigma, 1e-4), 2e-3)


def eta(conditions: Conditions, _: Given) -> float:
    return min(max(0.42 * _easing(conditions) ** 1.8, 0.12), 0.9)


def explicit_tolerance(conditions: Conditions, _: Given) -> float:
    """A gradient step moves the image by about the weight, however far there is to go."""
    return min(_variation(conditions), 1e-3)


def weight(conditions: Conditions, _: Given) -> float:
    return _variation(conditions)


def wide_weight(share: float) -> Rule:
    """For priors that reach beyond the next pixel, and so lose more detail to a high weight."""
    return lambda conditions, _: (
        share * _variation(conditions) * min(_easing(conditions), 1.2) ** 1.3
    )


def graph_weight(share: float) -> Rule:
    def rule(conditions: Conditions, given: Given) -> float:
        local = given["regularizer"] == "local"
        return share * (weight if local else wide_weight(0.68))(conditions, given)

    return rule


def graph_penalty(local: float, on_graph: float) -> Rule:
    return lambda _, given: local if given["regularizer"] == "local" else on_graph


def similarity(conditions: Conditions, _: Given) -> float:
    return 1.15 * conditions.error * max(1 / _easing(conditions), 1) ** 0.5


def denoising_weight(conditions: Conditions, _: Given) -> float:
    sigma = conditions.noise.sigma
    return min(1.65 * _variation(conditions), 0.8 * sigma * conditions.channels**0.5)


def quadratic_weight(conditions: Conditions, _: Given) -> float:
    return (conditions.noise.sigma / conditions.texture) ** 2


def discrepancy(conditions: Conditions, _: Given) -> float:
    """He and others' fit of the bound to the blurred signal-to-noise ratio."""
    bsnr = 20 * math.log10(conditions.contrast / conditions.noise.sigma)
    return min(max(1.09 - 0.006 * bsnr, 0.6), 1.0)


def discrepancy_penalty(conditions: Conditions, given: Given) -> float:
    return max(1 / (4 * given["penalty"] * _variation(conditions)), 4.0)


def primal_step(conditions: Conditions, _: Given) -> float:
    return 0.3 * conditions.error


def power_weight(conditions: Conditions, given: Given) -> float:
    """For `|D x|^q`, whose weight is not a plain share of the full scale unless q is 1."""
    share = 0.8 if given["q"] == 1 else 0.45 / conditions.unit**0.5
    return share * _variation(conditions)


def power_penalty(conditions: Conditions, given: Given) -> float:
    threshold = 0.05 if given["q"] == 1 else 0.002
    return conditions.unit ** (2 - given["q"]) / threshold


def lucy_iterations(conditions: Conditions, given: Given) -> float:
    """Enough to reach the frequencies where the signal meets the noise, and no more.

    On a dark ground, positivity holds the noise down and more of them pay.
    """
    plain = conditions.amplification * (1 if conditions.dim else 0.2)
    if given["accelerate"]:
        return min(max(math.sqrt(8 * plain), 4), 200 if len(conditions.scales) == 2 else 100)
    return min(max(plain, 4), 1000)


def detection(conditions: Conditions, _: Given) -> float:
    return 4.0 if conditions.dark_field else 0.0


def bayes_step(_: Conditions, given: Given) -> float:
    return 1.8 if given["splitting"] == "forward-backward" else 8.0
