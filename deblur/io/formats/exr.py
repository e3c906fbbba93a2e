"""OpenEXR: one grey or colour layer, in linear light. Its part's other channels pass through."""

import copyreg
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from deblur.errors import DeblurError
from deblur.image.colour import LINEAR
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, interleaved_axes
from deblur.io import formats, pages
from deblur.io.metadata import profiles
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

# These describe how the old pixels were stored, or show them.
_STORAGE = "channels", "compression", "type", "tiles", "lineOrder", "chunkCount", "preview"
_COMPONENTS = {"red": "R", "green": "G", "blue": "B", "alpha": "A"}
_FINISHED = "", "combined", "beauty", "rgba", "rgb", "image"  # what renderers call the picture
_TIME_CODE = "hours minutes seconds frame dropFrame colorFrame fieldPhase userData"


def _time_code_state(code: Any) -> Any:
    return OpenEXR.TimeCode, (), (None, {name: getattr(code, name) for name in _TIME_CODE.split()})


# The attributes have to be pickled, since a child process reads them.
copyreg.pickle(OpenEXR.TimeCode, _time_code_state)


def _can_pickle(value: Any) -> bool:
    try:
        return bool(pickle.dumps(value))
    except TypeError:
        return False


def _layers(names: list[str]) -> dict[str, list[str]]:
    """The channels of each layer that is a picture: R, G and B, or Y, and then any alpha."""
    if "RY" in names:
        raise DeblurError("it stores luminance and chroma; convert it to RGB, as with oiiotool")
    layers: dict[str, dict[str, str]] = {}
    for name in names:
        layer, _, component = name.rpartition(".")
        layers.setdefault(layer, {})[_COMPONENTS.get(component.lower(), component.upper())] = name
    found = {}
    for layer, own in layers.items():
        # Beside X, a Y is part of a vector.
        wanted = "RGB" if own.keys() >= set("RGB") else "Y" if "Y" in own and "X" not in own else ""
        if wanted:
            found[layer] = [own[each] for each in wanted + "A" if each in own]
    return found or ({"": names} if len(names) == 1 else {})


@dataclass(frozen=True)
class _Picture:
    """One layer of one part."""

    part: int
    layer: str
    channels: list[str]

    @property
    def rank(self) -> tuple[bool, bool]:
        """Lowest for the finished picture, as against a render's passes."""
        return not self.channels, self.layer.rpartition(".")[2].lower() not in _FINISHED


def _choose(headers: list[Any], page: Page) -> tuple[_Picture, tuple[str, ...]]:
    """Pages are each part's main layer, and after those the other layers."""
    mains, others = [], []
    for at, header in enumerate(headers):
        layers = _layers([channel.name for channel in header["channels"]]) or {"": []}
        own = (_Picture(at, *each) for each in layers.items())
        first, *rest = sorted(own, key=lambda each: (each.rank, bool(each.layer)))
        mains.append(first)
        others += rest
    names = [headers[each.part].get("name", each.layer) for each in mains]
    names += [each.layer for each in others]
    main = min(range(len(mains)), key=lambda at: mains[at].rank)
    index, notes = pages.choose(page, names, main)
    return [*mains, *others][index], notes


def read(path: Path, page: Page) -> Observation:
    headers = [part.header for part in OpenEXR.File(str(path), header_only=True).parts]
    for header in headers:
        first, last = header["dataWindow"]
        sides = (last.astype(np.int64) - first + 1).tolist()
        check_claim((len(header["channels"]), *sides), path)
    picture, notes = _choose(headers, page)
    names = picture.channels
    if "deep" in str(headers[picture.part].get("type")):
        raise DeblurError("it holds deep samples; flatten it, as with oiiotool")
    if not names:
        listed = [channel.name for channel in headers[picture.part]["channels"]]
        raise DeblurError(f"none of its channels {listed!r:.80} are R, G and B, or a luminance Y")
    file = OpenEXR.File(str(path), separate_channels=True)
    part = file.parts[picture.part]
    planes = {name: channel.pixels for name, channel in part.channels.items()}
    chosen = [planes.pop(name) for name in names]
    pixels = np.dstack(chosen) if len(chosen) > 1 else chosen[0]
    attributes = {key: value for key, value in part.header.items() if key not in _STORAGE}
    if opaque := [key for key, value in attributes.items() if not _can_pickle(value)]:
        attributes = {key: value for key, value in attributes.items() if key not in opaque}
        notes += (f"the output leaves out its attributes {opaque!r:.80}",)
    if planes:
        notes += (f"its channels {list(planes)!r:.80} were not restored",)
    observation = Observation(
        pixels,
        interleaved_axes(pixels.shape),
        Metadata(exr=attributes, storage={"channel_names": names, "other_channels": planes}),
        premultiplied=len(names) in (2, 4),
        notes=notes,
    )
    chromaticities = tuple(attributes.get("chromaticities", profiles.BT709))
    return profiles.declared(observation, chromaticities, LINEAR, "the format")


def foreign_contents(path: Path, like: Observation) -> list[str]:
    """The parts after the first."""
    if not formats.EXR.is_signed(path):
        return []
    file = OpenEXR.File(str(path), header_only=True)
    return [f"the part {part.name()}" for part in file.parts[1:]]


def write(file: BinaryIO, observation: Observation) -> list[str]:
    metadata = observation.metadata
    lost = metadata.labels_except("exr", "chromaticities", "comment")
    planes = np.moveaxis(np.atleast_3d(observation.pixels[...]), -1, 0)
    names = metadata.storage.get("channel_names") or ("Y", "YA", "RGB", "RGBA")[len(planes) - 1]
    channels = dict(zip(names, planes, strict=True))
    height, width = planes.shape[1:]
    top, left = observation.origin[-2:]
    for name, plane in metadata.storage.get("other_channels", {}).items():
        if min(top, left) < 0:
            lost.append(f"the channel {name}, which ends at the frame")
        else:
            channels[name] = plane[top : top + height, left : left + width]
    header: dict[str, Any] = {**(metadata.exr or {}), "compression": OpenEXR.ZIP_COMPRESSION}
    if "dataWindow" in header:
        first = (header["dataWindow"][0] + (left, top)).astype(np.int32)
        header["dataWindow"] = first, np.add(first, (width - 1, height - 1), dtype=np.int32)
    if chromaticities := profiles.chromaticities_of(metadata):
        header["chromaticities"] = chromaticities
    if metadata.comment:
        header["comments"] = metadata.comment
    contiguous = {name: np.ascontiguousarray(plane) for name, plane in channels.items()}
    OpenEXR.File(header, contiguous).write(file)
    return lost
