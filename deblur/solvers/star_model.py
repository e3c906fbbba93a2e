"""Stars as point sources under a field of kernels, as the two-channel method models them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deblur.arrays import Array
from deblur.backend.namespace import Device
from deblur.image.cutouts import cutouts, shifted, smoothed
from deblur.operators.convolution import Convolution
from deblur.operators.field import KernelField, interpolation_weights
from deblur.operators.linear import LinearOperator
from deblur.operators.points import Points
from deblur.operators.stacked import PerChannel
from deblur.operators.varying import blur_of

# These were chosen on the drawn fields of benchmarks/sky.py.
_LEAST_ERROR = 0.025  # of a fitted star's wings, as a fraction of their flux
_ERROR_PER_MISFIT = 3.75


def _cut(field: KernelField, radius: int) -> Array:
    """Return the field's N kernels, each cut or padded to a square of side `2 radius + 1`."""
    centre = np.array([field.shape]) // 2
    kernels = field.kernels.reshape(-1, *field.shape).astype(np.float32)
    return np.concatenate([cutouts(kernel, centre, radius, 0) for kernel in kernels])


def _core_radius(field: KernelField) -> int:
    """Return the pixels from the centre of a field's kernel to the edge of its bright part."""
    return int(np.ptp(np.argwhere(field.central >= field.central.max() / 2), axis=0).max()) // 2 + 1


def typical_fwhm(fields: Sequence[KernelField]) -> float:
    """Return the FWHM in pixels: the median over each field, averaged over the fields.

    It is the diameter of a disc with the area that is above half of the peak, whatever its shape.
    """
    steps = (np.indices((9, 9)).reshape(2, -1).T - 4) / 9
    widths = []
    for field in fields:
        kernels = _cut(_centred(field)[0], _core_radius(field) + 5)
        fine = (shifted(np.repeat(kernel[None], len(steps), 0), steps) for kernel in kernels)
        areas = [np.mean(each > each.max() / 2) * each[0].size for each in fine]
        widths.append(np.sqrt(4 / np.pi * np.median(areas)))
    return float(np.mean(widths))


def sharpest_fwhm(field: KernelField) -> float:
    """Return the FWHM of a Gaussian that is as steep as any bright part of a field's kernels."""
    kernels = np.pad(field.kernels.reshape(-1, *field.shape), [(0, 0), (1, 1), (1, 1)])
    bright = kernels >= kernels.max(axis=(1, 2), keepdims=True) / 2
    beside = np.minimum(*(np.roll(kernels, 1, at) + np.roll(kernels, -1, at) for at in (1, 2))) / 2
    return float(2 / np.sqrt(-np.log2((beside[bright] / kernels[bright]).min().clip(1e-3, 0.999))))


def _centred(field: KernelField) -> tuple[KernelField, Array]:
    """Return the field with its kernels' cores centred, and their offset in whole pixels."""
    core = np.argwhere(field.central >= field.central.max() / 2).mean(axis=0)
    offset = np.rint(core - np.array(field.shape) // 2).astype(int)
    pads = [(0, 0), (0, 0), *((2 * max(-by, 0), 2 * max(by, 0)) for by in offset)]
    return replace(field, kernels=np.pad(field.kernels, pads)), offset


@dataclass(frozen=True)
class Frame:
    """An observation on its canvas. The arrays are channels x rows x columns."""

    fields: tuple[KernelField, ...]  # each channel's kernels, placed on the canvas
    observed: Array
    weight: Array  # 1 / variance, and 0 where nothing was observed
    clipped: Array

    def centred(self) -> "Frame":
        """Return the same problem, moved so that each star is seen where it is."""
        fields, shifts = zip(*map(_centred, self.fields), strict=True)
        if not np.any(shifts):
            return self

        def moved(array: Array) -> Array:
            pairs = zip(array, shifts, strict=True)
            return np.array([np.roll(plane, -shift, (0, 1)) for plane, shift in pairs])

        return Frame(fields, moved(self.observed), moved(self.weight), moved(self.clipped))

    @cached_property
    def blur(self) -> LinearOperator:
        return self.blur_on(None)

    def blur_on(self, device: Device) -> LinearOperator:
        """Return each channel's blur, for arrays on `device`."""
        shape, dtype = self.observed.shape[1:], self.observed.dtype
        return PerChannel([blur_of(field, shape, dtype, device) for field in self.fields])

    def weight_with(self, error: Array) -> Array:
        """Return the weights, if this standard error of the model counts as noise."""
        return self.weight / (1 + self.weight * np.square(error))

    def kernels(self, channel: int, positions: Array, radius: int) -> Array:
        """Return the kernel at each of N x 2 positions, as squares of side `2 radius + 1`."""
        field = self.fields[channel]
        down = interpolation_weights(field.rows, positions[:, 0])
        across = interpolation_weights(field.columns, positions[:, 1])
        weights = (down[:, None] * across).reshape(-1, len(positions)).astype(np.float32)
        return np.tensordot(weights.T, _cut(field, radius), 1)

    @cached_property
    def fwhm(self) -> float:
        return typical_fwhm(self.fields)

    @cached_property
    def resolution(self) -> float:
        """The distance at which two stars part, in pixels. A thin ring's is under its FWHM."""
        return min(self.fwhm, 2 * max(map(sharpest_fwhm, self.fields)))

    @cached_property
    def radius(self) -> int:
        """That of a cutout which holds a star's bright part and some sky, in pixels."""
        core = max(map(_core_radius, self.fields))
        return int(np.ceil(max(1.6 * self.fwhm, core + 0.5 * self.fwhm))) + 2

    @cached_property
    def _templates(self) -> tuple[Array, Array]:
        """Each channel's kernel, and the same without its smooth part and of unit length."""
        radius = min(self.radius + round(self.fwhm), (min(self.observed.shape[1:]) - 1) // 2)
        kernels = np.concatenate(
            [_cut(KernelField.uniform(it.central), radius) for it in self.fields]
        )
        details = kernels - smoothed(kernels, max(0.75 * self.fwhm, 1.2))
        return kernels, details / np.linalg.norm(details, axis=(1, 2), keepdims=True)

    @cached_property
    def matched_filter(self) -> LinearOperator:
        """Its adjoint finds stars, is blind to a smooth sky, and keeps white noise's deviation."""
        canvas = self.observed.shape[1:], self.observed.dtype
        return PerChannel([Convolution(each, *canvas) for each in self._templates[1]])

    @cached_property
    def side_lobes(self) -> Array:
        """The matched filter's response round a star, from 0 to 1, give or take a pixel."""
        from scipy import ndimage

        grid = (2 * self._templates[0].shape[-1] - 1,) * 2
        kernels, details = (np.fft.rfft2(each, grid) for each in self._templates)
        response = np.fft.fftshift(np.fft.irfft2((kernels * details.conj()).sum(axis=0), grid))
        return ndimage.maximum_filter(response / response.max(), 3).clip(0)


@dataclass(frozen=True)
class Stars:
    """N stars. Each array has channels x N in front."""

    positions: Array  # row and column on the canvas
    flux: Array
    radius: Array  # of the cutout that the star is fitted in
    significance: Array  # the flux over its standard error
    excess: Array  # the second moment over the PSF's, less 1
    excess_error: Array
    misfit: Array  # the residual beyond the local variance, as a fraction of the star's flux

    @classmethod
    def at(cls, positions: Array, radius: Array | int, channels: int) -> "Stars":
        """Return stars at N x 2 positions, not yet fitted."""
        zeros = np.zeros((channels, len(positions)), np.float32)
        positions = np.repeat(positions[None].astype(float), channels, axis=0)
        return cls(positions, zeros, zeros.astype(int) + radius, zeros, zeros, zeros, zeros)

    def __getitem__(self, chosen: Array) -> "Stars":
        return Stars(*(values[:, chosen] for values in vars(self).values()))

    def __add__(self, other: "Stars") -> "Stars":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Stars(*(np.concatenate(pair, axis=1) for pair in pairs))

    def model(self, frame: Frame) -> Array:
        """Return the stars as the frame shows them, on its canvas."""
        return frame.blur.forward(Points(self.positions, frame.observed.shape).forward(self.flux))

    def error(self, frame: Frame) -> Array:
        """Return the standard error of `model`, blurred twice since wings are least well known."""
        fractions = np.hypot(_LEAST_ERROR, _ERROR_PER_MISFIT * self.misfit.clip(0, 0.5))
        points = Points(self.positions, frame.observed.shape).forward(self.flux * fractions)
        return np.abs(frame.blur.forward(frame.blur.forward(points)))
