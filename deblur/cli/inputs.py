"""What every image of a command shares: the kernel, the mask and the reference."""

from dataclasses import dataclass, replace
from pathlib import Path

from deblur.errors import SettingsError, about
from deblur.image.layout import Pixels
from deblur.image.observation import Observation
from deblur.io import images, kernels
from deblur.pipeline.job import Job
from deblur.pipeline.kernel_spec import KernelSpec
from deblur.pipeline.result import Result
from deblur.settings import RunSettings


def load_kernel(settings: RunSettings) -> KernelSpec:
    """Read each `--kernel` that is a file. An error in one names it."""
    sources = [kernels.read(name) for name in settings.kernels]
    if all(isinstance(source, str) for source in sources):
        return KernelSpec(sources or None, settings)
    with about(", ".join(settings.kernels)):
        return KernelSpec(sources, settings)


def files_of(settings: RunSettings) -> list[str | None]:
    return [*filter(kernels.is_file, settings.kernels), settings.mask, settings.reference]


def one_of(**options: object) -> None:
    if sum(value is not None for value in options.values()) != 1:
        raise SettingsError(f"give one of {' and '.join(f'--{name}' for name in options)}")


@dataclass(frozen=True)
class Inputs:
    settings: RunSettings
    kernel: KernelSpec
    mask: Pixels | None
    reference: Pixels | None

    @classmethod
    def load(cls, settings: RunSettings) -> "Inputs":
        kernel = load_kernel(settings)
        mask = images.read(Path(settings.mask)).as_weights() if settings.mask else None
        reference = images.read(Path(settings.reference)).pixels if settings.reference else None
        return cls(settings, kernel, mask, reference)

    def job(
        self,
        observation: Observation,
        dtype: str | None = None,
        jobs: int = 1,
        for_page: bool = False,
    ) -> Job:
        settings = self.settings
        settings = replace(
            settings, dtype=dtype or settings.dtype, history=settings.history or for_page
        )
        return Job(observation, self.kernel, settings, self.mask, self.reference, jobs)

    def annotate(self, result: Result, path: Path, observation: Observation) -> Result:
        """With what only the files' side knows."""
        warnings = [*observation.notes, *result.warnings]
        return replace(
            result,
            input=str(path),
            kernel=self.settings.kernel,
            warnings=warnings,
            settings=self.settings.stated(),
        )
