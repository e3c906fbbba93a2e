"""The errors that users are meant to see. Each message names the cause and the way out."""

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class DeblurError(Exception):
    """A file, an array or a solve failed. The command exits with status 1."""


class SettingsError(DeblurError, ValueError):
    """The settings are wrong, or cannot be honoured together. The command exits with status 2."""


class DivergenceError(DeblurError):
    """An iteration left the finite numbers."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file's name before the errors raised inside."""
    try:
        yield
    except DeblurError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        raise type(error)(f"{subject}: {error}") from error.__cause__
    except OSError as error:
        raise DeblurError(f"{subject}: {error.strerror or error}") from error


def unknown(kind: str, name: object, known: Iterable[str]) -> SettingsError:
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return SettingsError(f"unknown {kind} {name!r:.60}; {hint}")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DeblurError(
            f"this needs {module.partition('.')[0]}, of the extra {extra}: "
            f"run pip install '.[{extra}]' in deblur's checkout"
        ) from error
