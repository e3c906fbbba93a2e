"""`deblur kernel make`, `show` and `extract`"""

import inspect
from pathlib import Path
from typing import Any

import click

from deblur.arrays import size_text
from deblur.cli import inputs, options, output
from deblur.errors import SettingsError, about
from deblur.evaluate.report import figures
from deblur.image.layout import Layout
from deblur.image.observation import check_size
from deblur.image.source import grey_scene
from deblur.io import atomic, images, kernels, logs
from deblur.psf import descriptions, stars
from deblur.psf import repair as preparation
from deblur.settings import RunSettings

_SHAPES = "\n".join(
    f"{descriptions.usage(name)}\n    {inspect.getdoc(shape)}"
    for name, shape in descriptions.SHAPES.items()
)
_destination = options.destination("A .npy, .tif, .fits, .png, .txt or .csv file.")


@click.group()
def kernel() -> None:
    """Make, inspect or measure a kernel."""


@kernel.command(
    epilog=f"Lengths are in pixels, and for microscopes in nanometres.\n\n\b\n{_SHAPES}"
)
@click.argument("description")
@_destination
def make(description: str, path: Path) -> None:
    """Write the kernel that a description such as gaussian:2 stands for."""
    kernels.write(path, descriptions.make(description))


@kernel.command()
@click.argument("source", metavar="KERNEL", type=click.Path(readable=False))
@options.destination("Draw to a .png, .svg or .pdf file.", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the values.")
@options.settings("flip_kernel", "recenter", "clean_kernel")
def show(source: str, path: Path | None, as_json: bool, **flags: Any) -> None:
    """Print a kernel's size, sum, offset, width and faults, and draw it."""
    settings = RunSettings.of(options.given(flags), {"kernel": source})
    values = inputs.load_kernel(settings).values
    coloured = values.ndim == 3 and values.shape[-1] == 3 < len(values)
    with about(source):
        prepared = preparation.prepare(
            values.mean(axis=-1) if coloured else values,
            settings.flip_kernel,
            settings.recenter,
            settings.clean_kernel,
        )
    if path:
        atomic.OverwriteGuard(*inputs.files_of(settings)).reserve(path)
        atomic.check_writable(path)
        with atomic.replacing(path) as file:
            figures.draw_kernel(prepared.values, file, path.suffix)
    widths = preparation.half_widths(prepared.values)
    facts = {
        "size": values.shape,
        "support": prepared.values.shape,
        "sum": prepared.total,
        "offset": prepared.offset,
        "fwhm": widths,
    }
    if as_json:
        rest = {"warnings": prepared.warnings, "values": prepared.values.tolist()}
        click.echo(logs.to_json(facts | rest, one_line=True), nl=False)
        return
    output.print_table(
        [
            ["size", f"{size_text(values.shape)} (support {size_text(prepared.values.shape)})"],
            ["sum", f"{prepared.total:.6g}"],
            [
                "offset",
                ", ".join(f"{by:+z.2f}" for by in prepared.offset) + " pixels from the centre",
            ],
            ["width", ", ".join(f"{width:.2f}" for width in widths) + " pixels at half maximum"],
            *(["warning", text] for text in prepared.warnings),
        ]
    )
    if not path:
        click.echo(f"\n{figures.kernel_as_text(prepared.values)}")


@kernel.command()
@click.argument("image", type=options.PATH)
@click.option(
    "--size", type=click.IntRange(3), required=True, metavar="N", help="The kernel's side."
)
@click.option(
    "--depth",
    type=click.IntRange(1),
    metavar="N",
    help="Its planes, for a stack. Default: the size.",
)
@_destination
@options.settings("saturation", "axes", "page")
def extract(
    image: Path,
    size: int,
    depth: int | None,
    path: Path,
    saturation: str | None,
    axes: str | None,
    page: str | None,
) -> None:
    """Measure the kernel from the stars or beads in an image or a stack."""
    settings = RunSettings.of({"saturation": saturation, "page": page})
    atomic.OverwriteGuard(image).reserve(path)
    picture = images.read(image, settings.page)
    with about(image):
        check_size(picture.pixels.shape)
        light = grey_scene(
            picture.pixels,
            Layout.of(picture.pixels.shape, axes or picture.stated_axes),
            settings.saturation,
        )
        if depth and light.ndim == 2:
            raise SettingsError("--depth is for a stack, and this is one plane")
        found = stars.extract(light, (depth or size, size, size)[-light.ndim :])
    kernels.write(path, found.kernel)
    dropped = (
        f"{found.clipped} clipped, {found.crowded} crowded, {found.at_edge} at the edge, "
        f"{found.unlike} of another shape"
    )
    click.echo(
        output.printable(f"{path}: used {found.used} point sources; dropped {dropped}"), err=True
    )
