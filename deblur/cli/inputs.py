"""What every image of a command shares: the kernel, the mask and the reference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.errors import about
from deblur.image import mosaic
from deblur.image.layout import Pixels
from deblur.image.observation import Observation, RowOrder
from deblur.io import images
from deblur.io import kernels as kernel_files
from deblur.io.pages import Page
from deblur.pipeline.result import Result
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.settings import RunSettings


def _kernel_spec(
    kernels: list[Observation | str], settings: RunSettings, row_order: RowOrder | None = None
) -> KernelSpec:
    """From kernel files and descriptions, for an image of this row order."""
    files = [each for each in kernels if isinstance(each, Observation)]
    if not files:
        return KernelSpec(kernels or None, settings)
    values = [
        each if isinstance(each, str) else each.in_row_order(row_order).pixels for each in kernels
    ]
    with about(", ".join(settings.kernels)):
        return KernelSpec(values, settings, files[-1].voxel_um)


def read_image(path: Path, page: Page, axes: str | None) -> Observation:
    """The image as a run takes it: with the user's axes, and a mosaic's colours interpolated."""
    observation = images.read(path, page)
    if observation.mosaic_guessed and axes:
        observation = replace(observation, mosaic=None, mosaic_guessed=False)
    elif observation.mosaic_guessed:
        observation = observation.noting(
            "it looks like a Bayer mosaic, and its colours were kept apart; "
            "--axes YX takes it as grey"
        )
    with about(path):
        return mosaic.demosaiced(observation.with_axes(axes))


def files_of(settings: RunSettings) -> list[str | None]:
    """The files that a run reads besides its images."""
    return [*filter(kernel_files.is_file, settings.kernels), settings.mask, settings.reference]


@dataclass(frozen=True)
class Inputs:
    """The settings and the files that they name, read once for however many images."""

    settings: RunSettings
    kernels: list[Observation | str]
    kernel: KernelSpec
    mask: Observation | None
    reference: Observation | None

    @classmethod
    def load(cls, settings: RunSettings) -> "Inputs":
        """Read the kernels, the mask and the reference."""
        kernels = [
            kernel_files.read_file(Path(name)) if kernel_files.is_file(name) else name
            for name in settings.kernels
        ]
        mask = images.read(Path(settings.mask)) if settings.mask else None
        mask = mask and replace(mask, pixels=mask.as_weights())
        reference = images.read(Path(settings.reference)) if settings.reference else None
        return cls(settings, kernels, _kernel_spec(kernels, settings), mask, reference)

    def _reference_for(self, observation: Observation) -> Pixels | None:
        """The reference in the image's row order, and in colour if both are mosaics."""
        if self.reference is None:
            return None
        reference = self.reference.in_row_order(observation.row_order)
        if observation.mosaic and reference.pixels.shape == observation.pixels.shape[:-1]:
            return mosaic.interpolate(reference.pixels[...], observation.mosaic)
        return reference.pixels

    def job(
        self,
        observation: Observation,
        dtype: str | None = None,
        jobs: int = 1,
        for_page: bool = False,
    ) -> Job:
        """The job for one image, as `read_image` gives it. A page needs the history."""
        settings = self.settings
        order = observation.row_order
        kernel = self.kernel
        orders = {each.row_order for each in self.kernels if isinstance(each, Observation)}
        if order and orders - {order, None}:
            kernel = _kernel_spec(self.kernels, settings, order)
        settings = replace(
            settings,
            axes=None if observation.mosaic else settings.axes,
            dtype=dtype or settings.dtype,
            history=settings.history or for_page,
        )
        mask = self.mask.in_row_order(order).pixels if self.mask else None
        reference = self._reference_for(observation)
        scale = self.reference.full_scale if self.reference else None
        return Job(observation, kernel, settings, mask, reference, jobs, scale)

    def voxel_of(self, observation: Observation, blur: Mapping[str, Any]) -> kernel_files.Voxel:
        """The voxel on which the PSF that `blur` describes is sampled, if it is known."""
        settings = self.settings
        if not (settings.voxel or {"pixel", "step"} & set(settings.optics or ())):
            return observation.voxel_um
        # The user's values have no unit until the optics have used them.
        used = next((each for each in blur.get("optics", ()) if "pixel" in each), None)
        if used is None or observation.rows_are_depth:
            return None
        height, width = (settings.voxel or observation.voxel or (1, 1))[-2:]
        pixel = used["pixel"]["value"]
        step = [used["step"]["value"]] if "step" in used else []
        return *step, pixel * height / width, pixel

    def annotate(self, result: Result, path: Path, observation: Observation) -> Result:
        """The result with what only the files' side knows."""
        warnings = [*observation.notes, *result.warnings]
        if result.linear and observation.metadata.icc and not observation.tone_curve:
            warnings.append("its ICC profile has no plain tone curve, so sRGB's was assumed")
        return replace(
            result,
            input=str(path),
            kernel=self.settings.kernel,
            warnings=warnings,
            settings=self.settings.stated(),
        )
