"""`python -m benchmarks.ablation [WORD...]`. What each rule is worth, given the kernel.

A rule is switched off by patching the function that holds it. The pictures, kernels and seeds are
not those that any rule was made on. Words choose the rules whose names hold them.

Three rules gain nothing here and stay for other pictures. On the real photographs of `real/photo/`,
lights go dark unless highlights are put back, and print has more ripples without the noise's low
band. TV for flat shapes gains 2 dB on the Shepp-Logan phantom at 0.03% noise. The softened tone
curve is meant for inexact kernels on real photographs, and has not been shown to pay.
"""

import sys
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.ablation_faults import FAULTS, cases
from benchmarks.common import Rows, psnr, restored
from deblur.arrays import Array
from deblur.evaluate.experiments.markdown import table


class Rule(NamedTuple):
    """A function to patch, what stands in for it, and the faults that it is there for."""

    target: str
    stand_in: Any
    faults: Sequence[str]


def returning(value: Any) -> Callable[..., Any]:
    return lambda *_, **__: value


def argument(position: int) -> Callable[..., Any]:
    return lambda *arguments: arguments[position]


def _none_like(position: int) -> Callable[..., Array]:
    return lambda *arguments: np.zeros(arguments[position].shape, bool)


_LIGHTS = "lights", "lights, sRGB", "lights, inexact kernel", "overexposed", "white areas"
RULES = {
    "saturation: all": Rule("planning.analyse.saturation_level", returning(None), _LIGHTS),
    "saturation: thin areas": Rule("estimate.saturation._COVERED", -1, ["caption"]),
    "saturation: borders": Rule("estimate.saturation._WIDEST_BORDER", 0, _LIGHTS[:3]),
    "highlights put back": Rule("pipeline.tile.with_highlights", argument(1), _LIGHTS[:3]),
    "unclipped highlight": Rule("planning.analyse.highlight_level", returning(None), ["highlight"]),
    "unblurred detail": Rule("estimate.texture.flat_area_noise", returning(None), ["caption"]),
    "outliers: spikes": Rule("estimate.bad_pixels.spikes", _none_like(0), ["hot pixels"]),
    "outliers: points are safe": Rule("estimate.bad_pixels._CLEARLY_BETTER", 0, ["points"]),
    "outliers: lines": Rule("estimate.bad_pixels._bad_rows", _none_like(0), ["weak column"]),
    "banding": Rule("estimate.noise_level.banding", returning((0.0, 0.0)), ["banding"]),
    "interlacing": Rule("planning.analyse.is_interlaced", returning(False), ["interlaced"]),
    "padding": Rule("planning.modality.find_padding", returning(None), ["bars"]),
    "unrelated channels": Rule("planning.modality.are_related", returning(True), ["stains"]),
    "noise: each colour's": Rule(
        "estimate.noise_level._Estimator.colour_levels", returning(None), ["dim colour"]
    ),
    "noise: middle band": Rule("estimate.noise_level._Bands.middle", argument(1), ["JPEG"]),
    "noise: blotches": Rule(
        "estimate.low_frequency_noise._BLOTCH_EXPONENT", 0, ["blotches, wide blur"]
    ),
    "noise: enlarged": Rule(
        "estimate.low_frequency_noise.enlargement_factor", returning(1), ["enlarged"]
    ),
    "noise: quiet patches": Rule(
        "estimate.low_frequency_noise._in_quiet_patches", returning(0), ["enlarged, Gaussian"]
    ),
    "flat shapes": Rule("planning.analyse.is_flat_shapes", returning(False), ["flat shapes"]),
    "softened curve": Rule("planning.modality._SOFTENING", 0, ["lights, sRGB", "sRGB, JPEG"]),
    "kernel far too wide": Rule("photo.blind.given_kernel._FAR_OFF", 0, ["far too wide"]),
}


def measured(fault: str) -> tuple[Array, float]:
    """Return each picture's PSNR in dB under a fault, and the CPU seconds of all."""
    inputs = cases(fault)
    started = time.process_time()
    results = [restored(case.observed, case.kernel, **FAULTS[fault].settings) for case in inputs]
    seconds = time.process_time() - started
    scores = []
    for image, case in zip(results, inputs, strict=True):
        top = (len(image) - len(case.sharp)) // 2  # the bars, if there are any
        white = 255 if image.dtype == np.uint8 else 1
        scores.append(psnr(image[top : top + len(case.sharp)] / white, case.sharp))
    return np.array(scores), seconds


def losses(
    rules: dict[str, Rule],
    measure: Callable[[str], tuple[Array, float]],
    floor: float | None = None,
) -> Rows:
    """Yield a row for each rule and fault, and for no fault: the dB lost and the time saved.

    Given a `floor` in dB, a row ends with the number of pictures under it, with and without.
    """
    measure("none")  # the first run loads the networks
    with_all = cache(measure)
    titles = "rule", "fault", "with it, dB", "mean loss without", "largest loss", "CPU time saved"
    yield titles if floor is None else (*titles, "worse with it", "worse without")
    for name, rule in rules.items():
        for fault in (*rule.faults, "none"):
            scores, seconds = with_all(fault)
            with mock.patch(f"deblur.{rule.target}", rule.stand_in):
                scores_without, seconds_without = measure(fault)
            loss = scores - scores_without
            figures = (f"{each:.2f}" for each in (scores.mean(), loss.mean(), loss.max()))
            worse = [] if floor is None else [sum(scores < floor), sum(scores_without < floor)]
            yield name, fault, *figures, f"{1 - seconds_without / seconds:.0%}", *worse


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = {name: rule for name, rule in RULES.items() if any(word in name for word in words)}
    print(table([list(map(str, row)) for row in losses(chosen, measured)]))
