"""What differs between kinds of scene: where the PSF comes from, and how a channel is restored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from deblur.arrays import Progress
from deblur.errors import DeblurError, SettingsError
from deblur.estimate.colour_correlation import are_related
from deblur.estimate.padding import find_padding
from deblur.estimate.windows import sample
from deblur.image.colour import LINEAR, SRGB, ToneCurve, softened
from deblur.image.layout import Box, Layout, shape_of, whole_box
from deblur.image.levels import Conversion, Levels
from deblur.image.provenance import provenance
from deblur.image.source import Source
from deblur.image.units import Units
from deblur.methods import METHODS
from deblur.operators.field import KernelField
from deblur.planning.analyse import analyse
from deblur.planning.auto import choose_method
from deblur.planning.job import Job
from deblur.planning.plan import Plan
from deblur.psf.model import PSF

_SOFTENING = 0.4  # of the tone curve, where all the noise is model error
_UNSUITED = 1.5  # the noise that shows under a kernel that does not suit, over the true noise
_LARGEST_EXACT = 2**24  # of the whole numbers that float32 holds


@dataclass(frozen=True)
class BlurredChannel:
    """A part of the image that is restored by itself. A modality may add what its plan needs."""

    source: Source
    field: KernelField


class Modality(ABC):
    """An image, or one `frame` of the `whole` image, seen as one kind of scene."""

    name: ClassVar[str]
    is_measurement: ClassVar[bool] = True  # its flux counts, and no learned prior may redraw it

    def __init__(self, job: Job, frame: int | None = None, whole: "Modality | None" = None) -> None:
        self.job = job
        self.frame = frame
        self._whole = whole
        self.observation = job.observation
        self.provenance = provenance(job.observation)
        described = job.kernel.voxel if job.kernel.described else None
        voxel = job.settings.voxel or described or job.observation.voxel
        self.settings = replace(job.settings, voxel=voxel)
        axes = job.settings.axes or job.observation.stated_axes
        self.layout = Layout.of(job.observation.pixels.shape, axes)
        self._sources: dict[tuple[bool, bool], list[Source]] = {}

    @abstractmethod
    def is_recognised(self) -> bool:
        """Whether an image whose file names no instrument is of this kind. A no must be quick."""

    @abstractmethod
    def find_psf(self, progress: Progress) -> PSF:
        """The PSF when none is given, of the family `job.kernel.family` if that names one."""

    @abstractmethod
    def adapt_psf(self, psf: PSF, progress: Progress) -> PSF:
        """Return a given PSF on this image's grid. Only `--refine-kernel` changes its shape."""

    @property
    def measures_psf(self) -> bool:
        """Whether the PSF comes from the pixels, and so may differ from frame to frame."""
        return self.settings.refine_kernel or not self.job.kernel.values

    def frames(self) -> Iterator[Self]:
        """One for each plane along T and Z, if they are to have their own PSFs; or else itself.

        They are made one by one, since each keeps a sample of its pixels.
        """
        count = self.layout.count("T") * self.layout.count("Z")
        method = METHODS.get(self.settings.algo)
        measures = self.measures_psf and (not method or method.deblurs)
        if count == 1 or not (measures or self.job.kernel.has_frames):
            return iter([self])
        return (type(self)(self.job, frame, self) for frame in range(count))

    def kernel_warnings(self, source: Source, field: KernelField) -> list[str]:
        """Return what the picture has to say against a given kernel."""
        return []

    @property
    def is_instruments(self) -> bool:
        """Whether the file says that a telescope or a microscope made it."""
        return self.provenance in ("telescope", "microscope")

    @property
    def needs_floats(self) -> bool:
        """Whether whole numbers would lose light that matters, by clipping or by rounding."""
        return self.is_measurement or self.is_instruments

    @cached_property
    def levels(self) -> Levels:
        """The range of all the channels together."""
        return Levels.over([source.levels for source in self.sources()])

    @cached_property
    def conversion(self) -> Conversion:
        """How restored values become the output's type, which is the same in every frame."""
        if self._whole:
            return self._whole.conversion
        levels = self.levels
        if self.settings.dtype != "auto" or levels.dtype.kind == "f" or not self.needs_floats:
            return Conversion.to(self.settings.dtype, levels)
        is_exact = max(-levels.low, levels.high) <= _LARGEST_EXACT
        return Conversion(np.dtype(np.float32 if is_exact else np.float64))

    def channels(self, psf: PSF) -> Sequence[BlurredChannel | Source]:
        """Return the parts that are restored one by one. A bare source is left as it is."""
        together = self.sources(psf.is_volume)
        field = next(filter(None, psf.fields), None)
        separate = len(psf.fields) > 1
        if field and self.settings.algo == "auto":
            separate = separate or not self._colours_are_related(together[0], field)
        parts: list[BlurredChannel | Source] = []
        for at, source in enumerate(self.sources(psf.is_volume, separate)):
            field = psf.of_channel(at)
            parts.append(BlurredChannel(self._bounded(source, field), field) if field else source)
        return parts

    @property
    def possible_curve(self) -> ToneCurve | None:
        """The tone curve that may have been applied after the blur."""
        return self.curve if self.settings.linear else None

    def curve_to_undo(self, source: Source, field: KernelField, psf: PSF) -> ToneCurve | None:
        """Return the tone curve, if the blur acted before it. One channel answers for all."""
        return self.possible_curve

    @staticmethod
    def _colours_are_related(source: Source, field: KernelField) -> bool:
        colours = math.prod(shape_of(source.planes[0].index)) // math.prod(source.extent)
        return colours == 1 or are_related(sample(source, field.shape, Units(), None))

    def _bounded(self, source: Source, field: KernelField) -> Source:
        """Return the source cut to the crop, if the kernel suits the crop and not its surroundings.

        That is so for a moving object. Whatever a kernel cannot explain is measured as noise.
        """
        is_whole = not (self.settings.crop or self.settings.region)
        if is_whole or self.settings.algo != "auto" or len(source.extent) == 3:
            return source
        cut = source.within(bounds=self.crop)
        if np.less(shape_of(self.crop), np.multiply(2, field.shape)).any():
            return source
        analyses = (analyse(each, field.typical, self.settings) for each in (cut, source))
        inside, overall = (each.estimated_noise * each.units.scale for each in analyses)
        return cut if overall > _UNSUITED * inside else source

    def plan(self, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
        """Analyse a channel with `curve` undone, and choose its method unless the user has."""
        settings, source, field = self.settings, channel.source, channel.field
        kernel = field.typical
        analysis = analyse(source, kernel, settings, curve)
        if not field.is_uniform and analysis.statistics.noise.model_error:
            # The typical kernel misplaces any nulls that a field's kernels share, and the scene
            # there passes for noise.
            central = analyse(source, field.central, settings, curve)
            if analysis.estimated_noise > _UNSUITED * central.estimated_noise:
                kernel, analysis = field.central, central
        if curve and settings.linear is None and (error := analysis.statistics.noise.model_error):
            # Encoding again would magnify an inexact kernel's ringing many times in the shadows.
            analysis = analyse(source, kernel, settings, softened(curve, _SOFTENING * error))
        if settings.algo != "auto":
            return Plan.of(settings.algo, None, field, analysis, settings)
        name, reason = choose_method(analysis, source.extent, settings, self.is_measurement)
        return Plan.of(name, reason, field, analysis, settings)

    @property
    def curve(self) -> ToneCurve | None:
        """What to undo for linear light: the curve that the file declares, or else sRGB."""
        declared = self.observation.tone_curve or SRGB
        return None if declared == LINEAR else declared

    def sources(self, volume: bool = False, separate: bool = False) -> list[Source]:
        """Return the channels, as planes or as volumes. Colours stay together unless `separate`."""
        if (volume, separate) not in self._sources:
            layout = replace(self.layout, volume=volume)
            given = None if self.job.mask is None else layout.broadcast_mask(self.job.mask)
            masks = tuple(mask for mask in (given, self.observation.valid) if mask is not None)
            pixels, variance = self.observation.pixels, self.observation.variance
            observation = self.observation
            stated = observation.full_scale, observation.white_level, observation.premultiplied
            groups = layout.channels(separate)
            if self.frame is not None:
                groups = [[planes[self.frame]] for planes in groups]
            sources = [
                Source(pixels, planes, layout.extent, masks, self.settings.fill, variance, *stated)
                for planes in groups
            ]
            if self.frame is None and not any(source.levels.count for source in sources):
                raise DeblurError("no pixel is observed: all are NaN, masked or transparent")
            if self.settings.rejects_outliers:
                sources = [source.within(padding=find_padding(source)) for source in sources]
            self._sources[volume, separate] = sources
        return self._sources[volume, separate]

    @property
    def crop(self) -> Box:
        """The rows and columns that are to be restored."""
        rows, columns = self.layout.extent
        name = "region" if self.settings.region else "crop"
        if not getattr(self.settings, name):
            return whole_box((rows, columns))
        left, top, width, height = getattr(self.settings, name)
        if not (0 < height <= rows - top and 0 < width <= columns - left):
            raise SettingsError(
                f"the {name} {left},{top},{width},{height} (X,Y,W,H) does not lie inside the "
                f"image, which is {columns} wide and {rows} high"
            )
        return slice(top, top + height), slice(left, left + width)
