"""The `deblur` command: its subcommands, and how errors become one line and an exit status."""

import importlib
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from deblur import backend
from deblur.cli.help import with_whole_summaries
from deblur.cli.terminal import describe, note_command
from deblur.errors import SettingsError
from deblur.version import __version__

_COMMANDS = "run", "merge", "info", "compare", "kernel", "simulate", "score", "algos", "reproduce"
_MODULES = {"run": "run_files"}  # where a command's module has another name
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Terminated(KeyboardInterrupt):
    """Its argument is the signal's number."""


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack as Ctrl-C does, unless they are ignored."""
    is_main = threading.current_thread() is threading.main_thread()
    caught = [each for each in _ENDINGS if is_main and signal.getsignal(each) == signal.SIG_DFL]

    def terminate(number: int, _: object) -> None:
        # `timeout` and a closing terminal signal twice, which would cut the cleaning short.
        for each in caught:
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(number)

    for each in caught:
        signal.signal(each, terminate)
    try:
        yield
    finally:
        for each in caught:
            signal.signal(each, signal.SIG_DFL)


class _Commands(click.Group):
    """Loads a subcommand only when it is called, and turns its errors into one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # Imported late, since a shell loop pays for the start-up with every file.
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"deblur.cli.{_MODULES.get(cmd_name, cmd_name)}")
        return with_whole_summaries(getattr(module, cmd_name))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _terminating_cleanly():
                return super().invoke(ctx)
        except _Terminated as ending:
            ctx.exit(128 + ending.args[0])
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("DEBLUR_DEBUG"):
                raise
            click.echo(f"Error: {describe(error)}", err=True)
            ctx.exit(2 if isinstance(error, SettingsError) else 1)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(
    __version__, message=f"deblur, version %(version)s\nback end: {backend.description()}"
)
def main() -> None:
    """Deblur photographs, star fields and microscopes' stacks.

    \b
    deblur run photo.jpg
    deblur run img.png --kernel k.npy --algo lpama
    deblur merge burst/*.jpg -o sharp.jpg
    deblur info cells.czi
    """
    note_command(main)
    backend.keep_freed_memory()
    if not os.environ.get("DEBLUR_DEBUG"):
        # What libraries say of odd files is no use to a user; ours go to the log.
        warnings.simplefilter("ignore")
        logging.lastResort = logging.NullHandler()
