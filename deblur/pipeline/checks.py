"""Compare a result with the observation, and say what the difference suggests."""

from deblur.image.levels import Conversion
from deblur.pipeline.channel import Channel
from deblur.pipeline.plan import Plan
from deblur.settings import Settings

_NOTABLE = 0.001
_SMOOTHING = {"weight", "max_iter", "smoothing", "tau", "eta"}


def _doubts(plan: Plan, settings: Settings, residual: float) -> list[str]:
    """`residual` is the root mean square, in the solvers' units."""
    survey, scale, found = plan.survey, plan.survey.units.scale, []
    sigma, contrast = survey.conditions.noise.sigma, survey.conditions.contrast
    stated = settings.noise != "auto"
    if stated and not survey.white_noise / 2 < sigma < 2 * survey.estimated_noise:
        found.append(
            f"the noise level {sigma * scale:.3g} may be wrong: the image suggests "
            f"{survey.estimated_noise * scale:.3g}; try --noise auto"
        )
    if survey.flipped:
        advice = "drop" if settings.flip_kernel else "try"
        found.append(
            "the kernel may be the wrong way round: turned by 180 degrees, it gives cleaner edges; "
            f"{advice} --flip-kernel"
        )
    # A residual means little where the user has asked for a smoother or an unfinished result.
    as_advised = settings.strength >= 1 and not set(settings.params) & _SMOOTHING
    allowed = max(sigma, survey.estimated_noise) * (3 if plan.name == "richardson-lucy" else 1.3)
    # An inexact kernel is not fitted as closely as white noise would be.
    allowed *= 1 + survey.conditions.noise.misfit
    if as_advised and residual > max(allowed, 0.02 * contrast):
        found.append(
            f"the kernel may be wrong: it leaves a residual of {residual * scale:.3g} where the "
            f"noise is {sigma * scale:.3g}; check its size and its direction"
        )
    return found


def of_output(channels: list[Channel], settings: Settings, conversion: Conversion) -> list[str]:
    found = [conversion.note] if conversion.note else []
    for channel in channels:
        if channel.solved[0].iterations:
            found += _doubts(channel.plan, settings, channel.residual)
        if not channel.source.levels.count:
            found.append("a channel has no observed pixel, and was left as it is")
        if channel.source.levels.zeros_are_empty and channel.solved[0].iterations:
            found.append(
                "areas of exact zeros with hard edges were taken as empty; --fill fills them in"
            )
    clipped = sum(channel.clipped for channel in channels)
    if clipped > _NOTABLE * sum(channel.source.levels.count for channel in channels):
        found.append(
            f"{clipped:,} values were clipped to fit {conversion.dtype}; --dtype float32 keeps them"
        )
    return found
