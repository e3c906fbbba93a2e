"""What the readers of microscopes' own formats have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from deblur.image.colour import LINEAR
from deblur.image.layout import Pixels
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation
from deblur.image.optics import Optics
from deblur.io.metadata import lengths

_SECTION = "it is an XZ section, so its rows are depth, and a kernel must be one along Z and X"


def squeezed(sizes: Mapping[str, int]) -> dict[str, int]:
    """Without the axes of length 1, except for rows and columns."""
    return {letter: size for letter, size in sizes.items() if size > 1 or letter in "YX"}


def observation(
    pixels: Pixels,
    axes: str,
    sides: Mapping[str, float | None],
    optics: Sequence[Optics],
    text: str,
    source: str,
) -> Observation:
    """An image in linear light, with `sides` in micrometres by their axes' letters.

    `text` is the instrument's own record, and `source` says where in the file all this was found.
    """
    is_section = "Y" not in axes and "Z" in axes
    if is_section:
        axes = axes.replace("Z", "Y")
        sides = {"Y": sides.get("Z"), "X": sides.get("X")}
    found = Observation(
        pixels,
        axes,
        Metadata(instrument=text),
        tone_curve=LINEAR,
        rows_are_depth=is_section,
        sources={"optics": source, "tone_curve": "the kind of instrument"},
        notes=(_SECTION,) * is_section,
    ).with_axes(None)
    if len(optics) == found.sizes.get("C", 1):
        found = replace(found, optics=tuple(optics))
    return lengths.with_voxel(found, {at: (side, "um") for at, side in sides.items()}, source)
