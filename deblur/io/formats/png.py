"""PNG. libpng codes the pixels, since Pillow drops 16-bit colour; the chunks are carried here."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.errors import DeblurError
from deblur.image.observation import EXIF_MARK, Metadata, Observation, check_size, interleaved_axes

_CARRIED = b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt", b"pHYs"
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCH = 0.0254
_LARGEST_PROFILE = 1 << 26
_HEADER_END = 33


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Without the pixel data. libpng would pass over a damaged chunk that it can do without."""
    at = 8
    kind = b""
    view = memoryview(data)
    while kind != b"IEND":
        end = at + 8 + int.from_bytes(data[at : at + 4])
        kind = data[at + 4 : at + 8]
        if end + 4 > len(data):
            raise DeblurError("the PNG ends too early; it is truncated or corrupt")
        if zlib.crc32(view[at + 4 : end]) != int.from_bytes(data[end : end + 4]):
            raise DeblurError(
                f"the PNG is corrupt: its {kind.decode('latin-1')!r} chunk fails its checksum"
            )
        yield kind, b"" if kind == b"IDAT" else data[at + 8 : end]
        at = end + 4


def _metadata(chunks: list[tuple[bytes, bytes]]) -> Metadata:
    named = dict(chunks)
    icc = None
    dpi = None
    if b"iCCP" in named:
        packed = named[b"iCCP"].partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    if named.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">II", named[b"pHYs"][:8])
        dpi = across * _INCH, down * _INCH
    carried = [each for each in chunks if each[0] in _CARRIED and not (dpi and each[0] == b"pHYs")]
    return Metadata(
        icc=icc,
        exif=EXIF_MARK + named[b"eXIf"].removeprefix(EXIF_MARK) if b"eXIf" in named else None,
        xmp=next((body[len(_XMP) :] for _, body in carried if body.startswith(_XMP)), None),
        dpi=dpi,
        chunks=[each for each in carried if not each[1].startswith(_XMP)],
    )


def read(path: Path, page: int | None = None) -> Observation:
    data = path.read_bytes()
    if data[12:16] == b"IHDR" and len(data) > 25:
        check_size((*struct.unpack(">II", data[16:24]), 3 if data[25] & 2 else 1))
    chunks = list(_chunks(data))
    if b"IDAT" not in dict(chunks):
        raise DeblurError("the PNG is corrupt: it has no pixel data")
    if b"acTL" in dict(chunks):
        from deblur.io import pillow

        return pillow.read(path)
    pixels = imagecodecs.png_decode(data)
    observation = Observation(pixels, interleaved_axes(pixels.shape), _metadata(chunks))
    if not observation.metadata.exif:
        return observation
    from deblur.io.metadata import exif

    return exif.upright(observation)


def _metadata_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.exif:
        yield b"eXIf", metadata.exif.removeprefix(EXIF_MARK)
    if metadata.xmp:
        yield b"iTXt", _XMP + metadata.xmp
    if metadata.dpi:
        yield (
            b"pHYs",
            struct.pack(">IIB", *(min(round(n / _INCH), 2**31 - 1) for n in metadata.dpi), 1),
        )
    if metadata.comment:
        yield b"iTXt", b"Description\0\0\0\0\0" + metadata.comment.encode(errors="replace")
    yield from metadata.chunks or ()


def write(file: BinaryIO, observation: Observation) -> set[str]:
    data = memoryview(imagecodecs.png_encode(np.ascontiguousarray(observation.pixels), level=3))
    file.write(data[:_HEADER_END])
    for kind, body in _metadata_chunks(observation.metadata):
        file.write(len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4))
    file.write(data[_HEADER_END:])
    return {"icc", "exif", "xmp", "dpi", "comment", "chunks"}
