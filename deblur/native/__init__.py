"""The hot loops: compiled for float32 where the extension was built, and otherwise in NumPy."""

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from deblur.native import twins

_Arguments = ParamSpec("_Arguments")
NARROWEST_LAYER = 8  # a compiled layer's outputs come in multiples of this

try:
    _compiled: Any = importlib.import_module("deblur.native._core")
except ImportError:
    _compiled = None


def backend(dtype: np.dtype[Any]) -> str:
    single = dtype in (np.float32, np.complex64)
    wanted = os.environ.get("DEBLUR_BACKEND") != "numpy"
    return "native" if _compiled and single and wanted else "numpy"


def has_vectors(dtype: DTypeLike = np.float32) -> bool:
    """Whether the FFTs and the networks' layers are compiled, which not every compiler can do."""
    return backend(np.dtype(dtype)) == "native" and hasattr(_compiled, "convolve")


def can_hold(image: twins.Array) -> bool:
    """Whether the compiled loops take this image in the held form."""
    return has_vectors(image.dtype) and _compiled.can_hold(image.shape[-1])


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Set how many threads the loops and FFTs called from this thread use."""
    if _compiled:
        _compiled.set_threads(count)
    with fft.set_workers(count):
        yield


def keep_freed_memory() -> None:
    """Tune the allocator for solvers. It affects the whole process, so only the command does it."""
    if _compiled:
        _compiled.keep_freed_memory()


def _either(
    twin: Callable[_Arguments, None], double: bool = False, views: bool = False
) -> Callable[_Arguments, None]:
    loop = getattr(_compiled, twin.__name__, None)

    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        arrays = [arg for arg in args if isinstance(arg, np.ndarray)]
        # The binding would copy any other layout, and so lose what is written in place.
        contiguous = views or all(array.flags.c_contiguous for array in arrays)
        wanted = (
            contiguous and backend(np.dtype(np.float32) if double else arrays[-1].dtype) == "native"
        )
        if not (loop and wanted) or loop(*args, **kwargs) is False:
            twin(*args, **kwargs)

    return call


chambolle = _either(twins.chambolle)
columns_deconvolve = _either(twins.columns_deconvolve)
columns_filter = _either(twins.columns_filter)
columns_forward = _either(twins.columns_forward)
columns_inverse = _either(twins.columns_inverse)
columns_solve = _either(twins.columns_solve)
compress = _either(twins.compress)
convolve = _either(twins.convolve)
data_split = _either(twins.data_split)
descend = _either(twins.descend)
gradient = _either(twins.gradient)
gradient_adjoint = _either(twins.gradient_adjoint)
gradient_split = _either(twins.gradient_split)
graph_adjoint = _either(twins.graph_adjoint)
graph_ascent = _either(twins.graph_ascent)
graph_gradient = _either(twins.graph_gradient)
graph_links = _either(twins.graph_links)
haar_analyse = _either(twins.haar_analyse)
haar_synthesise = _either(twins.haar_synthesise)
lucy_ratio = _either(twins.lucy_ratio)
lucy_update = _either(twins.lucy_update)
project = _either(twins.project, views=True)
rows_forward = _either(twins.rows_forward)
rows_inverse = _either(twins.rows_inverse)
shrink = _either(twins.shrink)
soft_split = _either(twins.soft_split)
toeplitz_factor = _either(twins.toeplitz_factor, double=True)
weighted_misfit = _either(twins.weighted_misfit)
