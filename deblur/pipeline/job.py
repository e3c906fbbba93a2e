"""What one run is given."""

import math
from dataclasses import dataclass

from deblur import limits
from deblur.errors import DeblurError, SettingsError
from deblur.image.layout import Pixels
from deblur.image.observation import Observation
from deblur.methods import METHODS
from deblur.pipeline import machine
from deblur.pipeline.kernel_spec import KernelSpec
from deblur.settings import Settings


@dataclass(frozen=True)
class Job:
    """One image to restore. The settings overrule what the observation says of itself."""

    observation: Observation
    kernel: KernelSpec
    settings: Settings
    mask: Pixels | None = None
    reference: Pixels | None = None
    jobs: int = 1  # how many share the machine
    reference_scale: int | None = None  # the `full_scale` that the reference's file states

    def __post_init__(self) -> None:
        image = self.observation.pixels
        for name, pixels in {
            "image": image,
            "mask": self.mask,
            "reference": self.reference,
        }.items():
            if pixels is not None and pixels.dtype.kind not in "buif":
                raise DeblurError(f"the {name} must hold real numbers, not {pixels.dtype}")
        if not math.prod(image.shape):
            raise DeblurError(f"the image is empty: its shape is {tuple(image.shape)}")
        limits.enforce("DEBLUR_MAX_PIXELS", math.prod(image.shape), "the image's size")
        method = METHODS.get(self.settings.algo)
        if self.mask is not None and method and not method.masks:
            raise SettingsError(
                f"{self.settings.algo} cannot take a mask; use tv-md with --kernel box:1"
            )

    @property
    def threads(self) -> int:
        return max((self.settings.threads or machine.cores()) // self.jobs, 1)
