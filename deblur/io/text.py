"""Decode a text file however it was saved."""

import codecs
import re

from deblur.errors import DeblurError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {0xFEFF: "", 0x200B: "", 0xA0: " ", 0x202F: " ", 0x3000: " ", 0x2212: "-"}


def _encoding(data: bytes) -> str:
    """By the byte order mark, or by the zero bytes that ASCII has in UTF-16."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    if not marked and max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked or "utf-8"


def decode(data: bytes) -> str:
    """With plain newlines and spaces. In a legacy code page, only the ASCII is reliable."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\0\x1a")).translate(_LOOKALIKES)
    if re.search("[\0-\x08]", text):
        raise DeblurError("it is neither text nor in a known format; it may be corrupt")
    return text
