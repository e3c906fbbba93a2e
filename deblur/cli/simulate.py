"""`deblur simulate`"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from deblur import schema
from deblur.cli import inputs, options, terminal
from deblur.errors import SettingsError, about
from deblur.evaluate import forward_model as model
from deblur.image.levels import Conversion
from deblur.image.observation import check_size
from deblur.io import atomic
from deblur.io.output import Output
from deblur.pipeline.scores import levels_of
from deblur.settings import RunSettings


@click.command()
@click.argument("image", type=options.PATH)
@options.destination("The blurred image.")
@click.option("--noise", metavar="SIGMA|N%", help="Gaussian noise, in the image's units.")
@click.option("--bsnr", metavar="DB", help="The blurred image's variance over the noise's.")
@click.option(
    "--boundary",
    type=click.Choice(list(model.PADDING)),
    default="reflexive",
    show_default=True,
    help="unknown keeps only what the sharp image fully covers.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="The noise's seed. Default: 0."
)
@options.settings("kernel", "dtype", "axes", "page", "flip_kernel")
def simulate(
    image: Path,
    path: Path,
    noise: str | None,
    bsnr: str | None,
    boundary: str,
    seed: int,
    **flags: Any,
) -> None:
    """Blur a sharp image and add noise. Prints the noise level as JSON."""
    if (noise is None) == (bsnr is None):
        raise SettingsError("give one of --noise and --bsnr")
    level = schema.parsed("noise", noise or 0, schema.level)
    decibels = None if bsnr is None else schema.parsed("bsnr", bsnr, schema.number(-100, 400))
    settings = RunSettings.of(options.given(flags))
    atomic.OverwriteGuard(image, *inputs.files_of(settings)).reserve(path)
    kernel = inputs.Inputs.load(settings).kernel
    picture = inputs.read_image(image, settings.page, settings.axes)
    with about(image):
        check_size(picture.pixels.shape)
        target = Output.at(path, picture, settings.dtype)
        levels = replace(levels_of(picture.pixels, picture.axes), stated_scale=picture.full_scale)
        sharp, sigma = picture.pixels[...], levels.amount(level)
        if picture.nodata is not None:
            sharp = np.where(sharp == picture.nodata, np.nan, sharp)
        observed, sigma = model.simulate(
            sharp, kernel, boundary, picture.axes, sigma, decibels, seed
        )
    conversion = Conversion.to(target.dtype, levels)
    pixels, clipped = conversion.apply(observed)
    sides = zip(picture.axes, picture.pixels.shape, pixels.shape, strict=True)
    lost = {axis: before - after for axis, before, after in sides}
    origin = tuple(lost.get(axis, 0) // 2 for axis in "ZYX")
    notes = target.write(replace(picture, pixels=pixels, origin=origin))
    terminal.warn(filter(None, [*picture.notes, conversion.note, *notes]), image)
    sigma *= conversion.factor
    terminal.print_json({"output": str(path), "noise_sigma": sigma, "clipped_pixels": clipped})
