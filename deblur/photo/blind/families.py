"""Fit defocus, straight motion and a soft lens, which a few numbers describe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from deblur.arrays import Array
from deblur.photo.blind.frame import Frame
from deblur.photo.blind.kernel_ops import covariance, similarity
from deblur.photo.blind.likelihood import grid_minimum, likeliest_noise, negative_log_likelihood
from deblur.photo.blur_map import BlurMap
from deblur.psf import parametric

# The similarity from which a free kernel may stand for a family. Any small shake is rather like a
# Gaussian, which has no zeros to prove it.
_ALIKE = {"gaussian": 0.97, "disk": 0.95, "motion": 0.96}
_PRICE_OF_FREEDOM = 0.02  # nats a pixel, which a free kernel gains by fitting the noise
_LINE, _THICKER = 0.92, 0.1  # an anisotropy, and a shortfall from the map's
_SYMMETRIC = 0.98
_SUMMARIES = {
    "gaussian": "softness with a sigma of {sigma:.1f} pixels",
    "disk": "defocus with a radius of {radius:.1f} pixels",
    "motion": "straight motion of {length:.0f} pixels at {angle:.0f} degrees",
}


@dataclass(frozen=True)
class Model:
    """A kernel of sum 1, its family, and the parameters that `psf.parametric` makes it from."""

    family: str
    kernel: Array
    parameters: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, family: str, **parameters: float) -> "Model":
        rounded = {name: round(float(value), 2) for name, value in parameters.items()}
        kernel = getattr(parametric, family)(**rounded)
        return cls(family, (kernel / kernel.sum()).astype(np.float32), rounded)

    @property
    def summary(self) -> str:
        if self.family == "shake":
            taps = np.argwhere(self.kernel > self.kernel.max() / 50)
            return f"camera shake of {np.ptp(taps, axis=0).max() + 1} pixels"
        return _SUMMARIES[self.family].format(**self.parameters)


def nearest(family: str, free: Array) -> Model:
    """Return the member of `family` that is most similar to the kernel `free`."""
    variances, axes = np.linalg.eigh(covariance(free))
    name, size, fixed = {
        "gaussian": ("sigma", math.sqrt(variances.mean()), {}),
        "disk": ("radius", 2 * math.sqrt(variances.mean()), {}),
        "motion": (
            "length",
            math.sqrt(12 * variances[1] + 1),
            {"angle": math.degrees(math.atan2(-axes[0, 1], axes[1, 1])) % 180},
        ),
    }[family]

    def member(value: float) -> Model:
        return Model.of(family, **{name: value}, **fixed)

    # Faint outliers inflate the moments, so the search goes mostly downwards from them.
    sizes = max(size, 0.5) * np.geomspace(0.35, 1.2, 8)
    return member(grid_minimum(lambda value: -similarity(free, member(value).kernel), sizes))


def _sized(frames: Sequence[Frame], start: Model, radius: float) -> Model:
    """Return the likeliest member near `start`. The zeros of a disk or a line fix its size.

    A Gaussian has none, and a fit takes a soft scene for more blur. So it gets the RMS `radius`.
    """
    if start.family == "gaussian":
        return Model.of("gaussian", sigma=max(radius, 0.5) / math.sqrt(2))
    noise = likeliest_noise(frames, start.kernel)
    values = dict(start.parameters)
    for name, value in start.parameters.items():

        def cost(trial: float, name: str = name) -> float:
            kernel = Model.of(start.family, **values | {name: trial}).kernel
            return negative_log_likelihood(frames, kernel, noise)

        is_angle = name == "angle"
        near = value + np.linspace(-4, 4, 5) if is_angle else value * np.geomspace(0.85, 1.2, 7)
        values[name] = grid_minimum(cost, near)
    return Model.of(start.family, **values)


def _is_swollen_line(free: Array, mapped: BlurMap) -> bool:
    """Return whether `free` is a straight path that is far thicker than the map shows it.

    A fit cannot tell that from a thin path over a scene of small dots.
    """
    minor, major = np.linalg.eigvalsh(covariance(free))
    anisotropy = min(abs(complex(mapped.anisotropy)), 1)
    is_thicker = (major - minor) / (major + minor) < anisotropy - _THICKER
    is_line = anisotropy > _LINE and similarity(free, free[::-1, ::-1]) > _SYMMETRIC
    return bool(is_line and is_thicker)


def best_model(frames: Sequence[Frame], free: Array, family: str, mapped: BlurMap) -> Model:
    """Return the member of `family` for the kernel `free`; for "auto", the best of any family.

    A few parameters are found far more exactly than hundreds of taps. `mapped` is the blur map's
    mean, which knows better than a fit how much of the softness is the scene's own.
    """
    shake, radius = Model("shake", free), float(mapped.radius)
    family = "motion" if family == "auto" and _is_swollen_line(free, mapped) else family
    if family != "auto":
        return shake if family == "shake" else _sized(frames, nearest(family, free), radius)
    members = (nearest(name, free) for name in _ALIKE)
    alike = [each for each in members if similarity(free, each.kernel) > _ALIKE[each.family]]

    def cost(model: Model) -> float:
        imputed = [frame.imputed(model.kernel) for frame in frames]
        return negative_log_likelihood(imputed, model.kernel) + _PRICE_OF_FREEDOM * (model is shake)

    fitted = [_sized(frames, each, radius) for each in alike]
    return min([shake, *fitted], key=cost) if fitted else shake
