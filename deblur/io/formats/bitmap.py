"""BMP and GIF, which are only read."""

from pathlib import Path

from PIL import Image

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.io import pillow

_IMAGE, _EXTENSION, _TRAILER = b",!;"


def _is_whole_gif(data: bytes) -> bool:
    """Whether its blocks lead to the trailer. Pillow takes the file's end for the last frame's."""

    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags & 0x80 else 0

    at = 13 + palette(data[10])
    while at < len(data) and data[at] != _TRAILER:
        if data[at] not in (_IMAGE, _EXTENSION):
            at += 1
            continue
        at += 11 + palette(sum(data[at + 9 : at + 10])) if data[at] == _IMAGE else 2
        while at < len(data) and data[at]:
            at += 1 + data[at]
        at += 1
    return at < len(data)


def read(path: Path) -> Observation:
    with Image.open(path, formats=["BMP", "GIF"]) as image:
        if image.format == "GIF" and not _is_whole_gif(path.read_bytes()):
            raise DeblurError("the GIF ends too early; it is truncated or corrupt")
        return pillow.decode(image, path)
