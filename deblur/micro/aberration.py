"""Fit spherical aberration to a stack, as the depth in a sample whose index is not the lens's.

A stack shows only the aberration's size and sign, so the sample's index is assumed. Another index,
or a wrong coverslip, then looks like another depth or like the other direction of Z.

A specimen with deep details, or a PSF that is merely wider than the model, favours any aberration,
since that makes the model wider too. Only an aberration is lopsided along Z. So the evidence for
one is the score that its mirror image lacks.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.micro.bispectrum import Bispectrum
from deblur.psf.microscope_models import Microscope

SIGNS = {"inward": 1, "outward": -1}  # inward, Z runs from the coverslip into the sample
_WATER = 1.33  # the sample's index, unless it is stated
_MOUNTANT = 1.45  # the same under a lens that is made for water
_MATCHED = 0.03  # a difference of indices that hardly aberrates
_WAVES = 0.04 * 1.6 ** np.arange(10)  # the RMS aberrations to try
_PROBE = 2  # the one of those that is tried first
_PROBED_ASYMMETRY = 0.02  # of its score, which its mirror image must lack for the search to go on
_PAST_THE_PEAK = 0.8  # of the best score; no more are tried after one that has less
_DEEPEST = 500_000  # nm
_NODE_WAVES = 0.3  # between the PSFs of a thick stack
_MOST_NODES = 5
# The fraction of a fit's expected asymmetry that the stack must show. Simulated stacks that have
# the aberration show about twice this, since photon noise adds to the symmetric part of the score.
_SHOWN_ASYMMETRY = 1 / 3
# What a fit must score beyond a simpler model, as a fraction of its score. On simulated stacks,
# the size of the specimen's details alone gives less.
_OVER_MATCHED = 0.15
_OVER_UNIFORM = 0.03
_SIGNIFICANT = 3  # the least of any such margin, in sigmas of the noise


@dataclass(frozen=True)
class Aberration:
    """The media, and where the stack lies in them. The names are keys of `--optics`."""

    sample_index: float
    depth: float = 0.0  # of the middle plane, in micrometres
    direction: str = "inward"
    aberration: str = "uniform"

    def depths(self, microscope: Microscope, offsets: Array) -> Array:
        """Return the depth where the stage is at these offsets from the middle, both in nm."""
        slope = SIGNS[self.direction] * self.sample_index / microscope.objective.immersion_index
        return np.maximum(1000 * self.depth + slope * (self.aberration == "varying") * offsets, 0)

    def nodes(self, microscope: Microscope, planes: int, step: float) -> tuple[Array, Array]:
        """Return the planes that need a PSF of their own, and their depths in nm."""
        depths = self.depths(microscope, step * (np.arange(planes) - (planes - 1) / 2))
        waves = np.ptp(depths) / _depth_of_a_wave(microscope, self.sample_index)
        count = min(round(waves / _NODE_WAVES) + 1, _MOST_NODES)
        if count == 1:
            return np.zeros(1), depths[:1]
        # No dye lies before the coverslip.
        inside = np.flatnonzero(depths)
        chosen = np.unique(np.linspace(inside[0], inside[-1], count).round().astype(int))
        return chosen.astype(float), depths[chosen]


def in_sample(microscope: Microscope, index: float, depth: float) -> Microscope:
    """Return the microscope as it looks `depth` nm into a sample of this index."""
    objective = replace(microscope.objective, sample_index=index, depth=depth)
    return replace(microscope, objective=objective)


def _depth_of_a_wave(microscope: Microscope, index: float) -> float:
    """Return the depth at which the RMS aberration is one wavelength."""
    return microscope.wavelength / max(in_sample(microscope, index, 1).objective.aberration, 1e-9)


def _exceeds(score: float, other: float, margin: float) -> bool:
    return score - other > max(margin * score, _SIGNIFICANT)


def _candidates(
    index: float, scored: Array, stated: Mapping[str, Any], kind: str
) -> Iterator[Aberration]:
    """Yield the aberrations that agree with what is stated, between the `scored` depths in nm."""
    finer = (np.geomspace(scored[0], scored[-1], 8 * len(scored)) / 1000).round(2).tolist()
    for depth in [stated["depth"]] if "depth" in stated else finer:
        for direction in [stated["direction"]] if "direction" in stated else SIGNS:
            yield Aberration(index, depth, direction, kind)


def fit_aberration(
    stack: Bispectrum, microscope: Microscope, pixel: float, step: float, stated: Mapping[str, Any]
) -> Aberration | None:
    """Return the aberration that the stack shows, if any. Its `stated` fields are kept.

    `pixel` and `step` are in nm.
    """
    immersion = microscope.objective.immersion_index
    index = stated.get("sample_index", _MOUNTANT if abs(immersion - _WATER) < _MATCHED else _WATER)
    depths = _WAVES * min(_depth_of_a_wave(microscope, index), _DEEPEST / _WAVES[-1])

    def kernel(index: float, depth: float) -> Array:
        return in_sample(microscope, index, depth).psf(pixel, step, *stack.kernel_size)

    @cache
    def scores(index: float, depth: float) -> Array:
        return stack.scores(kernel(index, depth))

    mirrored, probed = sorted(scores(index, depths[_PROBE]).sum(axis=1))
    if probed - mirrored <= _PROBED_ASYMMETRY * abs(probed):
        return None
    matched = scores(immersion, 0)[0].sum()
    if probed < matched * (1 - _OVER_MATCHED):
        return None
    totals: list[float] = []
    for depth in depths:
        totals.append(scores(index, depth).sum(axis=1).max())
        if len(totals) > _PROBE and totals[-1] < _PAST_THE_PEAK * max(totals):
            break
    depths = depths[: len(totals)]
    table = np.array([scores(index, depth) for depth in depths])  # depths x 2 x planes

    from scipy.interpolate import CubicSpline

    weights_at = CubicSpline(np.log(depths), np.eye(len(depths)))

    def score(fit: Aberration, mirror: bool = False) -> float:
        """Return the sum of each plane's part of the score, at that plane's own depth."""
        at = fit.depths(microscope, step * stack.planes).clip(depths[0], depths[-1])
        parts = table[:, int(mirror != (fit.direction == "outward"))]
        return float(np.sum(weights_at(np.log(at)) * parts.T))

    kinds = [stated["aberration"]] if "aberration" in stated else ["uniform", "varying"]
    fits = [max(_candidates(index, depths, stated, kind), key=score) for kind in kinds]
    simplest = score(fits[0])
    expected = stack.expected_asymmetry(kernel(index, 1000 * fits[0].depth))
    is_lopsided = _exceeds(simplest, score(fits[0], mirror=True), _SHOWN_ASYMMETRY * expected)
    if not (is_lopsided and _exceeds(simplest, matched, _OVER_MATCHED)):
        return None
    return fits[-1] if _exceeds(score(fits[-1]), simplest, _OVER_UNIFORM) else fits[0]
