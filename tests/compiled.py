"""A guard for tests of the compiled core, which must not pass on a step's definition instead."""

import importlib
import pkgutil
from contextlib import ExitStack, contextmanager
from unittest import mock

from deblur import backend
from deblur.backend import strips

_PACKAGES = (
    "backend",
    "image",
    "operators",
    "fidelity",
    "priors",
    "solvers",
    "photo",
    "astro",
    "micro",
)
_DISPATCH = backend.accelerated(print)(print).__code__


def _accelerated():
    for package in (importlib.import_module(f"deblur.{name}") for name in _PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith((".tensor_layers", ".batches")):  # they import PyTorch
                yield from vars(importlib.import_module(module.name)).values()


# Each step that has a compiled loop, as "gradient._differences".
STEPS = {
    f"{step.__module__.rpartition('.')[2]}.{step.__name__}": step
    for step in _accelerated()
    if getattr(step, "__code__", None) is _DISPATCH
}


@contextmanager
def compiled_only(wanted=True):
    """Within it, a step that falls back on its definition is an error."""
    with ExitStack() as stack:
        for name, step in STEPS.items() if wanted else ():
            refusal = mock.Mock(side_effect=AssertionError(f"{name} fell back"))
            stack.enter_context(mock.patch.object(step, "__wrapped__", refusal))
        if wanted:
            refusal = mock.Mock(side_effect=AssertionError("the FFT fell back"))
            stack.enter_context(mock.patch.object(strips, "by_scipy", refusal))
        yield
