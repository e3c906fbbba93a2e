"""Compare a result with the observation, and say what the difference suggests."""

from typing import NamedTuple

import numpy as np

from deblur.image.layout import whole_box
from deblur.image.levels import Conversion
from deblur.pipeline.channel import Channel
from deblur.psf.model import Origin
from deblur.settings import Settings

_NOTABLE_FRACTION = 0.001  # of the values
_NOTABLE_FLUX = 0.01
_LARGEST_MISFIT = 1.8  # real stacks under a sound PSF gave up to 1.1, and filtered ones from 2.4
_EDGE_STEP = 2  # RMS, over that between the lines beside it
_SMOOTHING_PARAMS = {"weight", "max_iter", "smoothing", "tau", "eta"}


class Failure(NamedTuple):
    """Why a model does not fit the data, and what the user can try."""

    reason: str
    advice: str
    method: str | None = None  # the one that restores the data whatever the fit

    @property
    def full_advice(self) -> str:
        """The advice for a channel that was left unchanged."""
        overrule = f"; --algo {self.method} restores it all the same" if self.method else ""
        return self.advice + overrule


# By the PSF's origin: what the user calls it, and what to do if it does not fit.
_MODELS: dict[Origin, Failure] = {
    "given": Failure("the kernel may be wrong", "check it, or try --refine-kernel"),
    "refined": Failure("the refined kernel does not fit", "check the one that was given"),
    "blind": Failure(
        "the blur that was found does not fit",
        "try --crop round one part, or name its kind, as in --kernel motion:auto",
    ),
    "stars": Failure(
        "the PSF of the stars does not fit",
        "use a linear frame or give --kernel",
        "two-channel",
    ),
    "optics": Failure(
        "the PSF of the optics does not fit",
        "check the PSF, and that the data are raw",
        "poisson-tv",
    ),
}
# Under the user's kernel, the model of the camera's noise is still ours.
_PHOTON_MODEL = _MODELS["optics"]._replace(reason="the PSF or the noise model does not fit")


def _misfit(channel: Channel, settings: Settings, model: Failure | None) -> Failure | None:
    """Return `model` with the levels in its reason, if the residual is far more than the noise."""
    # A residual means little where the user has asked for a smoother or an unfinished result.
    if set(settings.params) & _SMOOTHING_PARAMS or model is None or channel.plan.has_last_word:
        return None
    analysis = channel.plan.analysis
    noise = analysis.statistics.noise
    if channel.plan.counts_photons:
        ratio = float(np.mean([each.misfit for each in channel.solved])) / _LARGEST_MISFIT
    else:
        allowed = 1.3 * max(noise.sigma, analysis.estimated_noise) + sum(noise.banding)
        # An inexact kernel is not fitted as closely as white noise would be.
        allowed *= 1 + noise.model_error
        # In linear light the bright parts are far noisier than the typical level.
        allowed *= 2 if analysis.units.curve else 1
        ratio = channel.residual / max(allowed, 0.02 * analysis.statistics.contrast)
    if ratio * min(settings.strength, 1) <= 1:
        return None
    scale = analysis.units.scale
    levels = f"{channel.residual * scale:.3g} where the noise is {noise.sigma * scale:.3g}"
    return model._replace(reason=f"{model.reason}: it leaves a residual of {levels}")


def failed_fit(channel: Channel, settings: Settings, origin: Origin) -> Failure | None:
    """Return why `auto` must not keep a result, if a model of its own does not fit."""
    if settings.algo != "auto":
        return None
    if origin not in ("given", "refined"):
        return _misfit(channel, settings, _MODELS.get(origin))
    return _misfit(channel, settings, _PHOTON_MODEL) if channel.plan.name == "poisson-tv" else None


def _wraps_round(channel: Channel) -> bool:
    """Whether opposite edges differ no more than the kernel allows, given the lines beside them.

    A periodic blur spreads the step between them over its own profile.
    """
    source = channel.source
    block = source.block(source.planes[0], whole_box(source.extent))
    kernel = np.abs(channel.plan.field.central)
    for axis, size in enumerate(kernel.shape, 1):
        profile = np.pad(np.moveaxis(kernel, axis - 1, 0).reshape(size, -1).sum(axis=1), 1)
        beside = max(profile[size // 2], profile[size // 2 + 2])
        peak = max(profile[size // 2 + 1], beside)
        lines = np.where(block.valid, block.values, np.nan).take([-2, -1, 0, 1], axis, mode="wrap")
        steps = np.moveaxis(np.diff(lines.astype(float), axis=axis), axis, 0)
        before, across, after = (np.nansum(np.square(each)) for each in steps)
        if across * beside**2 > (_EDGE_STEP * peak) ** 2 * max(before, after):
            return False
    return True


def fit_warnings(channel: Channel, settings: Settings, origin: Origin) -> list[str]:
    """Return what the user should know of a channel whose result is kept."""
    if not channel.solved[0].iterations:
        return []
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
    if channel.plan.boundary == "periodic" and not _wraps_round(channel):
        found.append(
            "opposite edges differ, so the blur was not periodic and the result will ring; "
            "use --boundary unknown, and a method that takes it"
        )
    if analysis.interlaced:
        found.append(
            "the picture is interlaced, so its odd rows were left out where the scene moved; "
            "--outliers off keeps them"
        )
    if misfit := _misfit(channel, settings, _MODELS.get(origin)):
        found.append(f"{misfit.reason}; {misfit.advice}")
    return found


def _lost_flux(channel: Channel, lost: float) -> float:
    """Return `lost` as a fraction of the channel's flux above the camera's offset or the sky."""
    floor = channel.plan.background or max(channel.source.levels.low, 0)
    flux = channel.flux - floor * channel.summed
    return lost / flux if flux > 0 and channel.solved[0].iterations else 0.0


def _type_warnings(
    channels: list[Channel], conversion: Conversion, is_measurement: bool
) -> list[str]:
    """Return warnings of the flux that an integer type lost, by clipping and by rounding."""
    clipped = sum(channel.clipped for channel in channels)
    many = clipped > _NOTABLE_FRACTION * sum(channel.source.levels.count for channel in channels)
    # A picture that is only for viewing may overshoot black and white. The log counts it.
    for_viewing = conversion.dtype == "uint8" and channels[0].plan.is_automatic
    by_clipping = by_rounding = 0.0
    if is_measurement or conversion.dtype != "uint8" or channels[0].plan.counts_photons:
        by_clipping = max(_lost_flux(each, each.clipped_flux) for each in channels)
        # Flux that is spread thinner than half a count rounds to nothing.
        by_rounding = max(
            _lost_flux(each, each.flux - each.clipped_flux - each.written_flux) for each in channels
        )
    losses = []
    if by_clipping >= _NOTABLE_FLUX or (many and not for_viewing):
        loss = f", which lost {by_clipping:.0%} of the flux" * (by_clipping >= _NOTABLE_FLUX)
        losses.append(f"{clipped:,} values were clipped to fit {conversion.dtype}{loss}")
    if by_rounding >= _NOTABLE_FLUX:
        losses.append(f"rounding to {conversion.dtype} lost {by_rounding:.0%} of the flux")
    return [f"{loss}; --dtype float32 keeps it all" for loss in losses]


def warnings(channels: list[Channel], conversion: Conversion, is_measurement: bool) -> list[str]:
    """Return the warnings about pixels that were left out, and about the output's type."""
    found = [conversion.note] if conversion.note else []
    for channel in channels:
        if not channel.source.levels.count:
            found.append("a channel has no observed pixel, and was left as it is")
        if channel.source.padding and channel.solved[0].iterations:
            found.append("an even border was taken as padding; --outliers off restores it too")
        elif channel.source.levels.zeros_are_empty and channel.solved[0].iterations:
            found.append(
                "areas of exact zeros with hard edges were taken as empty; --fill fills them in"
            )
    return found + _type_warnings(channels, conversion, is_measurement)
