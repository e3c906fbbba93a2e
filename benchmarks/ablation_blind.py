"""`python -m benchmarks.ablation_blind [WORD...]`. What each part of the blind estimate is worth.

A part is switched off by patching the function or constant that holds it. No part was made on these
kernels and seeds, nor on blurs of these pictures. Words choose the parts whose names hold them.
Each figure in dB is a gain over the input.

A kind of blur has 4 to 10 pictures, and any small change to the search can move one by 1 dB. So
this cannot show a part that is worth only 0.2 dB.
"""

import sys
import time
from typing import Any

import numpy as np

from benchmarks.ablation import Rule, losses, returning
from benchmarks.ablation_blurs import cases
from benchmarks.blind import aligned_psnr
from benchmarks.common import restored
from deblur.arrays import Array
from deblur.evaluate.experiments.markdown import table
from deblur.photo.blind import families, kernel_ops
from deblur.photo.blind.picture import ZOOM, Picture

_WORSE = -0.25  # dB


def _part(target: str, stand_in: Any, *blurs: str) -> Rule:
    return Rule(f"photo.{target}", stand_in, blurs)


def _unrefined(_: Picture, __: bool, kernel: Array, first: int, last: int) -> Array:
    return kernel_ops.resized(kernel, ZOOM ** (first - last))


def _without_family(name: str, blur: str) -> Rule:
    return _part("blind.families._ALIKE", families._ALIKE | {name: 1}, blur)


_PATHS = "shake", "camera", "large shake"
PARTS = {
    "the kernel search": _part("search._pays", returning(False), "shake", "defocus", "softness"),
    "the second start": _part("blind.find._MARGIN", np.inf, *_PATHS),
    "linear light": _part("blind.picture.linear_light_odds", returning(-1), "camera"),
    "refinement": _part("blind.find.refined_kernel", _unrefined, "shake"),
    "family: Gaussian": _without_family("gaussian", "softness"),
    "family: disk": _without_family("disk", "defocus"),
    "family: motion": _without_family("motion", "motion"),
    "the field": _part("blind.local_kernels.has_room", returning(False), "rotation", "two blurs"),
    "the camera path": _part("blind.local_kernels._PATH_MARGIN", 0, "rotation", "rotation alone"),
    "free kernels": _part("blind.local_kernels._PATH_MARGIN", np.inf, "two blurs", "soft corners"),
    "the blend": _part("fusion._WEIGHTS", (0, 0, 0), "shake", "rotation", "two blurs"),
    "the coarse levels": _part("multiscale._LEAST_SIDE", 10**6, "large shake"),
    "guard: sharp": _part("survey.Survey.is_sharp", False, "nearly sharp"),
    "guard: unbelievable kernel": _part("search._UNBELIEVABLE", np.inf, "noisy JPEG"),
}


def measured(blur: str) -> tuple[Array, float]:
    """Return each picture's gain in dB under a kind of blur, and the CPU seconds of all."""
    pairs = cases(blur)
    started = time.process_time()
    results = [restored(blurred, scene="photo") for blurred, _ in pairs]
    seconds = time.process_time() - started
    gains = [
        aligned_psnr(result, sharp) - aligned_psnr(blurred, sharp)
        for result, (blurred, sharp) in zip(results, pairs, strict=True)
    ]
    return np.array(gains), seconds


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = {name: part for name, part in PARTS.items() if any(word in name for word in words)}
    print(table([list(map(str, row)) for row in losses(chosen, measured, _WORSE)]))
