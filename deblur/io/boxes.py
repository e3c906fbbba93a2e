"""The boxes of ISO base media files (ISO/IEC 14496-12), which hold AVIF, HEIC and JPEG XL."""

import re
from collections.abc import Iterator

from deblur.errors import DeblurError


def split(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The name and body of each box in a run of them. Some phones append what is no box."""
    at = 0
    while re.fullmatch(rb"[ -~]{4}", data[at + 4 : at + 8]):
        size = int.from_bytes(data[at : at + 4])
        start = at + 8
        if size == 1:
            size = int.from_bytes(data[start : start + 8])
            start += 8
        end = at + size if size else len(data)
        if not start <= end <= len(data):
            raise DeblurError("it ends before one of its boxes does; it is truncated or corrupt")
        yield data[at + 4 : at + 8], data[start:end]
        at = end


def of_meta(data: bytes) -> dict[bytes, bytes]:
    """The boxes within a file's `meta` box, by name."""
    return dict(split(dict(split(data)).get(b"meta", b"")[4:]))


def box(name: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return (len(body) + 8).to_bytes(4) + name + body
