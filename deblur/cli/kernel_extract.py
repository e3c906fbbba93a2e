"""`deblur kernel extract`"""

from pathlib import Path
from typing import Any

import click

from deblur.cli import inputs, options, terminal
from deblur.errors import SettingsError, about
from deblur.image.observation import check_size
from deblur.image.source import grey_scene
from deblur.io import atomic, images, kernels
from deblur.micro.beads import less_bead
from deblur.micro.stated_optics import in_micrometres
from deblur.pipeline import extraction
from deblur.settings import RunSettings


@click.command()
@click.argument("image", type=options.PATH)
@click.option(
    "--size",
    type=click.IntRange(3),
    metavar="N",
    help="The kernel's side. Default: what holds its light.",
)
@click.option(
    "--depth",
    type=click.IntRange(1),
    metavar="N",
    help="Its planes, for a stack. Default: the size, or what holds its light.",
)
@click.option(
    "--bead-diameter",
    "diameter",
    type=click.FloatRange(0, min_open=True),
    metavar="UM",
    help="Take the beads' own size out of the kernel.",
)
@options.kernel_destination
@options.settings("saturation", "axes", "page", "voxel")
def extract(
    image: Path,
    size: int | None,
    depth: int | None,
    diameter: float | None,
    path: Path,
    **flags: Any,
) -> None:
    """Measure the kernel from the stars or beads in an image or a stack."""
    settings = RunSettings.of(flags)
    atomic.OverwriteGuard(image).reserve(path)
    kernels.check_output(path)
    picture = images.read(image, settings.page)
    with about(image):
        check_size(picture.pixels.shape)
        picture = inputs.in_colour(picture, settings.axes)
        grey = grey_scene(picture, settings.saturation)
        if depth and grey.ndim == 2:
            raise SettingsError("--depth is for a stack, and this is one plane")
        voxel = in_micrometres(settings.voxel) or picture.voxel_um
        if diameter and len(voxel or ()) < grey.ndim:
            raise SettingsError("--bead-diameter needs the voxel; give --voxel Z,Y,X in um")
        found = extraction.extract(grey, size, depth)
        kernel = found.kernel
        if diameter and voxel:
            kernel = less_bead(kernel, diameter, voxel[-grey.ndim :])
    kernels.write(path, kernel, picture.row_order, voxel)
    dropped = ", ".join(f"{count} {reason}" for reason, count in found.dropped.items())
    message = f"{path}: used {found.used} point sources; dropped {dropped}"
    if found.varies:
        message += ". The PSF varies, and this is the middle one; `run --save-kernel` saves all"
    click.echo(terminal.printable(message), err=True)
    terminal.warn(picture.notes, image)
    if voxel and not kernels.holds_voxel(path):
        advice = "so it suits only images with the same one; a .tif can be resampled to any"
        terminal.warn([f"{path} cannot hold the PSF's voxel size, {advice}"], image)
