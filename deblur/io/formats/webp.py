"""WebP, still or animated. It is written without loss, unless a quality is stated."""

from pathlib import Path
from typing import BinaryIO

from PIL import Image

from deblur.image.observation import Observation
from deblur.io import pillow
from deblur.io.metadata import exif


def read(path: Path) -> Observation:
    with Image.open(path, formats=["WEBP"]) as image:
        return exif.upright(pillow.decode(image, path))


def write(file: BinaryIO, observation: Observation) -> list[str]:
    metadata = observation.metadata
    quality = metadata.storage.get("quality")
    coding = {"quality": quality, "lossless": not quality, "exact": True}
    pillow.encode(file, observation, ".webp", exif=metadata.exif, xmp=metadata.xmp, **coding)
    return metadata.labels_except("icc", "chromaticities", "exif", "xmp", "timing")
