"""AVIF, at 8, 10 or 12 bits. A still picture is written without loss.

imagecodecs codes the pixels at full depth but knows no metadata. Pillow reads that, and it is
added to the written file's boxes here (ISO/IEC 23008-12).
"""

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from deblur.image.metadata import EXIF_MARK
from deblur.image.observation import Observation, interleaved_axes
from deblur.io import boxes, pillow
from deblur.io.boxes import box
from deblur.io.metadata import exif, profiles
from deblur.io.plausibility import check_claim

_VERSION = bytes(4)  # the version and flags that begin a "full" box
_SPEED = 8
_UNSPECIFIED = 2, 2
_LOCATION = struct.Struct(">HHHII")  # an item, its file, its count of extents, offset and length


def _primary_properties(meta: dict[bytes, bytes]) -> list[tuple[bytes, bytes]]:
    """The properties of the main picture, then those of any other item, such as its tiles."""
    parts = dict(boxes.split(meta[b"iprp"]))
    properties = list(boxes.split(parts[b"ipco"]))
    table = parts[b"ipma"]
    id_size = 4 if table[0] else 2
    index_size = 2 if table[3] & 1 else 1
    primary = int.from_bytes(meta[b"pitm"][4:])
    at = 8
    while int.from_bytes(table[at : at + id_size]) != primary:
        at += id_size + 1 + index_size * table[at + id_size]
    indices = np.frombuffer(table, f">u{index_size}", table[at + id_size], at + id_size + 1)
    indices = indices & (2 ** (8 * index_size - 1) - 1)  # without the mark of being essential
    others = [each for each in properties if each[0] == b"av1C"]
    return [properties[index - 1] for index in indices if index] + others


def _in_clean_aperture(observation: Observation, body: bytes) -> Observation:
    """The part that viewers show. The box has its width and height, and its centre's offsets."""
    fractions = np.frombuffer(body, ">i4", 8)
    sides, offsets = (fractions[::2] / fractions[1::2]).reshape(2, 2)
    whole = np.array([observation.sizes["X"], observation.sizes["Y"]])
    first = offsets + (whole - sides) / 2
    (left, top), (right, bottom) = np.floor([first, first + sides]).astype(int).clip(0)
    key = (slice(None),) * ("T" in observation.axes) + (slice(top, bottom), slice(left, right))
    return replace(observation, pixels=observation.pixels[key])


def read(path: Path) -> Observation:
    data = path.read_bytes()
    meta = boxes.of_meta(data)
    properties = _primary_properties(meta)
    with Image.open(path, formats=["AVIF"]) as image:
        count = getattr(image, "n_frames", 1)
        check_claim((count, *image.size, len(image.mode)), path)
        metadata = pillow.metadata_of(image.info)
        if count > 1:
            metadata = pillow.decode(image, path).metadata  # with the frames' durations
    pixels = imagecodecs.avif_decode(data)
    flags = next(body[2] for name, body in properties if name == b"av1C")
    bits = 12 if flags & 0x20 else 10 if flags & 0x40 else 8
    observation = Observation(
        pixels,
        "T" * (count > 1) + interleaved_axes(pixels.shape[count > 1 :]),
        metadata,
        full_scale=2**bits - 1 if bits > 8 else None,
        sources={"full_scale": "the av1C box"},
    )
    for name, body in properties:
        if name == b"colr" and body.startswith(b"nclx") and not metadata.icc:
            primaries, curve = struct.unpack(">HH", body[4:8])
            observation = profiles.coded(observation, primaries, curve, "the nclx box")
        if name == b"clap":
            observation = _in_clean_aperture(observation, body)
    if b"tmap" in meta[b"iinf"]:
        observation = observation.noting("the output leaves out an HDR gain map")
    # Pillow turns the file's rotation and mirroring into EXIF's orientation.
    return exif.upright(observation)


def _with_metadata(data: bytes, profile: bytes | None, items: dict[bytes, bytes]) -> bytes:
    """libavif's file, with a profile for its picture (item 1) and items that describe it."""
    top = dict(boxes.split(data))
    meta = boxes.of_meta(data)
    if profile:
        parts = dict(boxes.split(meta[b"iprp"]))
        index = len(list(boxes.split(parts[b"ipco"]))) + 1
        table = parts[b"ipma"]
        meta[b"iprp"] = box(b"ipco", parts[b"ipco"], box(b"colr", b"prof", profile))
        meta[b"iprp"] += box(b"ipma", table[:10], bytes([table[10] + 1, index]), table[11:])
    locations = list(_LOCATION.iter_unpack(meta[b"iloc"][8:]))
    end = len(data)
    for kind, body in items.items():
        item = len(locations) + 1
        locations.append((item, 0, 1, end, len(body)))
        end += len(body)
        entry = box(b"infe", b"\2\0\0\0", item.to_bytes(2), bytes(2), kind)
        meta[b"iinf"] = _VERSION + item.to_bytes(2) + meta[b"iinf"][6:] + entry
        describes = box(b"cdsc", struct.pack(">HHH", item, 1, 1))
        meta[b"iref"] = meta.get(b"iref", _VERSION) + describes

    def header(shift: int) -> bytes:
        moved = (_LOCATION.pack(*each[:3], each[3] + shift, each[4]) for each in locations)
        table = meta[b"iloc"][:6] + len(locations).to_bytes(2) + b"".join(moved)
        children = (box(name, body) for name, body in (meta | {b"iloc": table}).items())
        return box(b"ftyp", top[b"ftyp"]) + box(b"meta", _VERSION, *children)

    growth = len(header(0)) - (len(data) - len(top[b"mdat"]) - 8)
    return header(growth) + box(b"mdat", top[b"mdat"], *items.values())


def write(file: BinaryIO, observation: Observation) -> list[str]:
    pixels = np.ascontiguousarray(observation.pixels)
    metadata = observation.metadata
    lost = metadata.labels_except("icc", "chromaticities", "exif", "xmp", "timing")
    quality = metadata.storage.get("quality")
    if metadata.timing:
        # imagecodecs cannot time frames. Pillow rounds colours to YCbCr, by a level or two.
        stated = {"exif": metadata.exif, "xmp": metadata.xmp, "subsampling": "4:4:4"}
        pillow.encode(file, observation, ".avif", quality=quality or 100, speed=_SPEED, **stated)
        return lost
    white = observation.full_scale or np.iinfo(pixels.dtype).max
    if white == 65535:
        white = 4095
        pixels = np.rint(pixels * np.float32(white / 65535)).astype(np.uint16)
        lost.append("more than 12 bits")
    codes = None if metadata.icc else profiles.codes(observation)
    primaries, curve = codes or _UNSPECIFIED
    data = imagecodecs.avif_encode(
        pixels,
        level=quality or imagecodecs.AVIF.QUALITY.LOSSLESS,
        speed=_SPEED,
        bitspersample=int(white).bit_length(),
        primaries=primaries,
        transfer=curve,
    )
    items = {}
    if metadata.exif:
        items[b"Exif\0"] = bytes(4) + metadata.exif.removeprefix(EXIF_MARK)
    if metadata.xmp:
        items[b"mime\0application/rdf+xml\0"] = metadata.xmp
    file.write(_with_metadata(bytes(data), None if codes else profiles.profile(observation), items))
    return lost
