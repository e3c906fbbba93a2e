"""The user's kernel, prepared once for however many images."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import SettingsError
from deblur.image.layout import Layout
from deblur.methods import METHODS
from deblur.psf import descriptions
from deblur.psf import repair as kernels
from deblur.settings import Settings


class KernelSet:
    def __init__(self, kernel: Any, settings: Settings) -> None:
        method = METHODS.get(settings.algo)
        deblurs = not method or method.deblurs
        if kernel is None and deblurs:
            raise SettingsError("a kernel is needed: a file, or a description such as gaussian:2")
        self.described = isinstance(kernel, str)
        self.voxel = descriptions.voxel_of(kernel) if self.described else None
        values = descriptions.make(kernel) if self.described else kernel
        self.values = kernels.checked([[1]] if values is None else values)
        self._repairs = settings.flip_kernel, settings.recenter, settings.clean_kernel
        self._prepared: dict[tuple[Shape, int], kernels.Kernel] = {}
        if self.values.ndim == 2:
            self._prepare(self.values, 0)
        if not deblurs and np.count_nonzero(self.values) > 1:
            raise SettingsError(f"{settings.algo} only denoises; drop the kernel, or use tv-md")

    def _prepare(self, values: Array, channel: int) -> kernels.Kernel:
        key = values.shape, channel
        if key not in self._prepared:
            self._prepared[key] = kernels.prepare(values, *self._repairs)
        return self._prepared[key]

    def lay_on(self, layout: Layout) -> tuple[Layout, list[kernels.Kernel]]:
        layout, parts = layout.with_kernel(self.values)
        if self.described and layout.volume:
            # A described PSF has no depth of its own to respect.
            spare = max(len(self.values) - layout.extent[0], 0) // 2
            parts = [self.values[spare : len(self.values) - spare]]
        prepared = [self._prepare(part, channel) for channel, part in enumerate(parts)]
        return layout, [
            replace(each, values=kernels.fitted(each.values, layout.extent)) for each in prepared
        ]
