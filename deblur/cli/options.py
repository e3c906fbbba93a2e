"""Turn the settings' descriptions into flags, and settings back into a command."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from deblur import methods
from deblur.errors import SettingsError, about
from deblur.io import kernels
from deblur.settings import RunSettings

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
FIELDS = {each.name: each for each in fields(RunSettings)}
_PAIRED = {"params": "--set", "optics": "--optics"}
PATH = click.Path(path_type=Path, readable=False)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def option(field: Field[Any], words: str | None = None) -> Decorator:
    """The flag of one setting. `words` stand in for its own help."""
    if field.name == "params":
        words = "A parameter of the method; see `deblur algos NAME`."
        return click.option("--set", "params", multiple=True, metavar="KEY=VALUE", help=words)
    if field.name == "optics":
        words = "A value of the microscope's optics, such as na=1.4, in place of the file's."
        return click.option("--optics", multiple=True, metavar="KEY=VALUE", help=words)
    metavar = field.metadata["metavar"]
    words = words or field.metadata["help"]
    if field.name == "linear":
        return click.option("--linear/--no-linear", default=None, help=words)
    if not metavar:
        return click.option(_flag(field.name), is_flag=True, help=words)
    names = ["-o"] * (field.name == "output") + [_flag(field.name)]
    choices = (
        methods.NAMES
        if field.name == "algo"
        else [word for word in metavar.split("|") if word.islower()]
    )

    def complete(_: click.Context, __: click.Parameter, start: str) -> list[str]:
        return [word for word in choices if word.startswith(start)]

    kind = click.Path(readable=False)
    return click.option(
        *names,
        metavar=metavar,
        help=words,
        type=kind,
        multiple=field.name == "kernel",
        shell_complete=complete if choices else None,
    )


def settings(*names: str) -> Decorator:
    """Give a command the flags of these settings."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name in reversed(names):
            command = option(FIELDS[name])(command)
        return command

    return decorate


config = click.option(
    "--config", type=PATH, metavar="FILE", help="YAML settings, or a run's log. Flags overrule it."
)


def destination(words: str, required: bool = True) -> Decorator:
    return click.option(
        "-o", "--output", "path", type=PATH, required=required, metavar="OUT", help=words
    )


kernel_destination = destination("A .npy, .tif, .fits, .png, .txt or .csv file.")


def pair(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise SettingsError(f"{flag} takes KEY=VALUE, not {text!r:.60}")
    return key.strip(), value.strip()


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were used, as a layer of settings."""
    unused = False, ()
    layer = {
        name: value for name, value in flags.items() if value not in unused or name == "linear"
    }
    for name, flag in _PAIRED.items():
        layer[name] = dict(pair(text, flag) for text in flags.get(name, ()))
    return layer


def merged(path: Path | None, stored: Mapping[str, Any], *layers: Mapping[str, Any]) -> RunSettings:
    """The settings from a file and later layers. A fault in the file names it."""
    if path:
        with about(path):
            RunSettings.checked(stored)
    return RunSettings.of(stored, *layers)


def without_folders(name: str, value: Any) -> Any:
    """A setting's value, with only the last part of each file's name."""
    if name not in ("kernel", "mask", "reference"):
        return value
    if isinstance(value, tuple):
        return tuple(without_folders(name, each) for each in value)
    return Path(value).name if name != "kernel" or kernels.is_file(value) else value


def command_line(image: Path, stated: Mapping[str, Any]) -> str:
    """The command that repeats a run where its files lie. It names no folder: pages are shared."""
    words = ["deblur", "run", "./" * image.name.startswith("-") + image.name]
    for name, value in stated.items():
        value = without_folders(name, value)
        if name in _PAIRED:
            words += [word for key in value for word in (_PAIRED[name], f"{key}={value[key]}")]
        elif name == "kernel" and isinstance(value, tuple):
            words += [word for each in value for word in ("--kernel", each)]
        elif value is False:
            words.append(_flag(f"no_{name}"))
        elif name != "history":
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [_flag(name)] if value is True else [_flag(name), text]
    return shlex.join(words)
