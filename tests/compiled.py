"""A guard for tests of the compiled core, which must not pass on the NumPy fallback."""

from contextlib import contextmanager
from unittest import mock

from deblur import backend
from deblur.backend import reference

LOOPS = sorted(
    name
    for name, loop in vars(reference).items()
    if getattr(loop, "__module__", None) == reference.__name__ and hasattr(backend, name)
)


@contextmanager
def compiled_only(wanted=True):
    """Within it, a loop that falls back on its reference is an error."""
    stubs = {name: mock.Mock(side_effect=AssertionError(f"{name} fell back")) for name in LOOPS}
    with mock.patch.dict(vars(reference), stubs if wanted else {}):
        yield
