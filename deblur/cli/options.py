"""Turn the settings' descriptions into flags, and settings back into a command."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click

from deblur import methods
from deblur.errors import SettingsError, about
from deblur.settings import RunSettings

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
FIELDS = {each.name: each for each in fields(RunSettings)}
PATH = click.Path(path_type=Path, readable=False)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(field: Field[Any]) -> Decorator:
    if field.name == "params":
        words = "A parameter of the method; see `deblur algos NAME`."
        return click.option("--set", "params", multiple=True, metavar="KEY=VALUE", help=words)
    metavar, words = field.metadata["metavar"], field.metadata["help"]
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
        *names, metavar=metavar, help=words, type=kind, shell_complete=complete if choices else None
    )


def settings(*names: str) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name in reversed(names):
            command = _option(FIELDS[name])(command)
        return command

    return decorate


config = click.option(
    "--config", type=PATH, metavar="FILE", help="YAML settings, or a run's log. Flags overrule it."
)


def destination(words: str, required: bool = True) -> Decorator:
    return click.option(
        "-o", "--output", "path", type=PATH, required=required, metavar="OUT", help=words
    )


def pair(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise SettingsError(f"{flag} takes KEY=VALUE, not {text!r:.60}")
    return key.strip(), value.strip()


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were used, as a layer of settings."""
    params = dict(pair(text, "--set") for text in flags.get("params", ()))
    return {name: value for name, value in flags.items() if value is not False} | {"params": params}


def merged(path: Path | None, stored: Mapping[str, Any], *layers: Mapping[str, Any]) -> RunSettings:
    if path:
        with about(path):
            RunSettings.checked(stored)
    return RunSettings.of(stored, *layers)


def command_line(image: Path, stated: Mapping[str, Any]) -> str:
    """The command that repeats a run."""
    words = ["deblur", "run", f"./{image}" if str(image).startswith("-") else str(image)]
    for name, value in stated.items():
        if name == "params":
            words += [word for key, each in value.items() for word in ("--set", f"{key}={each}")]
        elif name != "history":
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [_flag(name)] if value is True else [_flag(name), text]
    return shlex.join(words)
