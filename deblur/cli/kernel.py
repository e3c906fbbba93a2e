"""`deblur kernel`, with `make`, `show`, `estimate` and `extract`"""

import inspect
from pathlib import Path
from typing import Any

import click

from deblur.arrays import size_text
from deblur.cli import inputs, options, terminal
from deblur.errors import SettingsError, about
from deblur.evaluate.report import figures
from deblur.image.measures import full_widths
from deblur.image.observation import check_size
from deblur.image.source import grey_scene
from deblur.io import atomic, kernels
from deblur.micro.beads import less_bead
from deblur.micro.stated_optics import in_micrometres
from deblur.operators.field import KernelField
from deblur.pipeline import extraction
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.psf import descriptions, records, repair
from deblur.psf.model import summarised
from deblur.settings import RunSettings

_SHAPES = "\n".join(
    f"{descriptions.usage(name)}\n    {inspect.getdoc(shape)}"
    for name, shape in descriptions.SHAPES.items()
)


@click.group()
def kernel() -> None:
    """Make, inspect or measure a kernel."""
    terminal.note_command(kernel)


@kernel.command(
    epilog=f"Lengths are in pixels, and for microscopes in nanometres.\n\n\b\n{_SHAPES}"
)
@click.argument("description")
@options.kernel_destination
def make(description: str, path: Path) -> None:
    """Write the kernel that a description such as gaussian:2 stands for."""
    kernels.write(path, descriptions.make(description), voxel=descriptions.voxel_of(description))


@kernel.command()
@click.argument("source", metavar="KERNEL", type=click.Path(readable=False))
@options.destination("Draw to a .png, .svg or .pdf file.", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the values.")
@options.settings("flip_kernel", "recenter", "clean_kernel")
def show(source: str, path: Path | None, as_json: bool, **flags: Any) -> None:
    """Print a kernel's size, sum, offset, width and faults, and draw it."""
    settings = RunSettings.of(options.given(flags), {"kernel": source})
    given = inputs.Inputs.load(settings).kernel.values
    if not given:
        raise SettingsError(f"{source} is found from an image; use `deblur kernel estimate`")
    values = given[0]
    field = None
    if records.is_records(values):
        with about(source):
            field = next(filter(None, records.fields_of(values)))
        values = field.central
    coloured = values.ndim == 3 and values.shape[-1] == 3 < len(values)
    with about(source):
        prepared = repair.prepare(
            values.mean(axis=-1) if coloured else values,
            settings.flip_kernel,
            settings.recenter,
            settings.clean_kernel,
        )
    if path:
        atomic.OverwriteGuard(*inputs.files_of(settings)).reserve(path)
        atomic.check_writable(path)
        with atomic.replacing(path) as file:
            figures.draw_kernel(field or KernelField.uniform(prepared.values), file, path.suffix)
    widths = full_widths(prepared.values)
    facts = {
        "size": values.shape,
        "support": prepared.values.shape,
        "sum": prepared.total,
        "offset": prepared.offset,
        "fwhm": widths,
    } | ({"rows": field.rows, "columns": field.columns} if field else {})
    if as_json:
        rest = {"warnings": prepared.warnings, "values": prepared.values.tolist()}
        terminal.print_json(facts | rest)
        return
    offset = ", ".join(f"{by:+z.2f}" for by in prepared.offset)
    rows = [
        ["size", f"{size_text(values.shape)} (support {size_text(prepared.values.shape)})"],
        ["sum", f"{prepared.total:.6g}"],
        ["offset", f"{offset} pixels from the centre"],
        ["width", ", ".join(f"{width:.2f}" for width in widths) + " pixels at half maximum"],
        *(["warning", text] for text in prepared.warnings),
    ]
    if field:
        grid = size_text(field.kernels.shape[:2])
        rows.insert(0, ["field", f"{grid} kernels; the rest is of the middle"])
    terminal.print_table(rows)
    if not path:
        click.echo(f"\n{figures.kernel_as_text(prepared.values)}")


@kernel.command()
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
    observation = inputs.read_image(image, settings.page, settings.axes)
    with about(image):
        modality = modality_of(given.job(observation))
        frames = psfs_of(modality)
    psf = summarised(frames)
    voxel = given.voxel_of(observation, psf.details)
    lost = kernels.write_used(path, records.to_array(*frames), observation.row_order, voxel)
    terminal.say(f"{path}: {psf.summary}")
    terminal.warn([*observation.notes, *psf.warnings, *lost], image)


@kernel.command()
@click.argument("image", type=options.PATH)
@click.option(
    "--size",
    type=click.IntRange(3),
    metavar="N",
    help="The kernel's side. Default: what holds its flux.",
)
@click.option(
    "--depth",
    type=click.IntRange(1),
    metavar="N",
    help="Its planes, for a stack. Default: the size, or what holds its flux.",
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
    picture = inputs.read_image(image, settings.page, settings.axes)
    with about(image):
        check_size(picture.pixels.shape)
        grey = grey_scene(picture, settings.saturation)
        if depth and grey.ndim == 2:
            raise SettingsError("--depth is for a stack, and this is one plane")
        voxel = in_micrometres(settings.voxel) or picture.voxel_um
        if diameter and len(voxel or ()) < grey.ndim:
            raise SettingsError("--bead-diameter needs the voxel; give --voxel Z,Y,X in um")
        found = extraction.extract(grey, size, depth)
        psf = found.kernel
        if diameter and voxel:
            psf = less_bead(psf, diameter, voxel[-grey.ndim :])
    kernels.write(path, psf, picture.row_order, voxel)
    dropped = ", ".join(f"{count} {reason}" for reason, count in found.dropped.items())
    message = f"{path}: point sources used: {found.used}; peaks dropped: {dropped}"
    if found.varies:
        message += ". The PSF varies, and this is the middle one; `run --save-kernel` saves all"
    terminal.say(message)
    terminal.warn(picture.notes, image)
    if voxel and not kernels.holds_voxel(path):
        advice = "so it suits only images with the same one; a .tif can be resampled to any"
        terminal.warn([f"{path} cannot hold the PSF's voxel size, {advice}"], image)
