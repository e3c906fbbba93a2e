"""What Pillow reads at full depth: JPEG, WebP, BMP, GIF and animations."""

from pathlib import Path
from typing import Any, BinaryIO

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageSequence

from deblur.image.observation import EXIF_MARK, Metadata, Observation, check_size, interleaved_axes
from deblur.io.metadata import exif

# Our own limit applies in its place, and users can raise that.
Image.MAX_IMAGE_PIXELS = None


def _mode(image: Image.Image) -> str:
    if image.mode in ("L", "LA", "CMYK"):
        return image.mode
    return "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"


def read(path: Path, page: int | None = None) -> Observation:
    with Image.open(path, formats=["JPEG", "WEBP", "BMP", "GIF", "PNG"]) as image:
        # The further pictures in a camera's JPEG are previews and gain maps.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        mode = _mode(image)
        info = image.info
        check_size((count, *image.size, len(mode)))
        frames = ImageSequence.Iterator(image) if count > 1 else [image]
        planes = [np.asarray(each if each.mode == mode else each.convert(mode)) for each in frames]
    metadata = Metadata(
        icc=info.get("icc_profile"),
        exif=EXIF_MARK + info["exif"].removeprefix(EXIF_MARK) if info.get("exif") else None,
        xmp=info.get("xmp"),
        dpi=(float(info["dpi"][0]), float(info["dpi"][1]))
        if min(info.get("dpi", [0])) > 0
        else None,
        comment=info.get("comment", b"").decode(errors="replace"),
    )
    axes = "T" * (count > 1) + ("YXS" if mode == "CMYK" else interleaved_axes(planes[0].shape))
    pixels = np.stack(planes) if count > 1 else planes[0]
    return exif.upright(Observation(pixels, axes, metadata, cmyk=mode == "CMYK"))


def encode(
    file: BinaryIO, observation: Observation, suffix: str, names: set[str], **options: Any
) -> set[str]:
    values = {name: getattr(observation.metadata, name) for name in names}
    options |= {"icc_profile" if name == "icc" else name: v for name, v in values.items() if v}
    mode = "CMYK" if observation.cmyk else None
    pixels = np.asarray(observation.pixels)
    file.write(
        iio.imwrite(
            "<bytes>",
            pixels,
            plugin="pillow",
            extension=suffix,
            mode=mode,
            is_batch=False,
            **options,
        )
    )
    return names
