"""A network's stages by onnxruntime, in blocks that suit the caches and the threads."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from deblur.arrays import Array
from deblur.priors.network import weights
from deblur.priors.network.unet import Facts, Planes

REACH = 32  # how far a stage looks, in pixels
_BLOCK = 600
_LOADING = threading.Lock()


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
def _session(network: str, stage: int, threads: int) -> Any:
    ort, layers = _runtime(), weights.layers(network, stage)
    options = ort.SessionOptions()
    options.intra_op_num_threads, options.enable_mem_pattern = threads, False
    options.add_session_config_entry("session.use_env_allocators", "1")
    # Its idle threads would take the cores from the FFTs.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    values = [ort.OrtValue.ortvalue_from_numpy(layer) for layer in layers.values()]
    options.add_external_initializers(list(layers), values)
    return ort.InferenceSession(weights.graph(network), options, providers=["CPUExecutionProvider"])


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
            slice(max(at - REACH, 0), min(at + step + REACH, length)),
            slice(at, min(at + step, length)),
        )
        for at in range(0, length, step)
    ]


def _cut(planes: Planes, down: _Span, across: _Span) -> Array:
    """A batch of one."""
    return np.stack([plane[down.read, across.read] for plane in planes], dtype=np.float32)[None]


class OnnxStages:
    """It keeps each stage's features, at half size, for the next."""

    def __init__(self, network: str, facts: Facts) -> None:
        self._network, self._facts, self._shape = network, facts, facts.blind.shape
        width = len(weights.layers(network, 0)["head.bias"])
        self._memory = np.zeros((width, *(length // 2 for length in self._shape)), np.float32)

    def __call__(self, stage: int, images: Planes, changes: Planes, spread: float) -> Array:
        inputs = {
            "images": images,
            "changes": changes,
            "error": [self._facts.sigma * spread * self._facts.relative_noise],
            "spread": [np.broadcast_to(spread, self._shape)],
            "blind": [self._facts.blind],
            "misfit": [np.broadcast_to(self._facts.misfit, self._shape)],
        }
        blocks, threads = list(itertools.product(*map(_spans, self._shape))), fft.get_workers()
        with _LOADING:
            session = _session(self._network, stage, max(threads // len(blocks), 1))
        estimate = np.empty((len(changes) // 2, *self._shape), np.float32)
        features = np.empty_like(self._memory)

        def run(block: tuple[_Span, ...]) -> None:
            (down, across), (half_down, half_across) = block, (span.halved() for span in block)
            feed = {key: _cut(planes, down, across) for key, planes in inputs.items()}
            feed["memory"] = _cut(list(self._memory), half_down, half_across)
            image, passed_on = session.run(None, feed)
            estimate[:, down.core, across.core] = image[0, :, down.kept, across.kept]
            features[:, half_down.core, half_across.core] = passed_on[
                0, :, half_down.kept, half_across.kept
            ]

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, blocks))
        self._memory = features
        return estimate
