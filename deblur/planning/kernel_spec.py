"""What the user said of the kernel: its values, a description, a family, or nothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.errors import SettingsError
from deblur.image.layout import Layout
from deblur.methods import METHODS, REFINER
from deblur.operators.field import KernelField
from deblur.psf import descriptions, records, repair
from deblur.psf.model import PSF
from deblur.settings import Settings

_MOST_COLOURS = 4


def _for_plane(kernel: Array, layout: Layout) -> Array:
    """A volume's plane of focus, if the image has no depth and the volume is not its channels."""
    channels = len(layout.channels(separate=True))
    is_volume = kernel.ndim == 3 and min(kernel.shape) > _MOST_COLOURS
    if "Z" in layout.axes or not is_volume or channels in (len(kernel), kernel.shape[-1]):
        return kernel
    return np.asarray(kernel[kernel.max(axis=(1, 2)).argmax()])


class KernelSpec:
    """It is checked once, for however many images.

    `kernel` is an array, a description, None, or a list of arrays and descriptions with one for
    each channel. `voxel` is what a kernel's file says of its own samples, in micrometres.
    """

    def __init__(
        self, kernel: Any, settings: Settings, voxel: tuple[float, ...] | None = None
    ) -> None:
        several = isinstance(kernel, list | tuple) and any(
            isinstance(each, str) or records.is_records(each) or np.ndim(each) > 1
            for each in kernel
        )
        stated = list(kernel) if several else [] if kernel is None else [kernel]
        families = [descriptions.family_to_fit(each) for each in stated if isinstance(each, str)]
        if any(families) and len(stated) > 1:
            raise SettingsError("a kernel that is to be found cannot be one of several")
        self.family = families[0] if any(families) else None  # such as "disk", or "auto" for any
        self.described = any(isinstance(each, str) for each in stated)
        self.values = [] if self.family else [self._checked(each) for each in stated]
        if self.values and isinstance(stated[0], str):
            voxel = descriptions.voxel_of(stated[0])
        self.voxel = voxel
        self._settings = settings
        self._check_against_settings()

    @staticmethod
    def _checked(kernel: Any) -> Array:
        if isinstance(kernel, str):
            return descriptions.make(kernel)
        return np.asarray(kernel) if records.is_records(kernel) else repair.checked(kernel)

    def _check_against_settings(self) -> None:
        settings = self._settings
        for values in self.values:
            if values.ndim == 2:
                repair.prepare(values, *self._repairs)  # so that its faults show before any image
        method = METHODS.get(settings.algo)
        blurs = self.family or any(np.count_nonzero(values) > 1 for values in self.values)
        if method and not method.deblurs and blurs:
            raise SettingsError(f"{settings.algo} only denoises; drop the kernel, or use tv-md")
        if settings.algo == REFINER and (self.values or self.names_family):
            raise SettingsError(f"{REFINER} takes no kernel; drop the kernel, or use learned")
        if any(self._repairs) and not self.values and (not method or method.deblurs):
            raise SettingsError(
                "--flip-kernel, --recenter and --clean-kernel need a kernel; give --kernel"
            )
        if settings.refine_kernel and not self.values:
            raise SettingsError("--refine-kernel corrects a kernel; give one with --kernel")

    @property
    def _repairs(self) -> tuple[bool, bool, bool]:
        return self._settings.flip_kernel, self._settings.recenter, self._settings.clean_kernel

    @property
    def names_family(self) -> bool:
        """Whether the user asked for a search for one kind of blur."""
        return self.family not in (None, "auto")

    @property
    def has_frames(self) -> bool:
        """Whether each frame has kernels of its own."""
        return any(records.frame_count(each) > 1 for each in self.values)

    def psf_for(self, layout: Layout, frame: int | None = None) -> PSF:
        """The given kernels of one frame as they are, shared out among the image's channels."""
        frames = 1 if frame is None else layout.count("T") * layout.count("Z")
        if wrong := set(map(records.frame_count, self.values)) - {1, frames}:
            raise SettingsError(
                f"the kernel holds the blurs of {max(wrong)} frames, and only restores an image "
                "of as many"
            )
        channels = len(layout.channels(separate=True))
        values = self.values if len(self.values) == channels else self.values[-1:]
        fields: list[KernelField | None] = []
        for each in values:
            if records.is_records(each):
                fields += records.fields_of(each, frame or 0)
            else:
                fields += map(KernelField.uniform, layout.with_kernel(_for_plane(each, layout))[1])
        if len(fields) not in (1, channels) or len({len(f.shape) for f in fields if f}) > 1:
            raise SettingsError(
                f"the {len(fields)} kernels do not suit the image's {channels} channels; "
                "give one for all or one for each, and all planes or all volumes"
            )
        if "Z" not in layout.axes and any(field.axial for field in fields if field):
            raise SettingsError("the kernel varies with depth, and the image has no Z axis")
        ignored = (
            f"{len(self.values)} kernels were given for {channels} channel{'s' * (channels > 1)}, "
            "so only the last was used",
        )
        warnings = ignored if len(values) < len(self.values) else ()
        return PSF(tuple(fields), "given", warnings=warnings, voxel=self.voxel)

    def repaired(self, psf: PSF) -> PSF:
        """A given PSF with the repairs that were asked for, and warnings of the other faults."""
        fields: list[KernelField | None] = []
        warnings = list(psf.warnings)
        totals = []
        for field in psf.fields:
            if field and field.is_uniform and not field.axial:
                prepared = repair.prepare(field.central, *self._repairs)
                warnings += prepared.warnings
                totals.append(prepared.total)
                field = KernelField.uniform(prepared.values * prepared.total)
            elif field and any(self._repairs):
                raise SettingsError("a field of kernels cannot be flipped, recentred or cleaned")
            fields.append(field)
        total = totals[0] if totals else 1.0
        return replace(psf, fields=tuple(fields), warnings=tuple(warnings), given_sum=total)
