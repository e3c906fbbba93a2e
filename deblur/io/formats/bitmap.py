"""BMP and GIF, which are only read."""

from pathlib import Path

from PIL import Image

from deblur.image.observation import Observation
from deblur.io import pillow
from deblur.io.pages import Page


def read(path: Path, page: Page) -> Observation:
    with Image.open(path, formats=["BMP", "GIF"]) as image:
        return pillow.decode(image, path)
