"""The one setting that merging adds."""

from dataclasses import dataclass, field
from typing import Any

from deblur import schema
from deblur.settings import Settings


def _count_or_percentage(value: Any) -> int | str:
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            return f"{schema.number(0, 100, above=True)(value.strip()[:-1]):g}%"
        return schema.whole(2)(value)
    except ValueError:
        raise ValueError("a count of 2 or more, or a percentage such as 10%") from None


@dataclass(frozen=True)
class MergeSettings(Settings):
    """What `deblur.merge` takes."""

    keep: int | str = field(
        default="auto",
        metadata={
            "parser": schema.words_or(_count_or_percentage, "auto"),
            "metavar": "auto|N|N%",
            "help": "How many of the sharpest frames to merge. auto is all of a star field, and "
            "otherwise a quarter, but at least 32.",
        },
    )
