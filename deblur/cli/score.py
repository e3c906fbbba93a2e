"""`deblur score`"""

from pathlib import Path

import click

from deblur.cli import options
from deblur.errors import about
from deblur.image.layout import Layout
from deblur.io import images, logs
from deblur.pipeline import scores


@click.command()
@click.argument("image", type=options.PATH)
@click.option(
    "--reference", type=options.PATH, required=True, metavar="TRUTH", help="The sharp image."
)
@click.option(
    "--observed", type=options.PATH, metavar="BLURRED", help="The blurred image, for ISNR."
)
@options.settings("axes")
def score(image: Path, reference: Path, observed: Path | None, axes: str | None) -> None:
    """Print PSNR, ISNR and SSIM as JSON."""
    picture, before = images.read(image), None
    with about(image):
        layout = Layout.of(picture.pixels.shape, axes or picture.stated_axes)
    with about(reference):
        truth, peak = scores.place_reference(images.read(reference).pixels, picture.pixels, layout)
    if observed:
        with about(observed):
            before = scores.place_reference(images.read(observed).pixels, picture.pixels, layout)[0]
    measured = scores.score(scores.Placed(picture.pixels), truth, before, peak, layout)
    click.echo(logs.to_json(measured, one_line=True), nl=False)
