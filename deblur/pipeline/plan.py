"""Choose the method and its parameters for one channel. Every tile then follows this plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import SettingsError
from deblur.methods import METHODS
from deblur.methods.method import Method
from deblur.pipeline.survey import Survey
from deblur.settings import Settings

_FEW_PHOTONS = 30
_TRAINED_NOISE = 1e-4
_SMALLEST_SIDE = 16
_NEEDS_DOUBLE = 2e-5


@dataclass(frozen=True)
class Plan:
    name: str
    reason: str | None
    params: dict[str, Any]  # in the user's units
    kernel: Array
    boundary: str
    survey: Survey
    dtype: type
    threads: int
    history: bool

    @property
    def method(self) -> Method:
        return METHODS[self.name]


def _choose(survey: Survey, extent: Shape, settings: Settings) -> tuple[str, str]:
    """What `auto` runs, and why."""
    conditions, noise = survey.conditions, survey.conditions.noise
    if settings.background is not None:
        return "richardson-lucy", "a background level was given"
    if settings.params.get("weight", "auto") != "auto":
        return "tv-md", "a weight was given"
    if settings.boundary == "reflexive":
        return "tv-md", "the learned prior has no reflexive boundary"
    if len(extent) == 3:
        if conditions.dim or noise.gain:
            return "richardson-lucy", "a volume of bright objects on a dark ground"
        return "tv-md", "a volume, and the learned prior is for planes"
    if survey.points:
        return "richardson-lucy", "point sources on a dark sky, whose flux must be kept"
    if noise.gain and conditions.dark_field and survey.brightness / noise.gain < _FEW_PHOTONS:
        return "richardson-lucy", "very few photons a pixel"
    if min(extent) < _SMALLEST_SIDE:
        return "tv-md", "too few pixels for the learned prior"
    if noise.sigma < _TRAINED_NOISE:
        return "tv-md", "less noise than the learned prior was trained for"
    if survey.flat_shapes:
        return "tv-md", "flat shapes with hard edges, and little noise"
    return "learned", "a picture of the kind that the learned prior was trained for"


def make_plan(
    survey: Survey, kernel: Array, extent: Shape, settings: Settings, threads: int
) -> Plan:
    name, reason, given = settings.algo, None, settings.params
    if name == "auto":
        name, reason = _choose(survey, extent, settings)
        given = {key: value for key, value in given.items() if value != "auto"}
    method = METHODS[name]
    if len(extent) == 3 and not method.volumes:
        raise SettingsError(f"{name} is for planes; use tv-md or richardson-lucy, or a 2-D kernel")
    quiet = survey.conditions.noise.sigma < _NEEDS_DOUBLE
    double = settings.precision == "float64" or (settings.precision == "auto" and quiet)
    return Plan(
        name,
        reason,
        method.resolve(given, survey.conditions, settings.strength),
        kernel,
        settings.boundary or method.boundaries[0],
        survey,
        np.float64 if double else np.float32,
        threads,
        settings.history,
    )
