"""`deblur score`"""

from pathlib import Path

import click

from deblur.cli import options, terminal
from deblur.errors import about
from deblur.image.layout import Layout
from deblur.io import images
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
    """Print PSNR, ISNR and SSIM against a --reference, as JSON."""
    restored = images.read(image)
    with about(image):
        layout = Layout.of(restored.pixels.shape, axes or restored.stated_axes)

    def placed(path: Path) -> tuple[scores.Placed, float]:
        other = images.read(path).in_row_order(restored.row_order)
        scales = other.full_scale, restored.full_scale
        with about(path):
            return scores.place_reference(other.pixels, restored.pixels, layout, scales)

    truth, peak = placed(reference)
    before = placed(observed)[0] if observed else None
    measured = scores.score(scores.Placed(restored.pixels), truth, before, peak, layout)
    terminal.print_json(measured)
