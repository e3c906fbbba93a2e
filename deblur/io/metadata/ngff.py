"""OME-Zarr's metadata (OME-NGFF 0.1 to 0.5)."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics
from deblur.io.metadata import lengths

KEYS = "ome", "multiscales", "omero", "deblur"
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def pyramid(attributes: dict[str, Any]) -> dict[str, Any] | None:
    """The first entry of a group's `multiscales`, if it is an image."""
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def _axes(image: dict[str, Any]) -> list[dict[str, Any]]:
    """Before 0.4 they were bare names, and before 0.3 always these five."""
    if "coordinateSystems" in image:
        raise DeblurError("it is OME-Zarr 0.6 or later; name the array of its finest level")
    return [
        {"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx")
    ]


def _letters(axes: list[dict[str, Any]]) -> str:
    """Our letters for the axes, from their names or else their types."""
    names = "".join(str(axis["name"]) for axis in axes).upper()
    if len(names) == len(axes) and set(names) <= set(_TYPES):
        return names
    spatial = iter("ZYX"[-sum(axis.get("type") == "space" for axis in axes) :])
    kinds = (axis.get("type") for axis in axes)
    return "".join(
        next(spatial) if kind == "space" else "T" if kind == "time" else "C" for kind in kinds
    )


def _placement(image: dict[str, Any]) -> tuple[list[float], list[float]]:
    """The scale and translation of the finest level, followed by those of the whole pyramid."""
    scale = np.ones(len(_axes(image)))
    shift = np.zeros_like(scale)
    for owner in (image["datasets"][0], image):
        for step in owner.get("coordinateTransformations", []):
            scale *= step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    return scale.tolist(), shift.tolist()


def described(observation: Observation, attributes: dict[str, Any]) -> Observation:
    """With the axes, voxel and channels of an image group's attributes."""
    image = pyramid(attributes) or {}
    axes = _axes(image)
    letters = _letters(axes)
    omero = attributes.get("ome", attributes).get("omero") or {}
    own = attributes.get("deblur", {})
    names = {each.name for each in fields(Optics)}
    optics = [
        Optics(**{key: each[key] for key in names & set(each)}) for each in own.get("optics", [])
    ]
    optics = optics or [Optics(name=each.get("label")) for each in omero.get("channels", [])]
    scale, shift = _placement(image)
    kept: dict[str, Any] = {
        "axes": dict(zip(letters, zip(axes, scale, shift, strict=True), strict=True)),
        "name": image.get("name"),
        "omero": omero,
    }
    others = {key: value for key, value in attributes.items() if key not in KEYS}
    observation = replace(
        observation,
        stated_axes=letters,
        metadata=replace(
            observation.metadata, ngff=kept, attributes=others, instrument=own.get("instrument")
        ),
        optics=tuple(optics),
        deconvolved="deconvolved" in str(own.get("history")).lower(),
        sources={**observation.sources, "optics": "OME-Zarr's attributes"},
    )
    if len(optics) != observation.sizes.get("C", 1):
        observation = replace(observation, optics=())
    if "coordinateTransformations" not in image["datasets"][0]:
        return observation
    sides = {letter: (side, axis.get("unit")) for letter, (axis, side, _) in kept["axes"].items()}
    return lengths.with_voxel(observation, sides, "OME-Zarr's scale")


def _omero(observation: Observation, count: int) -> dict[str, Any]:
    """The channels' names, colours and display ranges: the input's if they still fit."""
    kept = observation.metadata.ngff or {}
    omero = kept.get("omero") or {}
    dtype = observation.pixels.dtype
    low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    window = {"min": low, "max": high, "start": low, "end": observation.white_level or high}
    if len(omero.get("channels", [])) == count:
        stale = {"window": window} if kept.get("rescaled") else {}
        return omero | {"channels": [each | stale for each in omero["channels"]]}
    names = [each.name for each in observation.optics]
    if "C" not in observation.axes and count in (3, 4):
        names = [*_COLOURS]
        del names[count:]
    names = names if len(names) == count else [None] * count
    channels = [
        {
            "label": name or f"channel {at}",
            "color": _COLOURS.get(name or "", "FFFFFF"),
            "window": window,
        }
        for at, name in enumerate(names)
    ]
    return {"channels": channels}


def attributes(observation: Observation, letters: str, version: str) -> dict[str, Any]:
    """Those of an image group whose one level, "0", has the axes `letters`."""
    kept = observation.metadata.ngff or {}
    sides = lengths.sides_of(observation)
    axes, scale, shift = [], [], []
    for letter in letters:
        axis: dict[str, Any] = {"name": letter.lower(), "type": _TYPES[letter]}
        side = 1.0
        start = 0.0
        if letter in kept.get("axes", {}):
            stated, side, start = kept["axes"][letter]
            axis |= stated
        elif letter in sides:
            axis["unit"] = "micrometer"
            side = sides[letter]
        elif letter == "T" and observation.interval:
            axis["unit"] = "second"
            side = observation.interval
        axes.append(axis)
        scale.append(side)
        shift.append(start + side * observation.corner.get(letter, 0))
    steps = [{"type": "scale", "scale": scale}]
    steps += [{"type": "translation", "translation": shift}] * any(shift)
    image: dict[str, Any] = {
        "name": kept.get("name") or "image",
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    sizes = observation.sizes
    omero = _omero(observation, max(sizes.get(letter, 1) for letter in "CSA"))
    own = {
        "optics": [asdict(each) for each in observation.optics],
        "history": list(observation.history),
        "instrument": observation.metadata.instrument,
    }
    others = {**(observation.metadata.attributes or {}), "deblur": own}
    if version == "0.5":
        return others | {"ome": {"version": version, "multiscales": [image], "omero": omero}}
    return others | {"multiscales": [image | {"version": version}], "omero": omero}
