"""What one run is given."""

import math
from dataclasses import dataclass

import numpy as np

from deblur import limits
from deblur.errors import DeblurError, SettingsError
from deblur.image.layout import Pixels
from deblur.image.observation import Observation
from deblur.methods import METHODS
from deblur.planning import machine
from deblur.planning.kernel_spec import KernelSpec
from deblur.settings import Settings

# The interpreter, the libraries, and what the allocator keeps, for planes and for volumes. Planes
# may need the networks.
_OVERHEAD = {2: 230_000_000, 3: 100_000_000}
_LIBRARIES = 145_000_000  # the same, once the allocator has given back what it kept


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
                kind = "text, such as a file's name" if pixels.dtype.kind == "U" else pixels.dtype
                raise DeblurError(f"the {name} must hold real numbers, not {kind}")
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

    def _spare(self, overhead: int, output: Pixels | None = None) -> int:
        """This job's part of the memory, less the `overhead` and the loaded arrays, in bytes."""
        stated = self.settings.memory
        observation = self.observation
        arrays = observation.pixels, observation.valid, observation.variance, self.mask
        # The default is a fraction of what was free with the arrays already loaded.
        held = (*arrays, self.reference, output) if stated else ()
        loaded = sum(each.nbytes for each in held if type(each) is np.ndarray)
        allowed = stated or max(machine.default_memory(), 2 * _OVERHEAD[2])
        return (allowed - overhead) // self.jobs - loaded

    def spare_memory(self, output: Pixels | None = None) -> int:
        """The bytes that are left for a search or a report."""
        return self._spare(_OVERHEAD[2], output)

    def memory_for_tiles(self, output: Pixels, axes: int) -> int:
        """The bytes that are left for a solve with this many spatial axes."""
        spare = self._spare(_OVERHEAD[axes], output)
        # If there was room for the analysis, the tiles reuse what it freed.
        return max(spare, self._spare(_LIBRARIES, output)) if spare > 0 else spare

    @property
    def memory_for_files(self) -> float:
        """The bytes that writing may take, which only `--memory` limits."""
        return self._spare(_LIBRARIES) if self.settings.memory else math.inf

    def release_memory(self) -> None:
        """Under `--memory`, give back what the last step left, so that the next has it all."""
        if self.settings.memory:
            machine.release_memory()
