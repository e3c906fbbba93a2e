"""The array namespace, and the few operations that the array API standard lacks.

An array is NumPy's, on the host, or a PyTorch tensor on a device. Results lie where the arguments
do. Only `to_device` imports PyTorch, and only `to_host` waits for a device.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur.arrays import Array, Scalar

Device = Any  # None for NumPy's arrays, or else one of PyTorch's devices, such as "cuda:0"


def is_tensor(array: object) -> bool:
    return hasattr(array, "is_cuda")


def namespace(array: Array | float) -> Any:
    """Return the module whose functions take `array`, under the array API standard's names."""
    if not is_tensor(array):
        return np  # it follows the standard, and its wrapper would add a third to the start-up
    from array_api_compat import torch

    return torch


def device_of(array: Array) -> Device:
    return array.device if is_tensor(array) else None


def dtype_of(array: Array) -> np.dtype[Any]:
    """Return the array's type as NumPy knows it."""
    return np.dtype(str(array.dtype).removeprefix("torch.")) if is_tensor(array) else array.dtype


def to_device(array: Array, device: Device) -> Array:
    """Return a host array's values on `device`."""
    if device is None:
        return array
    import torch

    return torch.from_numpy(np.array(array, order="C")).to(device)


def to_host(array: Any) -> Array:
    """Return the values as a NumPy array. It waits for the device to compute them.

    Under `torch.vmap` it returns those of the whole batch, along a new first axis.
    """
    if not is_tensor(array):
        return np.asarray(array)
    from deblur.backend.batches import WholeBatch

    return WholeBatch.apply(array.detach()).cpu().resolve_conj().numpy()


def like(values: ArrayLike, array: Array) -> Array:
    """Return host `values` with the type of `array`, and on its device."""
    return to_device(np.asarray(values, dtype_of(array)), device_of(array))


def cast(array: Array, dtype: DTypeLike) -> Array:
    """Return the array in one of NumPy's types; itself, if it has that type."""
    xp = namespace(array)
    return xp.astype(array, getattr(xp, np.dtype(dtype).name), copy=False)


def copy(array: Any) -> Array:
    """Return a contiguous copy."""
    return array.clone().contiguous() if is_tensor(array) else np.array(array, order="C")


def total(array: Array) -> float:
    """Return the sum on the host, added up in double precision."""
    xp = namespace(array)
    return float(to_host(xp.sum(array, dtype=xp.float64)))


def scalar(value: Any) -> Scalar:
    """Return a reduction's result as a factor that keeps the type of the arrays it multiplies."""
    return value if is_tensor(value) else float(value)


def dot(left: Array, right: Array) -> Scalar:
    """Return the sum of the products, without waiting for a device."""
    # Not BLAS: its threads would spin against ours, and its sums depend on their number.
    return scalar((left * right).sum())


def along(axis: int, start: int | None, stop: int | None, step: int = 1) -> tuple[slice, ...]:
    """Return the index that cuts `start:stop:step` from one axis, counted from the front."""
    return *[slice(None)] * axis, slice(start, stop, step)


def pad(array: Array, widths: Sequence[tuple[int, int]], mode: Any = "constant") -> Array:
    """Return `numpy.pad` of the last `len(widths)` axes."""
    first = array.ndim - len(widths)
    if not is_tensor(array):
        return np.pad(array, [(0, 0)] * first + list(widths), mode)
    xp = namespace(array)
    if mode == "constant":
        return xp.nn.functional.pad(array, [each for pair in widths[::-1] for each in pair])
    for axis, pair in enumerate(widths, first):
        if any(pair):
            sources = np.pad(np.arange(array.shape[axis]), pair, mode)
            array = xp.take(array, to_device(sources, array.device), axis=axis)
    return array


def scatter_add(values: Array, indices: Array, like: Array) -> Array:
    """Return an array shaped as `like`, in which each of `values` is added at its flat index."""
    size = math.prod(like.shape)
    if not is_tensor(values):
        return (
            np.bincount(indices.ravel(), values.ravel(), size)
            .astype(like.dtype)
            .reshape(like.shape)
        )
    sums: Any = namespace(values).zeros(size, dtype=like.dtype, device=like.device)
    # On a GPU this adds in a fixed order, which `index_add` does not.
    return sums.index_put((indices.ravel(),), values.ravel(), accumulate=True).reshape(like.shape)
