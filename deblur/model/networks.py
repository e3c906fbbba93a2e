"""Run the trained denoisers with onnxruntime, in blocks that suit the caches and the threads."""

import itertools
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from scipy import fft

from deblur.model.fourier import Array

_WEIGHTS = resources.files("deblur") / "weights"
_LOADING = threading.Lock()
# No network sees further than the halo, so the blocks change nothing in the result.
_BLOCK, _HALO = 560, 24


@cache
def data_steps() -> dict[str, list[list[float]]]:
    """For each network, the learned constants of the data step before each of its stages."""
    return json.loads((_WEIGHTS / "steps.json").read_text())


@cache
def _runtime() -> Any:
    """With one pool of buffers for all the stages, since fresh memory costs as much as the sums."""
    import onnxruntime as ort

    pool = ort.OrtMemoryInfo(
        "Cpu", ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, ort.OrtMemType.DEFAULT
    )
    ort.create_and_register_allocator(pool, ort.OrtArenaCfg({"arena_extend_strategy": 1}))
    return ort


@cache
def _session(name: str, threads: int) -> Any:
    options = _runtime().SessionOptions()
    options.intra_op_num_threads, options.enable_mem_pattern = threads, False
    options.add_session_config_entry("session.use_env_allocators", "1")
    # Its idle threads would take the cores from the FFTs.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    model = (_WEIGHTS / f"{name}.onnx").read_bytes()
    return _runtime().InferenceSession(model, options, providers=["CPUExecutionProvider"])


def _spans(length: int) -> list[slice]:
    step = 4 * math.ceil(length / math.ceil(length / _BLOCK) / 4)
    return [slice(at, min(at + step, length)) for at in range(0, length, step)]


def _runs(start: int, stop: int, period: int) -> list[slice]:
    laps = range(start - start % period, stop, period)
    return [slice(max(start - lap, 0), min(stop - lap, period)) for lap in laps]


def _with_halo(planes: Array, box: tuple[slice, ...], halo: int) -> Array:
    """A batch of one. The canvas is periodic, so the halo wraps round it."""
    rows, columns = (
        _runs(side.start - halo, side.stop + halo, n)
        for side, n in zip(box, planes.shape[1:], strict=True)
    )
    block = np.block([[planes[:, down, across] for across in columns] for down in rows])
    return np.ascontiguousarray(block[None], np.float32)


def denoise(name: str, inputs: dict[str, Array], memory: Array | None) -> tuple[Array, Array]:
    """One stage's estimate, and the features at half size that it hands to the next."""
    (rows, columns), dtype = inputs["images"].shape[1:], inputs["images"].dtype
    shape = rows + -rows % 4, columns + -columns % 4
    blocks, threads = list(itertools.product(*map(_spans, shape))), fft.get_workers()
    with _LOADING:
        session = _session(name, max(threads // len(blocks), 1))
    estimate = np.empty((len(inputs["changes"]) // 2, *shape), dtype)
    features = np.empty((session.get_outputs()[1].shape[1], *(n // 2 for n in shape)), np.float32)

    def run(box: tuple[slice, ...]) -> None:
        halved, half = tuple(slice(side.start // 2, side.stop // 2) for side in box), _HALO // 2
        feed = {key: _with_halo(planes, box, _HALO) for key, planes in inputs.items()}
        if memory is not None:
            feed["memory"] = _with_halo(memory, halved, half)
        image, passed_on = session.run(None, feed)
        estimate[:, *box] = image[0, :, _HALO:-_HALO, _HALO:-_HALO]
        features[:, *halved] = passed_on[0, :, half:-half, half:-half]

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, blocks))
    return np.ascontiguousarray(estimate[:, :rows, :columns]), features
