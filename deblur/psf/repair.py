"""Check a kernel, notice its usual faults, and repair those that the user asks us to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur import limits
from deblur.arrays import Array, Shape, size_text
from deblur.errors import DeblurError
from deblur.image.measures import robust_sigma
from deblur.operators.field import AxialField, KernelField

_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Kernel:
    """A kernel that is ready for use, and what was noticed in it."""

    values: Array  # of sum 1 and odd sides, without an empty border
    total: float  # the sum before scaling
    offset: tuple[float, ...]  # of the core from the centre
    warnings: tuple[str, ...]


def checked(kernel: Any) -> Array:
    """Return the kernel as float64 with at least two axes, or an error if it cannot be one."""
    try:
        values = np.asarray(kernel)
    except ValueError:
        raise DeblurError("the kernel's rows are not all of one length") from None
    if values.dtype.kind not in "buif":
        raise DeblurError(f"the kernel must hold real numbers, not {values.dtype}")
    if not values.size:
        raise DeblurError("the kernel is empty")
    limits.enforce("DEBLUR_MAX_KERNEL_PIXELS", values.size, "the kernel's size")
    if not np.isfinite(values).all():
        raise DeblurError("the kernel holds NaN or infinite values; replace them with 0")
    if values.ndim > 2 and 1 in (values.shape[0], values.shape[-1]):
        return checked(values[0] if len(values) == 1 else values[..., 0])
    return np.atleast_2d(values).astype(np.float64)


def _profiles(values: Array) -> list[Array]:
    """Return the kernel's projection on each axis."""
    axes = set(range(values.ndim))
    return [values.sum(axis=tuple(axes - {axis})) for axis in range(values.ndim)]


def _border(values: Array) -> Array:
    """Return the outermost rows and columns."""
    inner = np.zeros(values.shape, bool)
    rows, columns = (1 + n // 16 for n in values.shape[-2:])
    inner[..., rows:-rows, columns:-columns] = True
    return values[~inner]


def _core(values: Array) -> tuple[Array, Array]:
    """Return the centre of mass and the RMS width of what stands well above the wings."""
    floor = max(float(np.median(_border(values))), 0)
    core = np.where(values - floor > 0.05 * (values.max() - floor), values - floor, 0)
    offsets = []
    widths = []
    for profile in _profiles(core if core.any() else np.abs(values)):
        at = np.arange(len(profile)) - len(profile) // 2
        offsets.append(np.average(at, weights=profile))
        widths.append(np.sqrt(np.average((at - offsets[-1]) ** 2, weights=profile)))
    return np.array(offsets), np.array(widths)


def _is_dark_on_white(values: Array) -> bool:
    paper = np.median(_border(values))
    return min(values.shape[-2:]) > 4 and bool(
        paper - values.min() > 3 * (values.max() - paper) > -1 and paper > max(values.mean(), 0)
    )


def _has_corner_origin(values: Array) -> bool:
    """Whether it is laid out for an FFT, so that it is far tighter with its quadrants swapped."""
    offset, width = _core(values)
    moved_offset, moved_width = _core(np.fft.fftshift(values))
    tighter = np.hypot(offset, width).sum() > 2 * np.hypot(moved_offset, moved_width).sum()
    return min(values.shape[-2:]) > 3 and bool(tighter and values.flat[0] > 0.02 * values.max())


def _is_symmetric(values: Array) -> bool:
    """Whether a half turn about the middle of its bright part leaves the kernel as it is."""
    bright = np.argwhere(np.abs(values) > 0.01 * np.abs(values).max())
    core = values[tuple(map(slice, bright.min(axis=0), bright.max(axis=0) + 1))]
    return bool(np.abs(core - np.flip(core)).max() < 0.01 * np.abs(core).max())


def _background_fault(values: Array) -> str | None:
    """Return what is wrong with a measured kernel's wings, as the end of a sentence; or None."""
    border = _border(values)
    level = float(np.median(border))
    negative = -values[values < 0].sum() / values.sum()
    if min(values.shape[-2:]) < 9:
        return None
    if negative > 0.1:
        return f"has noisy wings, whose negative values come to {negative:.0%} of its sum"
    # A Gaussian that was cut short is high at the border too, but it is still falling there.
    flat = np.median(_border(values[..., 2:-2, 2:-2])) < level + max(
        0.02 * level, robust_sigma(border - level) / 4
    )
    if values.ndim == 2 and flat and values.max() > 3 * level > 0.3 * values.mean():
        return f"seems to sit on a background of {level:.3g}"
    return None


def _without_background(values: Array) -> Array:
    """Subtract the border's level, and fade out where the rings sink into the border's noise."""
    values = values - np.median(_border(values))
    noise = robust_sigma(_border(values))
    is_bright = values >= np.clip(5 * noise, 0.05 * values.max(), values.max() / 2)
    offset, width = _core(values * is_bright)
    width = np.maximum(width, 0.5)
    grid = np.ix_(*(np.arange(n) - n // 2 - at for n, at in zip(values.shape, offset, strict=True)))
    radius = np.sqrt(
        sum((at * width.min() / side) ** 2 for at, side in zip(grid, width, strict=True))
    )
    ring = radius.astype(int).ravel()
    means = np.bincount(ring, values.ravel()) / np.maximum(np.bincount(ring), 1)
    lost = np.flatnonzero((means <= noise / 2) & (np.arange(len(means)) > radius[is_bright].max()))
    return values * np.clip(5 - 4 * radius / lost[0], 0, 1) if len(lost) and noise else values


def _trimmed(values: Array) -> Array:
    """Return it with odd sides about the same centre, less the border that is nearly 0."""
    values = cropped(values, values.shape)
    kept = []
    for profile in _profiles(np.abs(values)):
        spare = np.searchsorted(np.cumsum(profile + profile[::-1]), _NEGLIGIBLE * profile.sum())
        kept.append(slice(spare, len(profile) - spare))
    return values[tuple(kept)]


def _total(values: Array) -> float:
    total = float(values.sum())
    if not 1e-9 * np.abs(values).sum() < total < np.inf:
        amount = "zero" if abs(total) <= 1e-9 * np.abs(values).sum() else f"{total:.3g}"
        raise DeblurError(
            f"the kernel sums to {amount}, so it is no blur; its sum must be positive"
        )
    return total


def prepare(kernel: Any, flip: bool = False, recenter: bool = False, clean: bool = False) -> Kernel:
    """Scale a kernel to sum 1. The flags repair it; without them a fault only gives a warning."""
    values = checked(kernel)
    warnings = []
    dark = _is_dark_on_white(values)
    if dark and not clean:
        warnings.append("the kernel looks dark on white; --clean-kernel inverts it")
    if dark and clean:
        values = values.max() - values
    total = _total(values)
    cornered = _has_corner_origin(values)
    if cornered and recenter:
        values = np.fft.fftshift(values)
    elif cornered:
        warnings.append(
            "the kernel's origin seems to be its corner, as for an FFT; --recenter moves it"
        )
    elif not (dark or clean) and (fault := _background_fault(values)):
        warnings.append(f"the kernel {fault}; --clean-kernel removes the background")
    if clean and values.max() > np.median(_border(values)):
        values = _without_background(values)
    if recenter:
        shift = np.rint(_core(values)[0]).astype(int)
        values = np.pad(values, [(max(-2 * by, 0), max(2 * by, 0)) for by in shift])
    offset, width = _core(values)
    # A symmetric kernel has a plain centre. A lopsided one may lie a little to one side.
    allowed = 0.9 if _is_symmetric(values) else np.maximum(2, np.linalg.norm(width))
    if not (cornered or dark) and np.linalg.norm(offset) > allowed:
        where = ", ".join(f"{by:+.1f}" for by in offset)
        warnings.append(
            f"the kernel is off centre by ({where}) pixels, so the result moves; "
            "--recenter centres it"
        )
    values = _trimmed(values)
    if flip:
        values = np.flip(values)
        offset = -offset
    return Kernel(values / _total(values), total, tuple(offset.tolist()), tuple(warnings))


def padded(kernels: Array, shape: Shape) -> Array:
    """Return a copy whose last axes are padded or cut to `shape`, with the centre at `n // 2`."""
    result = np.zeros((*kernels.shape[: -len(shape)], *shape), kernels.dtype)
    shared = np.minimum(kernels.shape[-len(shape) :], shape)

    def middle(array: Array) -> Array:
        starts = np.array(array.shape[-len(shape) :]) // 2 - shared // 2
        box = tuple(map(slice, starts, starts + shared))
        return array[(slice(None),) * (array.ndim - len(box)) + box]

    middle(result)[...] = middle(kernels)
    return result


def cropped(kernels: Array, extent: Shape) -> Array:
    """Return a copy whose last axes are odd, and no more than a pixel longer than `extent`."""
    return padded(kernels, tuple(np.minimum(kernels.shape[-len(extent) :], extent) | 1))


def stacked(kernels: list[Array]) -> Array:
    """Return kernels along a new first axis, each padded to the largest."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    return np.stack([padded(kernel, shape) for kernel in kernels])


def _axial(field: KernelField, extent: Shape) -> AxialField | None:
    """Return what a stack of this extent can use of a volume that is deep, or varies with depth.

    A point keeps its flux within the stack, so the sum is 1 over that many of the middle planes.
    """
    if not field.axial and not (field.is_uniform and field.shape[0] > extent[0] | 1):
        return None
    axial = field.axial or AxialField(field.kernels[0])
    kernels = cropped(axial.kernels, (2 * extent[0] - 1, *extent[1:]))
    kernels = kernels.astype(np.float32, copy=False)
    for kernel in kernels:
        kernel /= _total(cropped(kernel, extent))
    return replace(axial, kernels=kernels)


def fitted(field: KernelField, extent: Shape) -> KernelField:
    """Return the field for an image of this extent, with kernels of sum 1 and odd sides.

    An image one pixel thick sees the kernel's sum along that axis. A volume that is deeper or
    wider than the stack is cropped, since a microscope's PSF has no end of its own.
    Its further planes are kept in the field's `axial`.
    """
    kernels = cropped(field.kernels, extent if len(extent) == 3 else field.shape)
    thin = tuple(axis for axis, length in enumerate(extent, 2) if length == 1)
    kernels = kernels.sum(axis=thin, keepdims=True)
    if field.is_uniform:
        kernels = _trimmed(kernels[0, 0])[None, None]
    if any(size > n | 1 for size, n in zip(kernels.shape[2:], extent, strict=True)):
        raise DeblurError(
            f"the kernel ({size_text(field.shape)}) is larger than the image "
            f"({size_text(extent)}); check that the two are not swapped, or cut the kernel down"
        )
    for node in np.ndindex(kernels.shape[:2]):
        kernels[node] /= _total(kernels[node])
    axial = _axial(field, extent) if len(extent) == 3 and not thin else None
    return replace(field, kernels=kernels, axial=axial)
