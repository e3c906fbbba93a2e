"""`deblur compare`"""

import itertools
from functools import partial
from pathlib import Path
from typing import Any

import click

from deblur.cli import inputs, options, terminal
from deblur.errors import SettingsError, about
from deblur.evaluate.report import page, view
from deblur.io import atomic
from deblur.io import config as configs
from deblur.pipeline.modalities import Searches
from deblur.pipeline.run import run
from deblur.settings import DELIVERY, MAPPINGS

_ONLY_FOR_RUN = "algo", "dtype", "extend", "quality", "history", "tile", "scheduler", *DELIVERY
_SHARED = ("kernel", *(name for name in options.FIELDS if name not in ("kernel", *_ONLY_FOR_RUN)))
_FIXED = "crop", "region", "page", "axes", *MAPPINGS, *(set(options.FIELDS) - set(_SHARED))
_USUAL = "auto", "tv-md", "richardson-lucy", "wiener"


def _sweep(text: str | None) -> list[tuple[str, dict[str, Any]]]:
    """A label and a layer of settings for each value."""
    if text is None:
        return [("", {})]
    key, listed = options.pair(text, "--sweep")
    name = key.replace("-", "_")
    if name in _FIXED:
        raise SettingsError(f"--sweep cannot vary {key}")
    values = [value.strip() for value in listed.split(";" if ";" in listed else ",")]
    layers: list[tuple[str, dict[str, Any]]] = []
    for value in dict.fromkeys(values):
        layer = {name: value} if name in _SHARED else {"params": {key: value}}
        layers.append((f"{key}={options.without_folders(name, value)}", layer))
    return layers


@click.command()
@click.argument("image", type=options.PATH)
@click.option(
    "--algo", "algos", multiple=True, metavar="NAME", help="A method; repeat it for each."
)
@click.option("--sweep", metavar="KEY=A,B,C", help="Values of a setting or a parameter to try.")
@options.destination("Default: NAME.compare.html.", required=False)
@options.config
@options.settings(*_SHARED, "quiet")
def compare(
    image: Path,
    algos: tuple[str, ...],
    sweep: str | None,
    path: Path | None,
    config: Path | None,
    **flags: Any,
) -> None:
    """Try several methods or values, print a table, and write an HTML page."""
    stored = configs.read(config).values if config else {}
    names = algos or ([None] if sweep else _USUAL)
    variants = [
        (label, options.merged(config, stored, options.given(flags), {"algo": name}, layer))
        for name, (label, layer) in itertools.product(names, _sweep(sweep))
    ]
    path = path or image.with_name(f"{image.stem}.compare.html")
    read = (name for _, settings in variants for name in inputs.files_of(settings))
    atomic.OverwriteGuard(image, config, *read).reserve(path)
    _, first = variants[0]
    picture = inputs.read_image(image, first.page, first.axes)
    entries = []
    warnings: list[str] = []
    searches: Searches = {}
    atomic.check_writable(path)
    with terminal.Bar(len(variants), flags["quiet"]) as bar:
        for at, (label, settings) in enumerate(variants):
            loaded = inputs.Inputs.load(settings)
            with about(image):
                work = loaded.job(picture, for_page=True)
                result = run(work, progress=partial(bar.advance, at), searches=searches)
            warnings += loaded.annotate(result, image, work.observation).warnings
            command = options.command_line(image, settings.stated())
            title = f"{settings.algo} {label}".strip()
            entries.append(view.entry(title, command, work, result, len(variants)))
    atomic.write_text(path, page.render(image, picture.header, entries))
    terminal.print_table(page.table(entries))
    if not flags["quiet"]:
        # No image is written, so its type does not matter.
        terminal.warn(dict.fromkeys(text for text in warnings if "--dtype" not in text), image)
        terminal.say(f"Wrote {path}")
