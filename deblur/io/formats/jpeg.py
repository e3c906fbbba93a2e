"""JPEG, and MPO: a JPEG with further pictures (CIPA DC-007), as stereo cameras write."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image, JpegImagePlugin

from deblur.image.observation import Observation
from deblur.io import pages, pillow
from deblur.io.metadata import exif
from deblur.io.pages import Page

_QUALITY = 97  # for a picture that was no JPEG
_FULL_COLOUR = 90  # the quality from which colour keeps its resolution
# A sharper picture takes more bytes. It is coded more coarsely to keep within so much of the
# input's size, but its mean step for luma stays under that of quality 80.
_GROWTH, _COARSEST_STEP = 1.5, 23
_SEGMENT = 65000  # the most that one segment holds, with room for its own header
_PHOTOSHOP = b"Photoshop 3.0\0"
_UNDERSTOOD = re.compile(
    rb"JFIF|JFXX|Exif\0|http://ns.adobe.com/xap/|ICC_PROFILE|MPF\0|Photoshop 3|Adobe|Ducky"
)
_ATTACHMENTS = {
    "an HDR gain map": rb"hdrgm:Version|GainMap",
    "a video": rb"MotionPhoto|MicroVideo",
    "a depth map": rb"GDepth:",
}


def _unread(image: Any) -> list[str]:
    """What the file holds that no output carries."""
    packet = image.info.get("xmp") or b""
    found = [name for name, pattern in _ATTACHMENTS.items() if re.search(pattern, packet)]
    segments = dict.fromkeys(name for name, body in image.applist if not _UNDERSTOOD.match(body))
    return found + [f"a maker's {name} segment" for name in segments if name != "COM"]


def recognises(path: Path) -> bool:
    """Whether it is an MPO, by its name, since an ordinary JPEG may hold further pictures too."""
    return path.suffix.lower() == ".mpo"


def read(path: Path, page: Page) -> Observation:
    image: Any
    with Image.open(path, formats=["JPEG"]) as image:
        entries = getattr(image, "mpinfo", {}).get(0xB002, [{"Attribute": {"MPType": ""}}])
        kinds = [entry["Attribute"]["MPType"] for entry in entries]
        index, notes = pages.choose(page, [""] * len(kinds))
        if all("Thumbnail" in kind for kind in kinds[1:]):
            notes = ()
        unread = _unread(image)
        bodies = [body for _, body in image.applist if body.startswith(_PHOTOSHOP)]
        resources = b"".join(body.removeprefix(_PHOTOSHOP) for body in bodies)
        if recognises(path):
            # Only the last picture shows that the file was cut short.
            image.seek(len(kinds) - 1)
            pillow.decode(image, path, animated=False)
        image.seek(index)
        observation = pillow.decode(image, path, animated=False).noting(*notes)
        density = path.stat().st_size / math.prod(image.size)
        coding = image.quantization, JpegImagePlugin.get_sampling(image), density
    if unread:
        observation = observation.noting(f"the output leaves out {', '.join(unread)}")
    return exif.upright(observation.with_metadata(photoshop=resources, storage={"jpeg": coding}))


def _codings(storage: dict[str, Any]) -> Iterator[tuple[dict[str, Any], float]]:
    """Pillow's options to try in turn, each with the most bytes a pixel that will do."""
    if "quality" in storage or "jpeg" not in storage:
        quality = storage.get("quality", _QUALITY)
        yield {"quality": quality, "subsampling": 0 if quality >= _FULL_COLOUR else 2}, math.inf
        return
    tables, subsampling, density = storage["jpeg"]
    for factor in (1, 1.5, 2.2, 3.3):
        if factor == 1 or factor * sum(tables[0]) / 64 <= _COARSEST_STEP:
            scaled = [[round(factor * step) for step in table] for table in tables.values()]
            yield {"qtables": scaled, "subsampling": subsampling}, _GROWTH * density


def _photoshop_segments(resources: bytes) -> bytes:
    starts = range(0, len(resources), _SEGMENT)
    bodies = (_PHOTOSHOP + resources[at : at + _SEGMENT] for at in starts)
    return b"".join(b"\xff\xed" + (len(body) + 2).to_bytes(2) + body for body in bodies)


def write(file: BinaryIO, observation: Observation) -> list[str]:
    metadata = observation.metadata
    comment = (metadata.comment or "").encode(errors="replace")
    segments = {"exif": metadata.exif, "xmp": metadata.xmp, "comment": comment}
    fitting = {name: body for name, body in segments.items() if body and len(body) < _SEGMENT}
    options = {"dpi": metadata.dpi, "extra": _photoshop_segments(metadata.photoshop or b"")}
    for coding, density in _codings(metadata.storage):
        stream = io.BytesIO()
        pillow.encode(stream, observation, ".jpg", **options, **coding, **fitting)
        if stream.tell() <= density * math.prod(observation.pixels.shape[:2]):
            break
    file.write(stream.getbuffer())
    return metadata.labels_except("icc", "chromaticities", "dpi", "photoshop", *fitting)
