"""JPEG."""

from typing import BinaryIO

from deblur.image.observation import Observation
from deblur.io import pillow

read = pillow.read
_QUALITY = 97
_SEGMENT = 65000


def write(file: BinaryIO, observation: Observation) -> set[str]:
    sizes = {
        name: len(getattr(observation.metadata, name) or ()) for name in ("exif", "xmp", "comment")
    }
    names = {"icc", "dpi", *(name for name, size in sizes.items() if size < _SEGMENT)}
    return pillow.encode(file, observation, ".jpg", names, quality=_QUALITY, subsampling=0)
