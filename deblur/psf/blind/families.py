"""Fit defocus, straight motion and a soft lens, which a few numbers describe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from deblur.arrays import Array
from deblur.psf import parametric
from deblur.psf.blind import kernels
from deblur.psf.blind.frame import Frame
from deblur.psf.blind.likelihood import likeliest, likeliest_noise, surprise

_ALIKE = 0.9  # the similarity from which a free kernel may stand for a member of a family
# A free kernel is likelier just by fitting the noise, so a family's similarity to it counts too.
_FREE_SIMILARITY = 0.91  # from here on it counts in the family's favour
_NATS = 3.0  # a pixel, for a unit of similarity
_SUMMARIES = {
    "gaussian": "softness with a sigma of {sigma:.1f} pixels",
    "disk": "defocus with a radius of {radius:.1f} pixels",
    "motion": "straight motion of {length:.0f} pixels at {angle:.0f} degrees",
}


@dataclass(frozen=True)
class Candidate:
    """A kernel of sum 1, its family, and the parameters that `psf.parametric` makes it from."""

    family: str
    kernel: Array
    parameters: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, family: str, **parameters: float) -> "Candidate":
        rounded = {name: round(float(value), 2) for name, value in parameters.items()}
        kernel = getattr(parametric, family)(**rounded)
        return cls(family, (kernel / kernel.sum()).astype(np.float32), rounded)

    @property
    def summary(self) -> str:
        if self.family == "shake":
            taps = np.argwhere(self.kernel > self.kernel.max() / 50)
            return f"camera shake of {np.ptp(taps, axis=0).max() + 1} pixels"
        return _SUMMARIES[self.family].format(**self.parameters)


def nearest(family: str, free: Array) -> Candidate:
    """The member of `family` that is most similar to the kernel `free`."""
    variances, axes = np.linalg.eigh(kernels.covariance(free))
    name, size, fixed = {
        "gaussian": ("sigma", math.sqrt(variances.mean()), {}),
        "disk": ("radius", 2 * math.sqrt(variances.mean()), {}),
        "motion": (
            "length",
            math.sqrt(12 * variances[1] + 1),
            {"angle": math.degrees(math.atan2(-axes[0, 1], axes[1, 1])) % 180},
        ),
    }[family]

    def member(value: float) -> Candidate:
        return Candidate.of(family, **{name: value}, **fixed)

    # Faint outliers inflate the moments, so the search goes mostly downwards from them.
    sizes = max(size, 0.5) * np.geomspace(0.35, 1.2, 8)
    return member(likeliest(lambda value: -kernels.similarity(free, member(value).kernel), sizes))


def _polished(frames: Sequence[Frame], start: Candidate) -> Candidate:
    """The likeliest member near `start`. The zeros of a disk's or a line's response fix its size.

    A Gaussian has none, and the likelihood would take a soft scene for more blur.
    """
    if start.family == "gaussian":
        return start
    noise = likeliest_noise(frames, start.kernel)
    values = dict(start.parameters)
    for name, value in start.parameters.items():

        def cost(trial: float, name: str = name) -> float:
            return surprise(
                frames, Candidate.of(start.family, **values | {name: trial}).kernel, noise
            )

        near = (
            value + np.linspace(-4, 4, 5) if name == "angle" else value * np.geomspace(0.85, 1.2, 7)
        )
        values[name] = likeliest(cost, near)
    return Candidate.of(start.family, **values)


def simplest(frames: Sequence[Frame], free: Array, family: str) -> Candidate:
    """The kernel of `family` that `free` stands for. For "auto": of any family that is like it.

    A few numbers are found far more exactly than hundreds of taps.
    """
    shake = Candidate("shake", free)
    if family != "auto":
        return shake if family == "shake" else _polished(frames, nearest(family, free))
    rivals = [(shake, _FREE_SIMILARITY)]
    for member in (nearest(each, free) for each in _SUMMARIES):
        if (similarity := kernels.similarity(free, member.kernel)) > _ALIKE:
            rivals.append((_polished(frames, member), similarity))
    if len(rivals) == 1:
        return shake
    costs = [surprise(frames, rival.kernel) - _NATS * similarity for rival, similarity in rivals]
    return rivals[np.argmin(costs)][0]
