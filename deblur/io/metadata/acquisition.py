"""What a microscope's file says of its channels, times and processing, whatever its format."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from deblur.image.observation import Observation
from deblur.image.optics import Optics

_JITTER = 0.1  # of the interval, beyond which a series has no one interval
# Both are matched against a name whose punctuation has become spaces.
_TRANSMITTED_WORD = re.compile(
    r"(?<![a-z])(dic|bf|tld?|phc|esid|t ?pmt|nomarski|hoffman|dodt|transmitted|transmission"
    r"|(bright|dark) ?field|phase ?contrast"
    r"|(pmt|ch) ?trans|trans ?(pmt|light|illum[a-z]*))(?![a-z])",
    re.IGNORECASE,
)
# These also occur in the names of stains: pH3, Pol II, tdTomato, trans-Golgi, S phase.
_TRANSMITTED_NAME = re.compile(
    r"(\d+x? )?(phase|trans|bright|dia|td|chd|pol|oblique|(?-i:Ph|PH(?!\s?3)))( ?t?\d+x?)*",
    re.IGNORECASE,
)
_DYE = re.compile(r"fp(?![a-z])|cherry|tomato|alexa|dapi|hoechst|fitc|tritc|cy\d", re.IGNORECASE)
# The marks that microscopes' programs leave on data that they have deconvolved.
_IN_TITLE = re.compile(
    r"(?<!not )(?<!for )(?<!before )(?<!non-)(?<!un)deconvol(ved|ution)"
    r"|decon3d|_(decon|d3d|sir)(?![a-z])"  # softWoRx, with its structured illumination
    r"|huygens|_[cgq]mle"
    r"|_(lng|lvcc|svcc)(?![a-z])|(\d|merged)_icc$"  # Leica's Lightning and Thunder
    r"|airyscan processing|lsm plus processing"
    r"|clarify\.ai on",  # NIS-Elements
    re.IGNORECASE | re.MULTILINE,
)
# ZEN's history of operations, and the strength of its Airyscan filter, which is 0 in raw data.
_IN_RECORD = re.compile(
    r"DeconvolutionApplication|SuperResolutionParameter( #\d+)?(>| = \[?)0*\.?0*[1-9]"
)


def titled_deconvolved(*texts: str | None) -> bool:
    """Whether an image's name, description or history says that it is deconvolved."""
    return any(_IN_TITLE.search(text or "") for text in texts)


def recorded_deconvolved(record: str) -> bool:
    """Whether a CZI's metadata say so, as XML or as the `key = value` lines of Bio-Formats."""
    return bool(_IN_RECORD.search(record))


def names_transmitted_light(name: str | None) -> bool:
    """Whether a channel's name is that of a contrast method or a transmitted-light detector."""
    words = re.sub(r"[\W_]+", " ", name or "").strip()
    is_named = _TRANSMITTED_WORD.search(words) or _TRANSMITTED_NAME.fullmatch(words)
    return bool(is_named) and not _DYE.search(words)


def hexadecimal(colour: Iterable[int]) -> str:
    """RRGGBB, from bytes that begin with red, green and blue."""
    return bytes(int(value) for value in colour)[:3].hex().upper()


def _with_times(observation: Observation, times: Sequence[float]) -> Observation:
    """With the time stamps, if they are usable, and with their interval if they are regular."""
    count = observation.sizes.get("T", 1)
    times = times[:count]
    steps = np.diff(times)
    if not (len(times) == count > 1 and np.isfinite(times).all() and (steps > 0).all()):
        return observation
    mean = float(steps.mean())
    interval = mean if np.abs(steps - mean).max() <= _JITTER * mean else observation.interval
    return replace(observation, times=tuple(map(float, times)), interval=interval)


def _white_level(observation: Observation, bits: float | None) -> int | None:
    """That of a detector which fills only part of an unsigned type."""
    pixels = observation.pixels
    if not bits or pixels.dtype.kind != "u" or not 8 <= bits < 8 * pixels.dtype.itemsize:
        return None
    white = 2 ** int(bits) - 1
    # Sums and earlier restorations exceed the depth that their files still state.
    return None if isinstance(pixels, np.ndarray) and pixels.max(initial=0) > white else white


def described(
    observation: Observation,
    source: str,
    *,
    optics: Sequence[Optics] = (),
    colours: Sequence[str | None] = (),
    interval: float | None = None,
    times: Sequence[float] = (),
    bits: float | None = None,
    deconvolved: bool = False,
) -> Observation:
    """With what the part `source` of its file states, as far as that fits the pixels.

    `optics` and `colours` (RRGGBB) need an item for each channel. `times` has a stamp for each step
    along T, in seconds, and overrules `interval`, which is only what the microscope was asked for.
    `bits` is the detector's depth.
    """
    observation = replace(observation, interval=interval, deconvolved=deconvolved)
    count = observation.sizes.get("C", 1)
    if len(optics) == count and any(each != Optics() for each in optics):
        # Programs record a DIC channel as fluorescence unless the user has told them otherwise.
        named = (
            replace(each, modality="transmitted") if names_transmitted_light(each.name) else each
            for each in optics
        )
        observation = observation.stating(source, optics=tuple(named))
    if len(colours) == count and any(colours):
        observation = replace(observation, channel_colours=tuple(colours))
    if white := _white_level(observation, bits):
        observation = observation.stating(source, white_level=white)
    return _with_times(observation, times)
