"""PPM and PGM, binary or plain, and their floats, PFM. Pillow would cut deep colour to 8 bits."""

import math
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from deblur.arrays import Shape
from deblur.errors import DeblurError
from deblur.image.levels import full_scale
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size, interleaved_axes
from deblur.io.plausibility import TRUNCATED

_COMMENT = re.compile(rb"#([^\r\n]*+)")
# The kind, the width, the height, and the value of white or for floats a scale.
_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*+)++(\d{1,10})" * 3 + rb"\s")
_FLOAT_HEADER = re.compile(rb"P([Ff])\s+(\d{1,10})\s+(\d{1,10})\s+([-+.\deE]{1,40})[ \r]*\n")


def _floats(body: bytes, shape: Shape, scale: float) -> Observation:
    """The bottom row comes first. The scale's sign is the byte order, and its size names a unit."""
    if len(body) < 4 * math.prod(shape):
        raise DeblurError(TRUNCATED)
    values = np.frombuffer(body, "<f4" if scale < 0 else ">f4", math.prod(shape))
    pixels = values.reshape(shape)[::-1].astype(np.float32, order="C")
    return Observation(pixels, interleaved_axes(shape), Metadata(storage={"scale": abs(scale)}))


def read(path: Path) -> Observation:
    data = path.read_bytes()
    header = _HEADER.match(data) or _FLOAT_HEADER.match(data)
    if not header:
        raise DeblurError("its header is truncated or corrupt")
    kind, width, height, scale = header.groups()
    shape = (int(height), int(width)) + (3,) * (kind in b"36F")
    check_size(shape)
    body = data[header.end() :]
    if kind in b"Ff":
        return _floats(body, shape, float(scale))
    white = int(scale)
    count = math.prod(shape)
    dtype = np.dtype(np.uint8 if white < 256 else np.uint16)
    if kind in b"23":
        values = np.array(_COMMENT.sub(b"", body).split()[:count], np.uint32)
        rest = b""
    else:
        size = count * dtype.itemsize
        values = np.frombuffer(body[:size], dtype.newbyteorder(">"))
        rest = body[size:].strip()
    if len(values) < count:
        raise DeblurError(TRUNCATED)
    if not 0 < white < 65536 or values.max(initial=0) > white:
        raise DeblurError(f"it is corrupt: its values do not fit its stated maximum, {white}")
    comments = (each.strip().decode(errors="replace") for each in _COMMENT.findall(header[0]))
    return Observation(
        values.astype(dtype).reshape(shape),
        interleaved_axes(shape),
        Metadata(comment="\n".join(comments)),
        full_scale=white if white < full_scale(dtype) else None,
        sources={"full_scale": "maxval"},
        notes=("what follows its first image was not read",) if rest else (),
    )


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = observation.pixels[...]
    metadata = observation.metadata
    size = f"{pixels.shape[1]} {pixels.shape[0]}"
    if pixels.dtype.kind == "f":
        scale = metadata.storage.get("scale") or 1.0
        file.write(f"{'PF' if pixels.ndim == 3 else 'Pf'}\n{size}\n{-scale}\n".encode())
        file.write(pixels[::-1].astype("<f4").tobytes())
        return metadata.labels_except()
    white = observation.full_scale or int(full_scale(pixels.dtype))
    comments = [f"# {line}" for line in (metadata.comment or "").splitlines()]
    lines = ["P6" if pixels.ndim == 3 else "P5", *comments, size, f"{white}\n"]
    file.write("\n".join(lines).encode(errors="replace"))
    file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())
    return metadata.labels_except("comment")
