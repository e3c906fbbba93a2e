"""Compare a result with the observation, and say what the difference suggests."""

from deblur.image.levels import Conversion
from deblur.pipeline.channel import Channel
from deblur.settings import Settings

_NOTABLE_SHARE = 0.001  # of the values
_NOTABLE_FLUX = 0.01
_SMOOTHING_PARAMS = {"weight", "max_iter", "smoothing", "tau", "eta"}


def _fit_warnings(channel: Channel, settings: Settings, kernel_is_given: bool) -> list[str]:
    analysis = channel.plan.analysis
    scale = analysis.units.scale
    noise = analysis.statistics.noise
    found = []
    plausible = analysis.white_noise / 2 < noise.sigma < 2 * analysis.estimated_noise
    if settings.noise != "auto" and not plausible:
        found.append(
            f"the noise level {noise.sigma * scale:.3g} may be wrong: the image suggests "
            f"{analysis.estimated_noise * scale:.3g}; try --noise auto"
        )
    if analysis.flipped and kernel_is_given:
        advice = "drop" if settings.flip_kernel else "try"
        found.append(
            "the kernel may be the wrong way round: turned by 180 degrees, it gives cleaner edges; "
            f"{advice} --flip-kernel"
        )
    if analysis.shrinkage < 1:
        advice = "; check its size, or give --noise to use it as it is" if kernel_is_given else ""
        found.append(
            f"the kernel seems far too wide, so it was shrunk to {analysis.shrinkage:.0%} of its "
            f"size{advice}"
        )
    if analysis.interlaced:
        found.append(
            "the picture is interlaced, so its odd rows were left out where the scene moved; "
            "--outliers off keeps them"
        )
    # A residual means little where the user has asked for a smoother or an unfinished result.
    as_advised = settings.strength >= 1 and not set(settings.params) & _SMOOTHING_PARAMS
    allowed = max(noise.sigma, analysis.estimated_noise)
    allowed *= 3 if channel.plan.name in ("richardson-lucy", "poisson-tv") else 1.3
    allowed += sum(noise.banding)
    # An inexact kernel is not fitted as closely as white noise would be.
    allowed *= 1 + noise.model_error
    # In linear light the bright parts are far noisier than the typical level.
    allowed *= 2 if analysis.units.curve else 1
    if as_advised and channel.residual > max(allowed, 0.02 * analysis.statistics.contrast):
        advice = "its size and its direction" if kernel_is_given else "what it was made from"
        found.append(
            f"the kernel may be wrong: it leaves a residual of {channel.residual * scale:.3g} "
            f"where the noise is {noise.sigma * scale:.3g}; check {advice}"
        )
    return found


def _clipping_warnings(channels: list[Channel], conversion: Conversion) -> list[str]:
    clipped = sum(channel.clipped for channel in channels)
    many = clipped > _NOTABLE_SHARE * sum(channel.source.levels.count for channel in channels)
    lost = max(channel.clipped_flux / channel.flux if channel.flux else 0 for channel in channels)
    # A picture that is only for viewing may overshoot black and white. The log counts it.
    for_viewing = conversion.dtype == "uint8" and channels[0].plan.is_automatic
    if (for_viewing or not many) and lost < _NOTABLE_FLUX:
        return []
    loss = f", which lost {lost:.0%} of the flux" if lost >= _NOTABLE_FLUX else ""
    return [
        f"{clipped:,} values were clipped to fit {conversion.dtype}{loss}; "
        "--dtype float32 keeps them"
    ]


def _rounding_warnings(channels: list[Channel], conversion: Conversion) -> list[str]:
    """Light that is spread thinner than half a count rounds to nothing."""
    lit = (each for each in channels if each.flux > 0 and each.solved[0].iterations)
    lost = max((1 - (each.written_flux + each.clipped_flux) / each.flux for each in lit), default=0)
    if lost < _NOTABLE_FLUX:
        return []
    return [f"rounding to {conversion.dtype} lost {lost:.0%} of the flux; --dtype float32 keeps it"]


def warnings(
    channels: list[Channel], settings: Settings, conversion: Conversion, kernel_is_given: bool
) -> list[str]:
    """What the user should know of the restored channels."""
    found = [conversion.note] if conversion.note else []
    for channel in channels:
        if channel.solved[0].iterations:
            found += _fit_warnings(channel, settings, kernel_is_given)
        if not channel.source.levels.count:
            found.append("a channel has no observed pixel, and was left as it is")
        if channel.source.padding and channel.solved[0].iterations:
            found.append("an even border was taken as padding; --outliers off restores it too")
        elif channel.source.levels.zeros_are_empty and channel.solved[0].iterations:
            found.append(
                "areas of exact zeros with hard edges were taken as empty; --fill fills them in"
            )
    return (
        found + _clipping_warnings(channels, conversion) + _rounding_warnings(channels, conversion)
    )
