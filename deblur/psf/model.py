"""The point-spread function of an observation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from deblur.operators.field import KernelField

Origin = Literal["given", "refined", "optics", "stars", "blind", "none"]


@dataclass(frozen=True)
class PSF:
    """The blur at each place and in each channel, and where it came from.

    `fields` has one entry that serves all channels, or one for each channel. An entry of None
    leaves its channel as it is. A restoration depends on `fields` alone, so that a saved kernel
    gives the same picture again; the rest is for people and for the log.
    """

    fields: tuple[KernelField | None, ...]
    source: Origin
    summary: str = ""  # for the terminal, such as "camera shake of 23 pixels"
    details: Mapping[str, Any] = field(default_factory=dict)  # for the log's `blur`
    warnings: tuple[str, ...] = ()
    voxel: tuple[float, ...] | None = None  # the sides of the kernels' samples, in micrometres
    given_sum: float = 1.0  # of the first kernel, as it was given

    @classmethod
    def none(cls, summary: str, warnings: tuple[str, ...] = ()) -> "PSF":
        """No blur was found, for the reason that `summary` gives."""
        return cls((None,), "none", summary, warnings=warnings)

    @property
    def is_volume(self) -> bool:
        return any(len(field.shape) == 3 for field in self.fields if field)

    def of_channel(self, channel: int) -> KernelField | None:
        return self.fields[channel % len(self.fields)]
