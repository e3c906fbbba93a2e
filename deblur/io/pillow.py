"""What the formats that Pillow decodes have in common: JPEG, WebP, BMP, GIF and animations."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageSequence

from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, interleaved_axes
from deblur.io.metadata import colour, exif
from deblur.io.plausibility import check_claim

# Our own limit applies in its place, and users can raise that.
Image.MAX_IMAGE_PIXELS = None


def _mode(image: Image.Image) -> str:
    if image.mode in ("L", "LA", "CMYK"):
        return image.mode
    return "L" if image.mode == "1" else "RGBA" if image.has_transparency_data else "RGB"


def metadata_of(info: dict[Any, Any]) -> Metadata:
    """From the `info` of Pillow or one of its plug-ins."""
    dpi = info.get("dpi", (0, 0))
    return Metadata(
        icc=info.get("icc_profile"),
        exif=exif.marked(info.get("exif")),
        xmp=info.get("xmp"),
        dpi=(float(dpi[0]), float(dpi[1])) if min(dpi) > 0 else None,
        comment=info.get("comment", b"").decode(errors="replace"),
    )


def decode(image: Image.Image, path: Path, animated: bool = True) -> Observation:
    """The current frame of an open image, or all its frames along T, as yet unturned."""
    count = getattr(image, "n_frames", 1) if animated else 1
    mode = _mode(image)
    check_claim((count, *image.size, len(mode)), path)
    frames: Iterable[Image.Image] = ImageSequence.Iterator(image) if count > 1 else [image]
    planes = [np.asarray(each if each.mode == mode else each.convert(mode)) for each in frames]
    axes = "YXS" if mode == "CMYK" else interleaved_axes(planes[0].shape)
    metadata = metadata_of(image.info)
    if count == 1:
        return Observation(planes[0], axes, metadata, cmyk=mode == "CMYK")
    note = "the timing of its frames is not carried"
    return Observation(np.stack(planes), "T" + axes, metadata, notes=(note,))


def encode(file: BinaryIO, observation: Observation, suffix: str, **options: Any) -> None:
    """Write with the image's profile, and those of Pillow's `options` that are not None."""
    options["icc_profile"] = colour.profile(observation)
    encoded = iio.imwrite(
        "<bytes>",
        np.asarray(observation.pixels),
        plugin="pillow",
        extension=suffix,
        mode="CMYK" if observation.cmyk else None,
        is_batch=False,
        **{name: value for name, value in options.items() if value is not None},
    )
    file.write(encoded)
