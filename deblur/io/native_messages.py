"""Catch what a C library prints about a damaged file instead of raising it."""

import contextlib
import io
import os
import sys
import tempfile
import threading
from collections.abc import Iterator

from deblur.errors import DeblurError

# Held by whoever writes to stderr while files are read, since the redirection is the process's.
STDERR_LOCK = threading.RLock()


@contextlib.contextmanager
def as_errors() -> Iterator[None]:
    """Raise `DeblurError` with the first line that is printed within the block."""
    with STDERR_LOCK, tempfile.TemporaryFile() as messages:
        sys.stderr.flush()
        saved = os.dup(2)
        os.dup2(messages.fileno(), 2)
        try:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
        messages.seek(0)
        text = messages.read(1000).decode(errors="replace") + printed.getvalue()
    if text.strip():
        raise DeblurError(f"it is truncated or corrupt: {text.strip().splitlines()[0]:.200}")
