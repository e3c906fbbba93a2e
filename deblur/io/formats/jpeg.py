"""JPEG, and MPO: a JPEG with further pictures (CIPA DC-007), as stereo cameras write."""

import re
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image, JpegImagePlugin

from deblur.image.observation import Observation
from deblur.io import pages, pillow
from deblur.io.metadata import exif
from deblur.io.pages import Page

_QUALITY = 97  # for a picture that was no JPEG
_FULL_COLOUR = 90  # the quality from which colour keeps its resolution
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
    segments = (name for name, body in image.applist if not _UNDERSTOOD.match(body))
    return found + [
        f"a maker's {name} segment" for name in dict.fromkeys(segments) if name != "COM"
    ]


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
        parts = [
            body[len(_PHOTOSHOP) :] for _, body in image.applist if body.startswith(_PHOTOSHOP)
        ]
        if recognises(path):
            # Only the last picture shows that the file was cut short.
            image.seek(len(kinds) - 1)
            pillow.decode(image, path, animated=False)
        image.seek(index)
        observation = pillow.decode(image, path, animated=False).noting(*notes)
        coding = {"qtables": image.quantization, "subsampling": JpegImagePlugin.get_sampling(image)}
    if unread:
        observation = observation.noting(f"the output leaves out {', '.join(unread)}")
    stored = observation.with_metadata(photoshop=b"".join(parts), storage={"jpeg": coding})
    return exif.upright(stored)


def _coding(storage: dict[str, Any]) -> dict[str, Any]:
    """Pillow's options for the stated quality, or else for the input's own tables."""
    if "jpeg" in storage and "quality" not in storage:
        return storage["jpeg"]
    quality = storage.get("quality", _QUALITY)
    return {"quality": quality, "subsampling": "4:4:4" if quality >= _FULL_COLOUR else "4:2:0"}


def _photoshop_segments(resources: bytes) -> bytes:
    bodies = (
        _PHOTOSHOP + resources[at : at + _SEGMENT] for at in range(0, len(resources), _SEGMENT)
    )
    return b"".join(b"\xff\xed" + (len(body) + 2).to_bytes(2) + body for body in bodies)


def write(file: BinaryIO, observation: Observation) -> list[str]:
    metadata = observation.metadata
    comment = (metadata.comment or "").encode(errors="replace")
    segments = {"exif": metadata.exif, "xmp": metadata.xmp, "comment": comment}
    fitting = {name: body for name, body in segments.items() if body and len(body) < _SEGMENT}
    pillow.encode(
        file,
        observation,
        ".jpg",
        dpi=metadata.dpi,
        extra=_photoshop_segments(metadata.photoshop or b""),
        **_coding(metadata.storage),
        **fitting,
    )
    return metadata.labels_except("icc", "chromaticities", "dpi", "photoshop", *fitting)
