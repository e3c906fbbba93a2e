"""Run the trained denoisers with onnxruntime, in blocks that suit the caches and the threads."""

import itertools
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from deblur.model.data_step import DataStep
from deblur.model.fourier import Array

# Each input in parts, which are joined along the channels one block at a time.
Inputs = dict[str, list[Array]]

_WEIGHTS = resources.files("deblur") / "weights"
_LOADING = threading.Lock()
# A network reaches 32 pixels, but what lies beyond the halo hardly moves its result.
_BLOCK, _HALO = 600, 20


@cache
def data_steps() -> dict[str, list[DataStep]]:
    """For each network, the learned constants of the data step before each of its stages."""
    stored = json.loads((_WEIGHTS / "steps.json").read_text())
    return {name: [DataStep(**step) for step in steps] for name, steps in stored.items()}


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


class _Span(NamedTuple):
    """A block's extent along one axis."""

    read: slice
    core: slice

    @property
    def kept(self) -> slice:
        return slice(self.core.start - self.read.start, self.core.stop - self.read.start)

    def halved(self) -> "_Span":
        return _Span(*(slice(side.start // 2, side.stop // 2) for side in self))


def _spans(length: int) -> list[_Span]:
    step = 4 * math.ceil(length / math.ceil(length / _BLOCK) / 4)
    return [
        _Span(
            slice(max(at - _HALO, 0), min(at + step + _HALO, length)),
            slice(at, min(at + step, length)),
        )
        for at in range(0, length, step)
    ]


def _cut(parts: list[Array], down: _Span, across: _Span) -> Array:
    """A batch of one."""
    return np.concatenate([part[:, down.read, across.read] for part in parts], dtype=np.float32)[
        None
    ]


def _in_blocks(name: str, inputs: Inputs, memory: Array | None) -> tuple[Array, Array]:
    estimate = np.empty_like(inputs["images"][0])
    shape = estimate.shape[1:]
    blocks, threads = list(itertools.product(*map(_spans, shape))), fft.get_workers()
    with _LOADING:
        session = _session(name, max(threads // len(blocks), 1))
    features = np.empty((session.get_outputs()[1].shape[1], *(n // 2 for n in shape)), np.float32)

    def run(block: tuple[_Span, ...]) -> None:
        (down, across), (half_down, half_across) = block, (span.halved() for span in block)
        feed = {key: _cut(parts, down, across) for key, parts in inputs.items()}
        if memory is not None:
            feed["memory"] = _cut([memory], half_down, half_across)
        image, passed_on = session.run(None, feed)
        estimate[:, down.core, across.core] = image[0, :, down.kept, across.kept]
        features[:, half_down.core, half_across.core] = passed_on[
            0, :, half_down.kept, half_across.kept
        ]

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, blocks))
    return estimate, features


def denoise(name: str, inputs: Inputs, memory: Array | None, periodic: bool) -> tuple[Array, Array]:
    """One stage's estimate, and the features at half size that it hands to the next.

    Unless the picture is periodic, its sides are multiples of 4, and no edge sees the opposite one.
    """
    if not periodic:
        return _in_blocks(name, inputs, memory)
    rows, columns = inputs["images"][0].shape[1:]
    rims = [(0, 0), *((_HALO, _HALO + -length % 4) for length in (rows, columns))]
    wrapped = {key: [np.pad(part, rims, "wrap") for part in inputs[key]] for key in inputs}
    estimate, features = _in_blocks(name, wrapped, memory)
    return estimate[:, _HALO : _HALO + rows, _HALO : _HALO + columns], features
