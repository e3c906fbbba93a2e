"""Read a file in a child process, for the C libraries that may crash or hang on a damaged one."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.io import disk

# The processor time after which a reader counts as stuck: a base, and more for each megabyte.
_SECONDS = 15
_SECONDS_PER_MEGABYTE = 5


def _serve(reader: Callable[[], Observation], pipe: Any, messages: str, seconds: int) -> None:
    """In the child: send the observation without its pixels and then those, or else the error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.setitimer(signal.ITIMER_PROF, seconds)
    with Path(messages).open("a", buffering=1) as printed:
        os.dup2(printed.fileno(), 1)
        os.dup2(printed.fileno(), 2)
        sys.stdout = sys.stderr = printed
        try:
            observation = reader()
        except DeblurError as error:
            pipe.send(error)
            return
        pixels = observation.pixels
        pipe.send((replace(observation, pixels=np.empty(0, pixels.dtype)), pixels.shape))
        for _, block in disk.blocks(pixels):
            pipe.send(block)


def _receive(pipe: Any) -> Observation:
    first = pipe.recv()
    if isinstance(first, DeblurError):
        raise first
    observation, shape = first
    pixels = disk.allocate(shape, observation.pixels.dtype)
    for box in disk.bands_of(pixels):
        pixels[box] = pipe.recv()
    return replace(observation, pixels=pixels)


def read(reader: Callable[[], Observation], size: int) -> Observation:
    """What `reader`, which can be pickled, returns for a file of `size` bytes.

    If it crashes, runs on and on, or prints a complaint, the file counts as corrupt.
    """
    # A fork starts at once, but is safe only while no other thread may hold a lock.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    ours, theirs = context.Pipe(duplex=False)
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * size // 10**6
    with tempfile.TemporaryDirectory() as folder, ours:
        messages = Path(folder, "messages")
        child = context.Process(target=_serve, args=(reader, theirs, str(messages), seconds))
        with theirs:
            child.start()
        try:
            observation = _receive(ours)
        except EOFError as error:
            raise DeblurError("it is corrupt: its library crashed or got stuck on it") from error
        finally:
            child.kill()
            child.join()
        complaint = messages.read_text(errors="replace").strip()
    if complaint:
        raise DeblurError(f"it is truncated or corrupt: {complaint.splitlines()[0]:.200}")
    return observation
