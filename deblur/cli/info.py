"""`deblur info`"""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import numpy as np

from deblur.arrays import size_text
from deblur.cli import options, terminal
from deblur.errors import about
from deblur.image.layout import Pixels
from deblur.image.observation import Observation
from deblur.io import disk, formats, images
from deblur.settings import RunSettings

_NAMES = ", ".join(each.name for each in formats.FORMATS)
# The observation's field behind each fact whose source is recorded under another name.
_FIELDS = {"bits": "full_scale", "invalid_pixels": "valid"}
_UNITS = {"emission": " nm", "excitation": " nm", "pinhole": " Airy units"}


def _count_zeros(mask: Pixels) -> int:
    return sum(int(np.sum(block == 0)) for _, block in disk.blocks(mask))


def _facts(observation: Observation) -> dict[str, Any]:
    """What the file says, with None for what it does not."""
    dtype = observation.pixels.dtype
    scale = observation.full_scale
    valid = observation.valid
    return {
        "format": observation.file_format,
        "shape": list(observation.pixels.shape),
        "axes": observation.axes,
        "dtype": dtype.name,
        "bits": scale.bit_length() if scale else 1 if dtype.kind == "b" else 8 * dtype.itemsize,
        "full_scale": scale,
        "black_level": observation.black_level,
        "white_level": observation.white_level,
        "tone_curve": observation.tone_curve and observation.tone_curve.name,
        "mosaic": observation.mosaic,
        "row_order": observation.row_order,
        "voxel": observation.voxel,
        "voxel_unit": observation.voxel_unit,
        "interval": observation.interval,
        "nodata": observation.nodata,
        "invalid_pixels": None if valid is None else _count_zeros(valid),
        "variance": observation.variance is not None or None,
        "deconvolved": observation.deconvolved or None,
        "optics": [asdict(each) for each in observation.optics] or None,
    }


def _sources(observation: Observation, facts: dict[str, Any]) -> dict[str, str]:
    """Where each known fact came from."""
    stated = dict(observation.sources)
    if not observation.full_scale:
        stated["full_scale"] = "the type"
    if not observation.stated_axes:
        stated["axes"] = "a guess from the shape; --axes overrules it"
    usual = f"the {observation.file_format} header"
    sources = {name: stated.get(_FIELDS.get(name, name), usual) for name in facts}
    sources["format"] = "the first bytes"
    return {name: source for name, source in sources.items() if facts[name] is not None}


def _text(value: Any) -> str:
    if value is True:
        return "yes"
    return f"{value:.6g}" if isinstance(value, float) else terminal.printable(str(value))


def _rows(facts: dict[str, Any], sources: dict[str, str]) -> list[list[str]]:
    """The table for the terminal: a name, a value and its source in each row."""
    shown = {name: _text(value) for name, value in facts.items() if value is not None}
    shown["shape"] = size_text(facts["shape"])
    shown.setdefault("tone_curve", "not stated")
    if facts["voxel"]:
        unit = facts["voxel_unit"] or "in an unknown unit"
        shown["voxel"] = f"{' x '.join(map(_text, facts['voxel']))} {unit}"
    if facts["interval"]:
        shown["interval"] += " s"
    rows = [
        [name.replace("_", " "), text, f"from {sources[name]}" if name in sources else ""]
        for name, text in shown.items()
        if name not in ("voxel_unit", "optics")
    ]
    for at, optics in enumerate(facts["optics"] or ()):
        rows.append([f"channel {at}", _text(optics["name"] or ""), f"from {sources['optics']}"])
        rows += [
            [f"  {name.replace('_', ' ')}", _text(value) + _UNITS.get(name, ""), ""]
            for name, value in optics.items()
            if name != "name" and value is not None
        ]
    return rows


@click.command(
    epilog=f"Formats: {_NAMES}.\n\n\b\nExamples:\n"
    + textwrap.indent("deblur info cells.czi --page 1\ndeblur info stars.fits --json", "  ")
)
@click.argument("image", type=options.PATH, metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.settings("page")
def info(image: Path, as_json: bool, page: str | None) -> None:
    """Print what was understood of a file, and where each fact came from."""
    observation = images.read(image, RunSettings.of({"page": page}).page)
    with about(image), images.decoding(observation.file_format or ""):
        facts = _facts(observation)
    sources = _sources(observation, facts)
    if as_json:
        record = {"input": str(image), **facts, "sources": sources, "warnings": observation.notes}
        terminal.print_json(record)
        return
    terminal.print_table(_rows(facts, sources))
    terminal.warn(observation.notes, image)
