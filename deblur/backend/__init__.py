"""What runs the array code: NumPy with the compiled core on the CPU, or PyTorch on a device.

Each step is defined once, in the package that it belongs to, for any array namespace. Where the
core has a loop for it, `accelerated` runs that instead on NumPy's float32 arrays.
"""

import functools
import importlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from deblur.arrays import Array
from deblur.backend.namespace import is_tensor

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_SINGLE = np.float32, np.complex64
FFT_THREADS = ContextVar("FFT_THREADS", default=1)

try:
    core: Any = importlib.import_module("deblur.backend._core")
except ImportError:
    core = None


def forced() -> str | None:
    """Return the back end that `DEBLUR_BACKEND` asks for, such as "numpy" or "torch"."""
    return os.environ.get("DEBLUR_BACKEND")


def name(dtype: DTypeLike = np.float32) -> str:
    """Return the back end that runs NumPy's arrays of this type: "native" or "numpy"."""
    return "native" if core and np.dtype(dtype) in _SINGLE and forced() != "numpy" else "numpy"


def description() -> str:
    """Return the back end's name, with how it was built or why it is not the native one."""
    if forced() in ("numpy", "torch"):
        return f"{forced()} (set by DEBLUR_BACKEND)"
    if core:
        return f"native ({32 * core.lanes()}-bit vectors, {core.compiler})"
    return "numpy (the compiled core is missing)"


def is_native(array: Array, dtypes: tuple[type, ...] = _SINGLE) -> bool:
    """Whether the compiled core is in use, and this is a NumPy array of one of its `dtypes`."""
    return not is_tensor(array) and array.dtype in dtypes and name() == "native"


def accelerated(
    compiled: Callable[..., Any], dtypes: tuple[type, ...] = _SINGLE
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Decorate a definition, so that `compiled` runs instead if the first argument `is_native`.

    `compiled` returns the same values, or None for a size that it leaves to the definition. It may
    write a result over an argument that the docstring calls *consumed*, which the caller must
    therefore not use again.
    """

    def decorate(definition: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(definition)
        def call(*args: Any) -> Any:
            result = compiled(*args) if is_native(args[0], dtypes) else None
            return vars(call)["__wrapped__"](*args) if result is None else result

        return call  # type: ignore[return-value]

    return decorate


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Set how many threads the loops and FFTs called from this thread use."""
    if core:
        core.set_threads(count)
    before = FFT_THREADS.set(count)
    try:
        yield
    finally:
        FFT_THREADS.reset(before)


def in_parallel(function: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """Return `map(function, *arguments)`, with this thread's `threads` shared among the calls.

    It is for independent steps on the host that are too small for the loops' own threads.
    """
    calls, budget = list(zip(*arguments, strict=True)), FFT_THREADS.get()
    workers = min(budget, len(calls))
    if workers < 2:
        return [function(*each) for each in calls]

    def call(each: tuple[Any, ...]) -> _Result:
        with threads(budget // workers):
            return function(*each)

    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(call, calls))


def keep_freed_memory() -> None:
    """Tune the allocator for solvers. It affects the whole process, so only the command does it."""
    if core:
        core.keep_freed_memory()
