"""Read an image of any format."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from deblur.errors import DeblurError, SettingsError, about
from deblur.image import mosaic
from deblur.image.observation import Observation
from deblur.io import disk, formats
from deblur.io.metadata import fits_planes, profiles
from deblur.io.pages import NoSuchPageError, Page

_UNKNOWN = (
    "it is in no known format, or its start is damaged; `deblur info --help` lists the formats"
)

logging.getLogger("imagecodecs").setLevel(logging.ERROR)


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn whatever a library raises into one line. It cannot tell damage from what it lacks."""
    try:
        yield
    except DeblurError:
        raise
    except MemoryError as error:
        raise DeblurError(f"this {kind} file is too large for the memory, or damaged") from error
    except Exception as error:
        text = error.args[0].decode() if [*map(type, error.args)] == [bytes] else str(error)
        cause = " ".join(text.split())[:200] or type(error).__name__
        fault = "is truncated or damaged, or of a kind that deblur cannot read"
        raise DeblurError(f"this {kind} file {fault}: {cause}") from error


def _with_valid(observation: Observation) -> Observation:
    """With the pixels that hold the no-data value, or were never recorded, marked as missing."""
    if observation.recorded is not None:
        valid = np.broadcast_to(observation.recorded, observation.pixels.shape)
        return replace(observation, valid=valid)
    nodata = observation.nodata
    dtype = observation.pixels.dtype
    if nodata is not None and dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # Programs state their default, such as -9999 or NaN, whatever the type can hold.
        if not (limits.min <= nodata <= limits.max and nodata == int(nodata)):
            return replace(observation, nodata=None)
    if nodata is None or np.isnan(nodata):
        return observation
    return replace(observation, valid=disk.mapped(lambda x: x != nodata, observation.pixels))


def _with_guessed_mosaic(observation: Observation) -> Observation:
    """With the Bayer pattern that a single plane shows, if it declares none."""
    if observation.mosaic or observation.camera or len(observation.pixels.shape) != 2:
        return observation
    pattern = mosaic.detect(observation.pixels)
    if pattern is None:
        return observation
    source = "the pixels; red and blue may be swapped"
    return observation.stating(source, mosaic=pattern, mosaic_guessed=True)


def _decode(kind: formats.Format, path: Path, page: Page) -> Observation:
    with decoding(kind.name):
        observation = kind.codec.read(path, page) if kind.pages else kind.codec.read(path)
    pixels = observation.pixels
    if pixels.dtype.kind not in "buif":
        raise DeblurError(f"it must hold real numbers, not {pixels.dtype}")
    if 0 in pixels.shape:
        raise DeblurError(f"the image is empty: its shape is {tuple(pixels.shape)}")
    return observation


def _load(kind: formats.Format, path: Path, page: Page) -> Observation:
    kind.require_library()
    if not kind.is_isolated:
        return _decode(kind, path, page)
    from deblur.io import isolation

    return isolation.read(partial(_decode, kind, path, page), path.stat().st_size)


def pages_of(path: Path) -> list[int]:
    """The numbers of a file's images; none if it has no pages, or has a fault that `read` names."""
    try:
        kind = formats.of_content(path)
        if kind and kind.pages:
            _load(kind, path, -1)  # a page that no file has, so that no pixel is decoded
    except NoSuchPageError as error:
        planes = fits_planes.NAMES if kind is formats.FITS else ()
        return [at for at, name in error.names.items() if name not in planes]
    except (DeblurError, OSError):
        pass
    return []


def read(path: Path, page: Page = None) -> Observation:
    """The image as the file stores it, upright, with all that the file says of it."""
    with about(path):
        kind = formats.of_content(path)
        if kind is None:
            raise formats.refusal(path) or DeblurError(_UNKNOWN)
        if page and not kind.pages:
            raise SettingsError(f"--page is for files of several images, not {kind.name}")
        observation = _load(kind, path, page)
        with decoding(kind.name):
            observation = _with_valid(profiles.with_declared_curve(observation))
            if kind.kind != "microscope" and not observation.optics:
                observation = _with_guessed_mosaic(observation)
        row_order = "top-down" if kind.kind == "picture" else observation.row_order
        return replace(observation, file_format=kind.name, row_order=row_order)
