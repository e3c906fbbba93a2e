"""HEIC and HEIF, which are only read. libheif turns the picture upright itself."""

from pathlib import Path

import numpy as np
import pi_heif

from deblur.image.observation import Observation, interleaved_axes
from deblur.io import pages, pillow
from deblur.io.metadata import colour, exif
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim


def read(path: Path, page: Page) -> Observation:
    """Pictures of 10 or 12 bits are scaled to 16."""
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
        observation = colour.coded(observation, *codes, "the nclx box")
    if info.get("depth_images") or info.get("aux"):
        observation = observation.noting("the output leaves out its depth or HDR gain maps")
    return exif.upright(observation, 1)
