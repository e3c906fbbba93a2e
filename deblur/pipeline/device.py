"""The GPU of this process: finding it, its free memory, and taking turns on it.

A request is a value of `--device`. PyTorch is imported only once a GPU is known to be wanted.
"""

import ctypes
import importlib.util
import math
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from deblur import backend
from deblur.backend.namespace import Device
from deblur.errors import DeblurError, import_extra

# Tiles are sized to have the GPU to themselves, and cuDNN's flags hold for the whole process.
_TURN = threading.Lock()


class DeviceError(DeblurError):
    """The GPU cannot be used, or failed."""


class DeviceFullError(DeviceError):
    """The GPU ran out of memory."""


def _torch() -> Any:
    import_extra("array_api_compat", "gpu")
    return import_extra("torch", "gpu")


def _seems_present() -> bool:
    """Whether the extra is installed and NVIDIA's driver sees a GPU. It takes no import."""
    if backend.forced() or not all(map(importlib.util.find_spec, ("torch", "array_api_compat"))):
        return False
    try:
        driver = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
        return ctypes.CDLL(driver).cuInit(0) == 0
    except OSError:
        return False


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Raise whatever PyTorch or the driver raises as a `DeviceError` of one line."""
    try:
        yield
    except (DeblurError, MemoryError):
        raise
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # they hold the GPU's memory
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        # PyTorch's allocator and the driver say the first, and cuFFT and cuDNN the second.
        if "out of memory" in cause or "ALLOC" in cause:
            raise DeviceFullError(f"{name} ran out of memory") from error
        raise DeviceError(f"{name} failed ({cause:.120})") from error


def _gpu(request: str) -> str | None:
    """Return the GPU's name, such as "cuda:0"; None for "cpu", or for "auto" without one."""
    if request == "cpu" or (request == "auto" and not _seems_present()):
        return None
    with _explained("PyTorch"):
        torch = _torch()
        count = torch.cuda.device_count()
    number = int(request.partition(":")[2] or 0)
    if not torch.backends.cuda.is_built():
        raise DeviceError("this PyTorch was built without CUDA")
    if number >= count:
        seen = f"only {', '.join(f'cuda:{each}' for each in range(count))}" if count else "no GPU"
        raise DeviceError(f"PyTorch sees {seen}")
    return f"cuda:{number}"


def _free_bytes(name: str) -> int:
    cuda = _torch().cuda
    return cuda.mem_get_info(name)[0] + cuda.memory_reserved(name)  # the latter is ours to reuse


def free_memory(request: str) -> int | None:
    """Return the bytes that a tile may take on the GPU, or None if the request means the CPU.

    They are a power of two, so that tiles seldom change between runs.
    """
    name = _gpu(request)
    if name is None:
        return None
    with _explained(name):
        return int(2 ** math.floor(math.log2(max(_free_bytes(name), 1))))


@contextmanager
def acquired(request: str, threads: int) -> Iterator[Device]:
    """Yield the device to solve one tile on, which is None for NumPy."""
    name = _gpu(request) or ("cpu" if backend.forced() == "torch" else None)
    if name is None:
        yield None
        return
    torch = _torch()
    if name == "cpu":
        torch.set_num_threads(threads)
    # By default cuDNN rounds its inputs to 10 bits (TF32), and may add in any order.
    exact = torch.backends.cudnn.flags(enabled=True, deterministic=True, allow_tf32=False)
    with _TURN, _explained(name), exact:
        yield name
