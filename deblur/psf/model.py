"""The point-spread function of an observation."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from deblur.arrays import Array
from deblur.operators.field import KernelField

Origin = Literal["given", "refined", "optics", "stars", "planet", "blind", "none"]
_MOST_NAMED = 8  # frames in one warning


@dataclass(frozen=True)
class PSF:
    """The blur at each place and in each channel, and where it came from.

    `fields` has one entry that serves all channels, or one for each channel. An entry of None
    leaves its channel as it is. The rest is for people and for the log.
    """

    fields: tuple[KernelField | None, ...]
    source: Origin
    summary: str = ""  # for the terminal, such as "camera shake of 23 pixels"
    details: Mapping[str, Any] = field(default_factory=dict)  # for the log's `blur`
    warnings: tuple[str, ...] = ()
    voxel: tuple[float, ...] | None = None  # the sides of the kernels' samples, in micrometres
    given_sum: float = 1.0  # of the first kernel, as it was given
    blur_map: Array | None = None  # the RMS radius in pixels on a coarse grid, if it was measured

    @classmethod
    def none(cls, summary: str, warnings: tuple[str, ...] = ()) -> "PSF":
        """Return the PSF of no blur, for the reason that `summary` gives."""
        return cls((None,), "none", summary, warnings=warnings)

    @property
    def is_volume(self) -> bool:
        return any(len(field.shape) == 3 for field in self.fields if field)

    def of_channel(self, channel: int) -> KernelField | None:
        return self.fields[channel % len(self.fields)]

    def without(self, channels: Container[int], count: int) -> "PSF":
        """Return it with no kernel for these `channels`, of `count` in all."""
        fields = (None if at in channels else self.of_channel(at) for at in range(count))
        return replace(self, fields=tuple(fields))


def summarised(frames: Sequence[PSF]) -> PSF:
    """Return what the log says of one PSF for each frame. Each warning names its frames."""
    if len(frames) == 1:
        return frames[0]
    blurred = [psf for psf in frames if any(psf.fields)]
    first = (blurred or frames)[0]
    summary = f"each frame has its own kernel, and {len(blurred)} of {len(frames)} were restored"
    if not blurred:
        summary = "; ".join(list(dict.fromkeys(psf.summary for psf in frames))[:2])
    warnings = []
    for text in dict.fromkeys(text for psf in frames for text in psf.warnings):
        places = [str(at) for at, psf in enumerate(frames) if text in psf.warnings]
        named = ", ".join(places[:_MOST_NAMED] + ["..."] * (len(places) > _MOST_NAMED))
        label = f"frame{'s' * (len(places) > 1)} {named}: "
        warnings.append(text if len(places) == len(frames) else label + text)
    details = {"frames": [{"summary": psf.summary, **psf.details} for psf in frames]}
    return replace(first, summary=summary, details=details, warnings=tuple(warnings))
