"""`python -m docs.generate`: write the lists of `reference.md` from their definitions."""

import ast
import inspect
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from deblur import Result
from deblur.cli.help import GROUPS
from deblur.cli.main import main
from deblur.frames.merger import Merged
from deblur.psf import descriptions

PAGE = Path(__file__).with_name("reference.md")


def replaced(page: str, name: str, text: str) -> str:
    """Return the page with `text` between `<!-- NAME -->` and `<!-- end -->`."""
    start, end = f"<!-- {name} -->", "<!-- end -->"
    before, rest = page.split(start)
    return before + start + text + rest[rest.index(end) :]


def _list(items: Iterable[tuple[str, str]]) -> str:
    return "".join(f"- `{term.strip()}`: {' '.join(text.split())}\n" for term, text in items)


def _options(command: click.Command) -> dict[str | None, tuple[str, str]]:
    """Return each option's flags and help, by its name."""
    return {
        each.name: (f"{', '.join(each.opts + each.secondary_opts)} {each.metavar or ''}", each.help)
        for each in command.params
        if isinstance(each, click.Option)
    }


def _commands(command: click.Command, name: str) -> Iterator[tuple[str, click.Command]]:
    if not isinstance(command, click.Group):
        yield name, command
        return
    context = click.Context(command)
    for child in command.list_commands(context):
        yield from _commands(command.get_command(context, child), f"{name} {child}")


def options() -> str:
    records = _options(dict(_commands(main, "deblur"))["deblur run"])
    groups = {
        title: filter(None, map(records.get, names.split())) for title, names in GROUPS.items()
    }
    return "\n".join(f"**{title}**\n\n{_list(group)}" for title, group in groups.items())


def commands() -> str:
    """Return the other commands, each with the options that `run` lacks."""
    others = dict(_commands(main, "deblur"))
    shared = {flags.split()[0] for flags, _ in _options(others.pop("deblur run")).values()}
    parts = []
    for name, command in others.items():
        own = [each for each in _options(command).values() if each[0].split()[0] not in shared]
        arguments = (it for it in command.params if isinstance(it, click.Argument))
        usage = " ".join([name, *(it.metavar or it.name.upper() for it in arguments)])
        parts += _list([(usage, command.short_help)]), *("  " + _list([each]) for each in own)
    return "".join(parts)


def kernels() -> str:
    shapes = descriptions.SHAPES.items()
    return _list((descriptions.usage(name), each.__doc__.split("\n\n")[0]) for name, each in shapes)


def log() -> str:
    """Return each field that has a docstring below it."""
    bodies = (ast.parse(inspect.getsource(kind)).body[0].body for kind in (Result, Merged))
    return _list(
        (field.target.id, below.value.value)
        for body in bodies
        for field, below in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    )


def generated() -> str:
    page = PAGE.read_text(encoding="utf-8")
    for section in (options, commands, kernels, log):
        page = replaced(page, section.__name__, f"\n{section()}")
    return page


if __name__ == "__main__":
    PAGE.write_text(generated(), encoding="utf-8")
