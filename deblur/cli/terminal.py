"""What the commands print. Data goes to stdout, and everything else to stderr."""

import re
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from deblur.errors import DeblurError
from deblur.io import strict_json


def note_command(group: click.Group) -> None:
    """Remember which of a group's commands is about to run; its context ends before its error."""
    context = click.get_current_context()
    context.meta["deblur.command"] = group.get_command(context, context.invoked_subcommand or "")


def _flags(command: click.Command) -> set[str]:
    return {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}


def _for_this_command(message: str) -> str:
    """Say where to find the options of `run` that a message advises and this command lacks."""
    context = click.get_current_context(silent=True)
    command = context.meta.get("deblur.command") if context else None
    if context is None or command is None:
        return message
    root = context.find_root().command
    assert isinstance(root, click.Group)
    lacking = set(re.findall(r"(?<!\S)--[a-z-]+", message)) - _flags(command)
    if lacking and (run := root.get_command(context, "run")) and (found := lacking & _flags(run)):
        return f"{message} (`deblur run` has {' and '.join(sorted(found))})"
    return message


def describe(error: Exception) -> str:
    """One line for the user."""
    if isinstance(error, MemoryError):
        return _for_this_command("out of memory; give a lower --memory, or fewer --jobs")
    if isinstance(error, DeblurError | OSError):
        return printable(_for_this_command(str(error)))
    cause = printable(f"{type(error).__name__}: {error}")
    return f"a fault in deblur itself ({cause}); please report it, run with DEBLUR_DEBUG=1"


def printable(text: str) -> str:
    """With control characters escaped, so that a file's name cannot steer the terminal."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    """Print one line to stderr."""
    click.echo(printable(message), err=True)


def warn(warnings: Iterable[str], subject: object) -> None:
    for warning in warnings:
        say(f"Warning: {subject}: {_for_this_command(warning)}")


def print_json(value: Any) -> None:
    click.echo(strict_json.to_json(value, one_line=True), nl=False)


def print_text(text: str) -> None:
    """Print to stdout, escaping what its encoding lacks. A pipe on Windows has a code page."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print_text("  ".join(cell.ljust(n) for cell, n in zip(row, widths, strict=True)).rstrip())


class Bar:
    """One progress bar over `count` pieces of work, which threads may share."""

    def __init__(self, count: int, quiet: bool = False) -> None:
        self._fractions = [0.0] * count
        self._lock = threading.Lock()
        self._bar = None
        if sys.stderr.isatty() and not quiet:
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=count, leave=False, bar_format=layout, smoothing=0, miniters=0)

    def advance(self, piece: int, fraction: float) -> None:
        """Record that this fraction, from 0 to 1, of one piece is done."""
        with self._lock:
            gained = max(min(fraction, 1) - self._fractions[piece], 0)
            self._fractions[piece] += gained
            if self._bar is not None:
                self._bar.update(gained * (1 - 1e-9))

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For printing without tearing the bar."""
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            yield

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
