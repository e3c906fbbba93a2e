"""Keep copies of the input's picture out of the metadata of an output.

They would show the blur still, and after a crop all that was cut away.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from deblur.image.observation import Observation
from deblur.io.metadata import photoshop, png_text, xmp

# Minolta's and Sony's notes overwrite a preview's first byte.
_JPEG_START = re.compile(rb".\xd8(?=\xff)", re.DOTALL)
_SCAN = 0xDA
_PNG = re.compile(rb"\x89PNG\r\n\x1a\n.*?IEND", re.DOTALL)
_BASE64_PICTURE = re.compile(
    rb"(?<![\w+/])(?:/9j/|iVBORw0KGgo)(?:[\w+/]|(?:[\r\n]|&#\w+;)[ \t]*){60,}={0,2}"
)
_RAW_PROFILE = re.compile(rb"\s*(\S+)\s+\d+\s([\s0-9a-fA-F]+)")
_SMALLEST_SIDE = 8  # of an attribute that may be a picture, and is no mere matrix


def _end_of_jpeg(data: bytes, at: int) -> int:
    """Where a JPEG whose first segment lies at `at` ends; 0 if there is none."""
    while at + 4 <= len(data) and data[at] == 0xFF and data[at + 1] >= 0xC0:
        if data[at + 1] == _SCAN:
            end = data.find(b"\xff\xd9", at)
            return end + 2 if end >= 0 else len(data)
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    return 0


def blanked(data: bytes) -> bytes:
    """With zeros over each JPEG or PNG within. Nothing moves, so offsets stay true."""
    result = bytearray(_PNG.sub(lambda found: bytes(len(found[0])), data))
    for found in _JPEG_START.finditer(data):
        if end := _end_of_jpeg(data, found.end()):
            result[found.start() : end] = bytes(end - found.start())
    return bytes(result)


def _without_base64(text: bytes) -> bytes:
    return _BASE64_PICTURE.sub(b"", text)


def _text(text: str | None) -> str | None:
    errors = "surrogatepass"
    return text and _without_base64(text.encode(errors=errors)).decode(errors=errors)


def _xmp(packet: bytes) -> bytes:
    return _without_base64(xmp.without_attachments(packet))


def _exif(block: bytes) -> bytes:
    from deblur.io.metadata import exif

    return blanked(exif.without_thumbnail(block))


def _resources(block: bytes) -> bytes:
    return blanked(photoshop.without_thumbnails(block))


def _raw_profile(text: bytes) -> bytes:
    """ImageMagick, GIMP and Exiv2 write a block of metadata as its name, length and hex digits."""
    with suppress(ValueError):
        if found := _RAW_PROFILE.fullmatch(text):
            block = bytes.fromhex(b"".join(found[2].split()).decode())
            kinds = {b"exif": _exif, b"app1": _exif, b"xmp": _xmp, b"8bim": _resources}
            cleaned = kinds.get(found[1].lower(), blanked)(block)
            if cleaned == block:
                return text
            return b"\n%s\n%8d\n%s\n" % (found[1], len(cleaned), cleaned.hex("\n", -36).encode())
    return b""


def _chunk(kind: bytes, body: bytes) -> tuple[bytes, bytes]:
    if kind not in png_text.KINDS:
        return kind, body
    keyword, text = png_text.unpacked(kind, body)
    clean = _raw_profile if keyword.startswith(b"Raw profile type") else _without_base64
    cleaned = clean(text)
    return kind, body if cleaned == text else png_text.packed(kind, keyword, cleaned)


def _tag(kind: int, values: Any) -> tuple[int, Any]:
    if values.dtype == np.uint8:
        values = np.frombuffer(blanked(_without_base64(values.tobytes())), np.uint8)
    return kind, values


def _may_be_picture(value: Any) -> bool:
    if isinstance(value, str):
        return _text(value) != value
    with suppress(ValueError):  # a ragged list
        array = np.asarray(value)
        data = array.tobytes() if array.dtype.kind != "O" else b""
        is_plane = sum(side >= _SMALLEST_SIDE for side in array.shape) > 1
        return is_plane or blanked(_without_base64(data)) != data
    return False


def _attributes(stated: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in stated.items() if not _may_be_picture(value)}


def removed(observation: Observation, is_cropped: bool) -> Observation:
    """Without thumbnails and previews, or any announcement of a gain map, depth map or video.

    A crop also loses the attributes that may be pictures, with a warning.
    """
    metadata = observation.metadata
    groups = metadata.storage.get("groups", {})
    owners = [metadata.attributes or {}, *groups.values()] if is_cropped else []
    if names := [key for stated in owners for key in stated if _may_be_picture(stated[key])]:
        storage = metadata.storage | {"groups": {at: _attributes(groups[at]) for at in groups}}
        observation = observation.with_metadata(attributes=_attributes(owners[0]), storage=storage)
        note = f"the crop leaves out {names!r:.80}, which may show the rest"
        observation = observation.noting(note)
    return observation.with_metadata(
        exif=metadata.exif and _exif(metadata.exif),
        xmp=metadata.xmp and _xmp(metadata.xmp),
        photoshop=metadata.photoshop and _resources(metadata.photoshop),
        chunks=metadata.chunks and [_chunk(*each) for each in metadata.chunks],
        tags=metadata.tags and {code: _tag(*each) for code, each in metadata.tags.items()},
        comment=_text(metadata.comment),
        ome=_text(metadata.ome),
        instrument=_text(metadata.instrument),
    )
