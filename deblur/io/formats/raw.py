"""Cameras' raw files and DNG, through LibRaw. They are only read.

The values stay as the sensor gave them, in linear light. The output develops them.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError, import_extra
from deblur.image import mosaic
from deblur.image.camera import CameraColour
from deblur.image.colour import LINEAR
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation
from deblur.io import formats
from deblur.io.formats import dng, tiff
from deblur.io.metadata import exif
from deblur.io.plausibility import TRUNCATED, check_claim

_DNG_VERSION = 50706
_EXIF_ORIENTATION = 1, 2, 4, 3, 5, 8, 6, 7  # by LibRaw's `flip`
_SRGB_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)


def recognises(path: Path) -> bool:
    """Most raw files begin as a TIFF does, and their first page is only a preview."""
    if not formats.TIFF.is_signed(path) or formats.head(path)[8:11] == b"CR\2":
        return True
    first = tiff.first_page(path)
    if first is None or _DNG_VERSION in first.tags:
        return first is not None
    named = formats.of_suffix(path.suffix)
    by_name = named is not None and named.module == "raw"
    return "Make" in first.tags and (by_name or bool(first.photometrics & set(dng.SENSOR_VALUES)))


def _camera_colour(raw: Any, aspect: float) -> CameraColour:
    """The camera's own white balance, or else daylight's, and its colour matrix."""
    balance = raw.daylight_whitebalance
    if min(raw.camera_whitebalance[:3]) > 0:
        # Some cameras have applied their gains already. LibRaw tells only by those that it uses.
        raw.postprocess(use_camera_wb=True, half_size=True, no_auto_bright=True)
        balance = raw.auto_whitebalance
    balance = np.array(balance[:3]) if min(balance[:3]) > 0 else np.ones(3)
    matrix = raw.color_matrix[:, :3]
    if not matrix.any():
        from_srgb = raw.rgb_xyz_matrix[:3] @ _SRGB_TO_XYZ
        sums = from_srgb.sum(axis=1, keepdims=True)
        matrix = np.linalg.inv(from_srgb / sums) if sums.all() else np.eye(3)
    return CameraColour(balance / balance.min(), matrix, aspect)


def _turned(raw: Any, values: Array) -> Array:
    return exif.turned(values, _EXIF_ORIENTATION[raw.sizes.flip])


def _sensor_values(raw: Any, floats: Array | None) -> Observation | None:
    """A Bayer mosaic, a grey plane or linear colours, at one black level; else None."""
    values = raw.raw_image_visible
    blacks = np.array(raw.black_level_per_channel, values.dtype)
    pattern = None
    if values.ndim == 3:
        values = values[..., :3] if raw.num_colors == 3 else values[..., 0]
        own_black = blacks[:3] if raw.num_colors == 3 else blacks[0]
    elif raw.num_colors == 1:
        own_black = blacks[0]
    else:
        filters = raw.raw_colors_visible
        pattern = "".join(chr(raw.color_desc[at]) for at in _turned(raw, filters)[:2, :2].flat)
        if raw.raw_pattern.shape != (2, 2) or pattern not in mosaic.PATTERNS:
            return None
        own_black = blacks[filters]
    if floats is not None:
        floats = _turned(raw, floats[: len(values), : values.shape[1]])
        return Observation(
            floats, "YXS"[: floats.ndim], black_level=0, white_level=1, mosaic=pattern
        )
    black = int(np.min(own_black))
    excess = np.asarray(own_black - black, values.dtype)
    white = min([raw.white_level, *filter(None, raw.camera_white_level_per_channel or ())])
    return Observation(
        _turned(raw, np.maximum(values, excess) - excess),
        "YXS"[: values.ndim],
        black_level=black,
        white_level=white - int(np.max(excess)),
        mosaic=pattern,
    )


def _interpolated(raw: Any, rawpy: Any) -> Observation:
    """LibRaw's own demosaicing, for other layouts such as X-Trans, with nothing else applied."""
    pixels = raw.postprocess(
        output_color=rawpy.ColorSpace.raw,
        output_bps=16,
        gamma=(1, 1),
        user_wb=[1, 1, 1, 1],
        no_auto_bright=True,
        adjust_maximum_thr=0,
    )
    return Observation(pixels, "YXS", black_level=0, white_level=65535)


def read(path: Path) -> Observation:
    rawpy = import_extra("rawpy", "raw")
    first = tiff.first_page(path) if formats.TIFF.is_signed(path) else None
    if first and first.is_truncated:
        raise DeblurError(TRUNCATED)
    floats = dng.floats(path) if first and _DNG_VERSION in first.tags else None
    with rawpy.RawPy() as raw:
        raw.open_file(str(path))
        check_claim((raw.sizes.raw_height, raw.sizes.raw_width, 3), path)
        if raw.num_colors not in (1, 3):
            raise DeblurError("its sensor has four colours; export it as a linear TIFF")
        observation = _sensor_values(raw, floats)
        # LibRaw makes the pixels square itself when it interpolates.
        aspect = raw.sizes.pixel_aspect ** (-1 if raw.sizes.flip & 4 else 1) if observation else 1
        if floats is not None and not observation:
            raise DeblurError("it holds floats under a filter that is not Bayer's; export a TIFF")
        observation = observation or _interpolated(raw, rawpy)
        camera = _camera_colour(raw, aspect)
    if not (observation.white_level or 0) > (observation.black_level or 0):
        raise DeblurError("it is corrupt: its white level is not above its black level")
    tags = exif.from_tiff(path, first.tags.keys()) if first else None
    observation = replace(
        observation, metadata=Metadata(exif=tags), camera=camera, tone_curve=LINEAR
    )
    if not first:
        observation = observation.noting("the output leaves out its EXIF")
    return exif.upright(observation, 1)
