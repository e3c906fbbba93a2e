"""Read a file in a child process, for the C libraries that may crash or hang on a damaged one."""

import faulthandler
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.io import disk

Reader = Callable[[], Observation]
# The processor time after which a reader counts as stuck: a base, and more for each megabyte.
_SECONDS = 15
_SECONDS_PER_MEGABYTE = 5
_WAITING = 4  # times as long on the clock, for a deadlock, which takes no processor time
# LibRaw, its libjpeg and OpenEXR only print it when they fill in what they cannot decode.
_COMPLAINT = re.compile(
    r"(data corrupted at|Unexpected end of file|Corrupt JPEG data|Premature end of JPEG"
    r"|\(EXR_ERR_|Exception raised reading).*"
)


def _serve(reader: Reader, seconds: int, source: Connection, sink: Connection) -> None:
    """In the child: send the observation and then its pixels, band by band, or else the error."""
    source.close()  # so that sending fails, and does not wait, if the parent has been killed
    warnings.simplefilter("ignore")
    faulthandler.disable()
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.setitimer(signal.ITIMER_PROF, seconds)
    # A fork inherits OpenMP's record of its threads without them, and would wait for ever.
    with tempfile.TemporaryFile("w+", 1, errors="replace") as log, ThreadPoolExecutor(1) as fresh:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        sys.stdout = sys.stderr = log
        reading = fresh.submit(reader)
        error = reading.exception()
        log.seek(0)
        if complaint := _COMPLAINT.search(log.read(1 << 20)):
            error = DeblurError(f"it is truncated or corrupt: {complaint[0]:.200}")
    if error:
        sink.send(error)
        return
    pixels = reading.result().pixels
    sink.send((replace(reading.result(), pixels=np.empty(0, pixels.dtype)), pixels.shape))
    for _, block in disk.blocks(pixels):
        sink.send(block)


def _receive(child: Connection, patience: float) -> Any:
    """The child's next message. An error that it sends is raised."""
    try:
        if not child.poll(patience):
            raise TimeoutError
        message = child.recv()
    except (EOFError, OSError) as error:
        raise DeblurError("its library crashed or got stuck on it; it may be damaged") from error
    if isinstance(message, Exception):
        raise message
    return message


def read(reader: Reader, size: int) -> Observation:
    """What `reader`, which can be pickled, returns for a file of `size` bytes.

    If it crashes, runs on and on, or prints that data are damaged, the file is refused.
    """
    # A fork starts at once, but is safe only on Linux and while no other thread may hold a lock.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    os.environ["PYTHONSAFEPATH"] = "1"  # or a new interpreter imports from the working folder
    seconds = _SECONDS + _SECONDS_PER_MEGABYTE * size // 10**6
    patience = min(_WAITING * seconds, 10**6)  # poll takes no more than 24 days
    source, sink = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(reader, seconds, source, sink))
    with sink:
        child.start()
    try:
        observation, shape = _receive(source, patience)
        pixels = disk.allocate(shape, observation.pixels.dtype)
        for box in disk.bands_of(pixels):
            pixels[box] = _receive(source, patience)
        return replace(observation, pixels=pixels)
    finally:
        child.kill()
        child.join()
