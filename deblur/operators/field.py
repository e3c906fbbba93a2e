"""Kernels that vary over the frame, or with depth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import fft

from deblur.arrays import Array, Shape


def interpolation_weights(nodes: tuple[float, ...], places: Array) -> Array:
    """Return each node's weight at each place, nodes x places: linear between, constant beyond."""
    return np.array([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))])


@dataclass(frozen=True)
class AxialField:
    """A stack's PSFs at a few depths, interpolated linearly between them. One is a uniform blur.

    `kernels` is nodes x Z x Y x X, each the image of a point in one of the ascending `planes`. They
    may be twice as deep as the stack, since a point in its first plane still lights the last.
    """

    kernels: Array
    planes: tuple[float, ...] = (0.0,)

    def shifted(self, by: float) -> "AxialField":
        return replace(self, planes=tuple(plane + by for plane in self.planes))


@dataclass(frozen=True)
class KernelField:
    """A grid of kernels, interpolated bilinearly between its nodes. One node is a uniform blur.

    `kernels` is grid rows x grid columns x the kernel's two or three axes. The kernel of a node is
    the image of a point at `rows[i], columns[j]`, in pixels, and its centre is at `n // 2`.
    A stack's blur may have a fuller model in `axial`, for the methods that can use it.
    """

    kernels: Array
    rows: tuple[float, ...] = (0.0,)
    columns: tuple[float, ...] = (0.0,)
    axial: AxialField | None = None

    @classmethod
    def uniform(cls, kernel: Array) -> "KernelField":
        return cls(kernel[None, None])

    @classmethod
    def along_z(cls, axial: AxialField) -> "KernelField":
        """Return the field whose one plain kernel is that of the middle depth."""
        return cls(axial.kernels[None, None, len(axial.planes) // 2], axial=axial)

    @property
    def is_uniform(self) -> bool:
        """Whether the kernel is the same all over the frame."""
        return len(self.rows) == len(self.columns) == 1

    @property
    def shape(self) -> Shape:
        """The shape of one kernel."""
        return self.kernels.shape[2:]

    @property
    def nbytes(self) -> int:
        """The memory of its kernels, and of the copy that a solver keeps of those in `axial`."""
        return self.kernels.nbytes + (2 * self.axial.kernels.nbytes if self.axial else 0)

    @cached_property
    def central(self) -> Array:
        """The kernel in the middle of the grid."""
        return self.at(float(np.mean(self.rows)), float(np.mean(self.columns)))

    @cached_property
    def typical(self) -> Array:
        """A symmetric kernel whose power at each frequency is the mean of the kernels' powers."""
        if self.is_uniform:
            return self.central
        kernels = self.kernels.reshape(-1, *self.shape)
        power = sum(np.square(np.abs(fft.rfftn(kernel))) for kernel in kernels) / len(kernels)
        return fft.fftshift(fft.irfftn(np.sqrt(power), self.shape, range(len(self.shape))))

    @cached_property
    def widest(self) -> Array:
        """The kernel that spreads its light over the most pixels."""
        return min(self.kernels.reshape(-1, *self.shape), key=np.linalg.norm)

    def at(self, row: float, column: float) -> Array:
        """Return the kernel at a place in the image, given in pixels."""
        down = interpolation_weights(self.rows, np.array(row))
        across = interpolation_weights(self.columns, np.array(column))
        return np.einsum("i,j,ij...->...", down, across, self.kernels)

    def shifted(self, down: float, across: float) -> "KernelField":
        """Return the field with `down` and `across` added to its positions."""
        rows = tuple(row + down for row in self.rows)
        return replace(self, rows=rows, columns=tuple(column + across for column in self.columns))
