"""What differs between kinds of scene: where the PSF comes from, and how a channel is restored."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

from deblur.arrays import Progress
from deblur.errors import DeblurError, SettingsError
from deblur.image.colour import LINEAR, SRGB, ToneCurve
from deblur.image.layout import Box, Layout, whole_box
from deblur.image.source import Source
from deblur.operators.field import KernelField
from deblur.pipeline.analyse import analyse
from deblur.pipeline.auto import choose_method
from deblur.pipeline.job import Job
from deblur.pipeline.plan import Plan
from deblur.psf.model import PSF


class Scene(ABC):
    """One image, seen as one kind of scene. An instance may keep what it has measured."""

    name: ClassVar[str]

    def __init__(self, job: Job) -> None:
        self.job = job
        self.observation = job.observation
        described = job.kernel.voxel if job.kernel.described else None
        voxel = job.settings.voxel or described or job.observation.voxel
        self.settings = replace(job.settings, voxel=voxel)
        axes = job.settings.axes or job.observation.stated_axes
        self.layout = Layout.of(job.observation.pixels.shape, axes)
        self._sources: dict[tuple[bool, bool], list[Source]] = {}

    @abstractmethod
    def is_recognised(self) -> bool:
        """Whether the image is of this kind. Most runs ask, so a no must be quick."""

    @abstractmethod
    def find_psf(self, progress: Progress) -> PSF:
        """The PSF when none is given, of the family `job.kernel.family` if that names one."""

    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        """A given PSF, made fit for this image."""
        if self.settings.refine_kernel:
            raise SettingsError(f"--refine-kernel is for photographs, not --scene {self.name}")
        return psf

    def channels(self, psf: PSF) -> list[tuple[Source, KernelField | None]]:
        """The parts that are restored one by one, each with its blur."""
        sources = self.sources(psf.is_volume, separate=len(psf.fields) > 1)
        return [(source, psf.of_channel(at)) for at, source in enumerate(sources)]

    def plan(self, source: Source, field: KernelField) -> Plan:
        """Analyse a channel, and choose its method unless the user has."""
        settings = self.settings
        analysis = analyse(source, field.typical, settings, self.curve if settings.linear else None)
        if settings.algo != "auto":
            return Plan.of(settings.algo, None, field, analysis, settings)
        return Plan.of(*choose_method(analysis, source.extent, settings), field, analysis, settings)

    @property
    def curve(self) -> ToneCurve | None:
        """What to undo for linear light: the curve that the file declares, or else sRGB."""
        declared = self.observation.tone_curve or SRGB
        return None if declared == LINEAR else declared

    def sources(self, volume: bool = False, separate: bool = False) -> list[Source]:
        """The channels, as planes or as volumes. Colours stay together unless `separate`."""
        if (volume, separate) not in self._sources:
            layout = replace(self.layout, volume=volume)
            given = None if self.job.mask is None else layout.spread(self.job.mask)
            masks = tuple(mask for mask in (given, self.observation.valid) if mask is not None)
            pixels, variance = self.observation.pixels, self.observation.variance
            stated = self.observation.full_scale, self.observation.white_level
            sources = [
                Source(pixels, planes, layout.extent, masks, self.settings.fill, variance, *stated)
                for planes in layout.channels(separate)
            ]
            if not any(source.levels.count for source in sources):
                raise DeblurError("no pixel is observed: all are NaN, masked or transparent")
            self._sources[volume, separate] = sources
        return self._sources[volume, separate]

    @property
    def crop(self) -> Box:
        """The rows and columns that are wanted."""
        rows, columns = self.layout.extent
        if not self.settings.crop:
            return whole_box((rows, columns))
        left, top, width, height = self.settings.crop
        if not (0 < height <= rows - top and 0 < width <= columns - left):
            raise SettingsError(
                f"the crop {left},{top},{width},{height} (X,Y,W,H) does not lie inside the image, "
                f"which is {columns} wide and {rows} high"
            )
        return slice(top, top + height), slice(left, left + width)
