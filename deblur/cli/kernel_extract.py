"""`deblur kernel extract`"""

from pathlib import Path

import click

from deblur.cli import options, output
from deblur.errors import SettingsError, about
from deblur.image.layout import Layout
from deblur.image.observation import check_size
from deblur.image.source import grey_scene
from deblur.io import atomic, images, kernels
from deblur.psf import stars
from deblur.settings import RunSettings


@click.command()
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
@options.kernel_destination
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
