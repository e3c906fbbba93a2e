"""JPEG XL, in whole numbers of any depth or in floats. It is written without loss."""

import io
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.image.colour import LINEAR, SRGB
from deblur.image.levels import full_scale
from deblur.image.metadata import EXIF_MARK, Metadata
from deblur.image.observation import Observation, interleaved_axes
from deblur.io import boxes
from deblur.io.boxes import box
from deblur.io.metadata import exif, jxl_header, profiles
from deblur.io.plausibility import check_claim

_CODESTREAM = b"\xff\x0a"
_EFFORT = 3
_LARGEST_BOX = 1 << 24


def _contents(data: bytes) -> dict[bytes, bytes]:
    """The file's boxes, unpacked, with the codestream or its first part under jxlc."""
    if data.startswith(_CODESTREAM):
        return {b"jxlc": data}
    found: dict[bytes, bytes] = {}
    for name, body in boxes.split(data):
        if name == b"brob" and body[:4] in (b"Exif", b"xml "):
            found[body[:4]] = bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST_BOX))
        elif name == b"jxlp":
            found.setdefault(b"jxlc", body[4:])
        else:
            found[name] = body
    return found


def _decoded_to_srgb(data: bytes, codestream: bytes, bits: int) -> Array:
    """A lossy file with a profile. libjxl gives linear sRGB, in which few bits lose shadows."""
    start = jxl_header.with_twelve_bits(codestream)
    at = data.index(codestream[: len(start)])
    linear = imagecodecs.jpegxl_decode(data[:at] + start + data[at + len(start) :])
    ramp = np.linspace(0, 1, 4096)
    dtype = np.uint8 if bits == 8 else np.uint16
    tables = np.array([SRGB.from_linear(ramp), ramp]) * (2**bits - 1)
    colour_table, alpha_table = np.rint(tables).astype(dtype)
    pixels = colour_table[linear]
    if jxl_header.parse(codestream).extra_channels:
        pixels[..., -1] = alpha_table[linear[..., -1]]
    return pixels


def _profile_of_jpeg(data: bytes) -> bytes | None:
    """The ICC profile of a recompressed JPEG, which can be made again from the file."""
    from PIL import Image

    with Image.open(io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1))) as image:
        return image.info.get("icc_profile")


def read(path: Path) -> Observation:
    data = path.read_bytes()
    contents = _contents(data)
    header = jxl_header.parse(contents[b"jxlc"])
    check_claim((header.height, header.width, 3 + header.extra_channels), path)
    if header.extra_channels > 1:
        raise DeblurError("it has channels besides colour and alpha; export it as TIFF")
    is_coarse = header.has_profile and header.is_xyb and header.bits in (8, 10)
    if is_coarse:
        pixels = _decoded_to_srgb(data, contents[b"jxlc"], header.bits)
    else:
        pixels = imagecodecs.jpegxl_decode(data)
    is_stack = header.is_animated and {*pixels.shape[1:3]} == {header.height, header.width}
    tags = contents.get(b"Exif", b"")
    metadata = Metadata(
        icc=_profile_of_jpeg(data) if header.has_profile and b"jbrd" in contents else None,
        exif=exif.marked(tags[4 + int.from_bytes(tags[:4]) :]),
        xmp=contents.get(b"xml "),
    )
    is_partial = pixels.dtype.kind == "u" and 2**header.bits - 1 < full_scale(pixels.dtype)
    observation = Observation(
        pixels,
        "T" * is_stack + interleaved_axes(pixels.shape[is_stack:]),
        metadata,
        full_scale=2**header.bits - 1 if is_partial else None,
        premultiplied=header.is_premultiplied,
        sources={"full_scale": "the header"},
    )
    if is_stack:
        observation = observation.noting("the timing of its frames cannot be read")
    if b"jhgm" in contents:
        observation = observation.noting("the output leaves out an HDR gain map")
    if not header.has_profile:
        observation = profiles.declared(
            observation, header.chromaticities, header.curve, "the header"
        )
    elif header.is_xyb:
        curve = SRGB if is_coarse else LINEAR
        observation = profiles.declared(observation, profiles.BT709, curve, "the decoder")
    elif not metadata.icc:
        observation = observation.noting(
            "its ICC profile cannot be read, so colours may shift; djxl converts it to PNG with it"
        )
    # The decoder has turned the picture, and EXIF's orientation does not count.
    return exif.upright(observation, 1)


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = np.ascontiguousarray(observation.pixels)
    metadata = observation.metadata
    bits = observation.full_scale.bit_length() if observation.full_scale else None
    encoded = imagecodecs.jpegxl_encode(pixels, lossless=True, effort=_EFFORT, bitspersample=bits)
    contents = _contents(bytes(encoded))
    curve = observation.tone_curve or (LINEAR if pixels.dtype.kind == "f" else SRGB)
    is_grey = pixels.ndim == 2 or pixels.shape[-1] == 2
    chromaticities = profiles.chromaticities_of(metadata) or profiles.BT709
    codestream = jxl_header.with_encoding(contents[b"jxlc"], is_grey, chromaticities, curve)
    file.write(box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl "))
    if b"jxll" in contents:
        file.write(box(b"jxll", contents[b"jxll"]))
    if metadata.exif:
        file.write(box(b"Exif", bytes(4), metadata.exif.removeprefix(EXIF_MARK)))
    if metadata.xmp:
        file.write(box(b"xml ", metadata.xmp))
    file.write(box(b"jxlc", codestream))
    return metadata.labels_except("exif", "xmp", "chromaticities")
