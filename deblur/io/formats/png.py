"""PNG. libpng codes the pixels, since Pillow drops 16-bit colour; the chunks are carried here."""

import itertools
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.image import transfer
from deblur.image.colour import SRGB
from deblur.image.metadata import EXIF_MARK, Metadata, Timing
from deblur.image.observation import Observation, check_size, interleaved_axes
from deblur.io.metadata import png_text, profiles

_COLOUR = b"gAMA", b"cHRM", b"sRGB", b"cICP"
_CARRIED = *_COLOUR, *png_text.KINDS, b"pHYs", b"mDCV", b"cLLI", b"oFFs", b"sCAL"
# The pixels' own chunks, and those that only describe their old form or the old file.
_SPENT = (
    *(b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"acTL", b"fcTL", b"fdAT", b"iCCP", b"eXIf"),
    *(b"sBIT", b"bKGD", b"hIST", b"sPLT", b"tIME", b"iDOT"),
)
_PIXELS = b"IDAT", b"fdAT"
_FIXED_POINT = 100_000
_XMP = b"XML:com.adobe.xmp"
_INCH = 0.0254
_LARGEST_PROFILE = 1 << 26
_HEADER_END = 33
# A frame's number in the sequence, its size and place, its delay, and how it is drawn.
_CONTROL = struct.Struct(">5I2H2B")


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk's name and body, checked, since libpng passes over damage where it can."""
    at = 8
    kind = b""
    view = memoryview(data)
    while kind != b"IEND":
        end = at + 8 + int.from_bytes(data[at : at + 4])
        kind = data[at + 4 : at + 8]
        if end + 4 > len(data):
            raise DeblurError("the PNG ends too early; it is truncated or corrupt")
        if zlib.crc32(view[at + 4 : end]) != int.from_bytes(data[end : end + 4]):
            name = kind.decode("latin-1")
            raise DeblurError(f"the PNG is corrupt: its {name!r} chunk fails its checksum")
        yield kind, view[at + 8 : end]
        at = end + 4


def _metadata(chunks: list[tuple[bytes, bytes]]) -> Metadata:
    """What the chunks hold besides the pixels."""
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
    packets = [each for each in carried if each[0] in png_text.KINDS and each[1].startswith(_XMP)]
    return Metadata(
        icc=icc,
        exif=EXIF_MARK + named[b"eXIf"].removeprefix(EXIF_MARK) if b"eXIf" in named else None,
        xmp=png_text.unpacked(*packets[0])[1] if packets else None,
        dpi=dpi,
        chunks=[each for each in carried if each not in packets],
    )


def _with_encoding(observation: Observation, named: dict[bytes, bytes]) -> Observation:
    """In PNG's order of precedence: cICP, the profile, sRGB, and then gAMA and cHRM."""
    if b"cICP" in named:
        return profiles.coded(observation, named[b"cICP"][0], named[b"cICP"][1], "the cICP chunk")
    if b"iCCP" in named:
        return observation
    if b"sRGB" in named:
        return profiles.declared(observation, profiles.BT709, SRGB, "the sRGB chunk")
    chromaticities: tuple[float, ...] = profiles.BT709
    if len(named.get(b"cHRM", b"")) == 32:
        white_first = np.frombuffer(named[b"cHRM"], ">u4") / _FIXED_POINT
        chromaticities = tuple(np.roll(white_first, -2).tolist())
    encoding = int.from_bytes(named.get(b"gAMA", b""))
    curve = transfer.gamma(_FIXED_POINT / encoding) if encoding else None
    return profiles.declared(observation, chromaticities, curve, "the gAMA chunk")


def _frames(path: Path, data: bytes, chunks: list[tuple[bytes, bytes]]) -> Array:
    """An animation's frames. Pillow composes them, but only at 8 bits."""
    header = dict(chunks)[b"IHDR"]
    if header[8] < 16:
        from PIL import Image

        from deblur.io import pillow

        with Image.open(path, formats=["PNG"]) as image:
            frames = pillow.decode(image, path)
        return frames.pixels[...] if "T" in frames.axes else frames.pixels[None]
    controls = [body for kind, body in chunks if kind == b"fcTL"]
    has_alpha = header[9] & 4
    if any(body[4:12] != header[:8] or (body[25] and has_alpha) for body in controls):
        raise DeblurError("its 16-bit frames are drawn over one another; export them one by one")
    check_size((len(controls), *struct.unpack(">II", header[:8]), 4))
    decoded = imagecodecs.apng_decode(data)
    return decoded[-len(controls) :] if len(controls) > 1 else decoded[None]


def _timing(chunks: list[tuple[bytes, bytes]]) -> Timing:
    delays = (_CONTROL.unpack(body)[5:7] for kind, body in chunks if kind == b"fcTL")
    durations = tuple(1000 * ticks / (rate or 100) for ticks, rate in delays)
    return Timing(durations, int.from_bytes(dict(chunks)[b"acTL"][4:]))


def read(path: Path) -> Observation:
    data = path.read_bytes()
    if data[12:16] == b"IHDR" and len(data) > 25:
        check_size((*struct.unpack(">II", data[16:24]), 3 if data[25] & 2 else 1))
    chunks = [(kind, b"" if kind in _PIXELS else bytes(body)) for kind, body in _chunks(data)]
    named = dict(chunks)
    if b"IDAT" not in named:
        raise DeblurError("the PNG is corrupt: it has no pixel data")
    frames = _frames(path, data, chunks) if b"acTL" in named else imagecodecs.png_decode(data)[None]
    axes = interleaved_axes(frames.shape[1:])
    if len(frames) > 1:
        metadata = replace(_metadata(chunks), timing=_timing(chunks))
        observation = Observation(frames, "T" + axes, metadata)
    else:
        observation = Observation(frames[0], axes, _metadata(chunks))
    if unknown := [kind.decode("latin-1") for kind in named if kind not in _CARRIED + _SPENT]:
        observation = observation.noting(f"the output leaves out its chunks {unknown[:8]}")
    observation = _with_encoding(observation, named)
    if not observation.metadata.exif:
        return observation
    from deblur.io.metadata import exif

    return exif.upright(observation)


def _metadata_chunks(observation: Observation) -> Iterator[tuple[bytes, bytes]]:
    """The name and body of each chunk to write between the header and the pixels."""
    metadata = observation.metadata
    if not any(kind in _COLOUR for kind, _ in metadata.chunks or ()):
        if metadata.chromaticities and (codes := profiles.codes(observation)):
            yield b"cICP", bytes([*codes, 0, 1])
        metadata = replace(metadata, icc=profiles.profile(observation))
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.exif:
        yield b"eXIf", metadata.exif.removeprefix(EXIF_MARK)
    if metadata.xmp:
        yield b"iTXt", png_text.packed(b"iTXt", _XMP, metadata.xmp)
    if metadata.dpi:
        per_metre = (min(round(n / _INCH), 2**31 - 1) for n in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    if metadata.comment:
        text = metadata.comment.encode(errors="replace")
        yield b"iTXt", png_text.packed(b"iTXt", b"Description", text)
    yield from metadata.chunks or ()


def _encoded(plane: Array) -> bytes:
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(plane), level=3))


def _animation_chunks(frames: Array, timing: Timing) -> Iterator[tuple[bytes, bytes]]:
    """Each frame whole, in place of the last (PNG, third edition, 11.3.6)."""
    yield b"acTL", struct.pack(">II", len(frames), timing.plays)
    numbers = itertools.count()
    for at, (frame, duration) in enumerate(zip(frames, timing.durations, strict=True)):
        rate = 1000 if duration < 2**16 else 1
        delay = min(round(duration * rate / 1000), 2**16 - 1), rate
        yield b"fcTL", _CONTROL.pack(next(numbers), *frame.shape[1::-1], 0, 0, *delay, 0, 0)
        packed = b"".join(body for kind, body in _chunks(_encoded(frame)) if kind == b"IDAT")
        yield (b"fdAT", next(numbers).to_bytes(4) + packed) if at else (b"IDAT", packed)
    yield b"IEND", b""


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = observation.pixels[...]
    timing = observation.metadata.timing
    still = memoryview(_encoded(pixels[0] if timing else pixels))
    file.write(still[:_HEADER_END])
    frames = _animation_chunks(pixels, timing) if timing else ()
    for kind, body in itertools.chain(_metadata_chunks(observation), frames):
        file.write(len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4))
    if not timing:
        file.write(still[_HEADER_END:])
    kept = "icc", "chromaticities", "exif", "xmp", "dpi", "comment", "chunks", "timing"
    return observation.metadata.labels_except(*kept)
