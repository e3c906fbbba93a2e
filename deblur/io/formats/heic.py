"""HEIC and HEIF, which are only read. libheif turns the picture upright itself."""

import io
from pathlib import Path

import numpy as np
import pi_heif

from deblur.errors import DeblurError
from deblur.image.observation import Observation, interleaved_axes
from deblur.io import boxes, pages, pillow
from deblur.io.metadata import exif, profiles
from deblur.io.pages import Page
from deblur.io.plausibility import TRUNCATED, check_claim


def _end_of_items(table: bytes) -> int:
    """How far into the file the items of an `iloc` box reach (ISO/IEC 14496-12, 8.11.3)."""
    stream = io.BytesIO(table)

    def number(size: int) -> int:
        if len(field := stream.read(size)) < size:
            raise DeblurError("its table of items is truncated or corrupt")
        return int.from_bytes(field)

    version = number(4) >> 24
    offset_size, length_size = divmod(number(1), 16)
    base_size, index_size = divmod(number(1), 16)
    id_size = 4 if version > 1 else 2
    end = 0
    for _ in range(number(id_size)):
        number(id_size)
        is_elsewhere = number(4 if version else 2)  # in another box, or in another file
        base = number(base_size)
        for _ in range(number(2)):
            number(index_size if version else 0)
            extent_end = base + number(offset_size) + number(length_size)
            end = end if is_elsewhere else max(end, extent_end)
    return end


def read(path: Path, page: Page) -> Observation:
    """Pictures of 10 or 12 bits are scaled to 16."""
    # libheif paints the tiles that it lacks green, and says nothing.
    locations = boxes.of_meta(path.read_bytes()).get(b"iloc")
    if locations is not None and _end_of_items(locations) > path.stat().st_size:
        raise DeblurError(TRUNCATED)
    file = pi_heif.open_heif(path, convert_hdr_to_8bit=False)
    index, notes = pages.choose(page, [""] * len(file), file.primary_index)
    image = file[index]
    check_claim((*image.size, 3), path)
    pixels = np.array(image)
    info = image.info
    observation = Observation(
        pixels,
        interleaved_axes(pixels.shape),
        pillow.metadata_of(info),
        premultiplied=image.premultiplied_alpha,
        notes=notes,
    )
    if (stated := info.get("nclx_profile")) and not info.get("icc_profile"):
        codes = stated["color_primaries"], stated["transfer_characteristics"]
        observation = profiles.coded(observation, *codes, "the nclx box")
    if info.get("depth_images") or info.get("aux"):
        observation = observation.noting("the output leaves out its depth or HDR gain maps")
    return exif.upright(observation, 1)
