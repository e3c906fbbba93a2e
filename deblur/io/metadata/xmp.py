"""XMP: remove what announces parts of the input that no output has."""

import re

# Gain maps, depth maps and motion photos, their directory, thumbnails, and further XMP segments.
_NAMES = rb"(?:hdrgm|HDRGainMap|apdi|GContainer|Container|GDepth|GImage|xmpNote):\w+"
_NAMES += rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*|(?:xmp|xap):Thumbnails"
_STALE = re.compile(
    rb"<(%s)\b(?:[^<>]*/>|.*?</\1>)|\s(?:%s)\s*=\s*(?:\"[^\"]*\"|'[^']*')" % (_NAMES, _NAMES),
    re.DOTALL,
)


def without_attachments(packet: bytes | None) -> bytes | None:
    return packet and _STALE.sub(b"", packet)
