"""WebP, written without loss."""

from typing import BinaryIO

from deblur.image.observation import Observation
from deblur.io import pillow

read = pillow.read


def write(file: BinaryIO, observation: Observation) -> set[str]:
    return pillow.encode(
        file, observation, ".webp", {"icc", "exif", "xmp"}, lossless=True, exact=True
    )
