"""`deblur kernel estimate`"""

from pathlib import Path
from typing import Any

import click

from deblur.cli import inputs, options, terminal
from deblur.errors import about
from deblur.io import atomic, images, kernels
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.psf import records
from deblur.psf.model import summarised
from deblur.settings import RunSettings


@click.command()
@click.argument("image", type=options.PATH)
@options.kernel_destination
@options.settings("kernel", "refine_kernel", "scene", "optics", "voxel", "linear", "crop")
@options.settings("mask", "axes", "page", "memory", "threads")
def estimate(image: Path, path: Path, **flags: Any) -> None:
    """Find an image's blur as `run` does, and write the kernel alone."""
    settings = RunSettings.of({"kernel": "auto"}, options.given(flags))
    atomic.OverwriteGuard(image, *inputs.files_of(settings)).reserve(path)
    kernels.check_output(path)
    given = inputs.Inputs.load(settings)
    observation = images.read(image, settings.page)
    with about(image):
        modality = modality_of(given.job(inputs.in_colour(observation, settings.axes)))
        frames = psfs_of(modality)
    psf = summarised(frames)
    voxel = given.voxel_of(observation, psf.details)
    lost = kernels.write_used(path, records.to_array(*frames), observation.row_order, voxel)
    click.echo(terminal.printable(f"{path}: {psf.summary}"), err=True)
    terminal.warn([*observation.notes, *psf.warnings, *lost], image)
