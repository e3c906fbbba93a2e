"""OME-Zarr's metadata (OME-NGFF 0.1 to 0.5)."""

import re
from dataclasses import asdict, fields, replace
from itertools import islice
from typing import Any

import numpy as np

from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, number
from deblur.io import disk
from deblur.io.metadata import acquisition, quantities

_KEYS = "ome", "multiscales", "omero", "deblur"
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def pyramid(attributes: dict[str, Any]) -> dict[str, Any] | None:
    """The first entry of a group's `multiscales`, if it is an image."""
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def _axes(image: dict[str, Any]) -> list[dict[str, Any]]:
    """Before 0.4 they were bare names, and before 0.3 always these five."""
    if "coordinateSystems" in image:
        raise DeblurError("it is OME-Zarr 0.6 or later; name the array of its finest level")
    stated = image.get("axes", "tczyx")
    return [{"name": axis} if isinstance(axis, str) else axis for axis in stated]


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
    """With the axes, voxel, interval and channels of an image group's attributes."""
    image = pyramid(attributes) or {}
    axes = _axes(image)
    letters = _letters(axes)
    omero = attributes.get("ome", attributes).get("omero") or {}
    own = attributes.get("deblur", {})
    names = {each.name for each in fields(Optics)}
    optics = [
        Optics(**{key: each[key] for key in names & set(each)}) for each in own.get("optics", [])
    ]
    shown = omero.get("channels", [])
    optics = optics or [Optics(name=each.get("label")) for each in shown]
    colours = [re.fullmatch("#?([0-9A-F]{6})", str(each.get("color")).upper()) for each in shown]
    scale, shift = _placement(image)
    kept: dict[str, Any] = {
        "axes": dict(zip(letters, zip(axes, scale, shift, strict=True), strict=True)),
        "name": image.get("name"),
        "omero": omero,
    }
    others = {key: value for key, value in attributes.items() if key not in _KEYS}
    carried = {"ngff": kept, "attributes": others, "instrument": own.get("instrument")}
    clock, step, _ = kept["axes"].get("T", ({}, None, None))
    observation = acquisition.described(
        replace(observation.with_metadata(**carried), stated_axes=letters),
        "OME-Zarr's attributes",
        optics=optics,
        colours=[found and found[1] for found in colours],
        interval=quantities.seconds(number(step), clock.get("unit")),
        times=own.get("times", ()),
        deconvolved=bool(own.get("deconvolved"))
        or acquisition.titled_deconvolved(str(own.get("history")), str(image.get("name"))),
    )
    if "coordinateTransformations" not in image["datasets"][0]:
        return observation
    sides = {letter: (side, axis.get("unit")) for letter, (axis, side, _) in kept["axes"].items()}
    return quantities.with_voxel(observation, sides, "OME-Zarr's scale")


def _windows(observation: Observation, count: int) -> list[dict[str, float]]:
    """Each channel's display range. Floats have no full scale, so their values give it."""
    pixels = observation.pixels
    if pixels.dtype.kind in "iu":
        low, high = np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max
        end = observation.white_level or high
        return [{"min": low, "max": high, "start": low, "end": end}] * count
    axis = max(map(observation.axes.find, "CSA"))
    others = tuple(at for at in range(len(pixels.shape)) if at != axis)
    lows, highs = np.zeros((2, count))
    for box, block in disk.blocks(pixels):
        part = box[axis] if axis >= 0 else slice(None)
        finite = np.isfinite(block)
        lows[part] = np.minimum(lows[part], block.min(others, initial=0, where=finite))
        highs[part] = np.maximum(highs[part], block.max(others, initial=0, where=finite))
    return [
        {"min": low, "max": high, "start": low, "end": high}
        for low, high in zip(lows.tolist(), highs.tolist(), strict=True)
    ]


def _omero(observation: Observation, count: int) -> dict[str, Any]:
    """The channels' names, colours and display ranges: the input's if they still fit."""
    kept = observation.metadata.ngff or {}
    omero = kept.get("omero") or {}
    shown = omero.get("channels", [])
    if len(shown) == count and not kept.get("rescaled"):
        return omero
    if len(shown) != count:
        names = [each.name for each in observation.optics]
        colours = observation.channel_colours
        if "C" not in observation.axes and count in (3, 4):
            names = [*islice(_COLOURS, count)]
            colours = tuple(_COLOURS.values())[:count]
        shown = [
            {
                "label": (len(names) == count and names[at]) or f"channel {at}",
                "color": (len(colours) == count and colours[at]) or "FFFFFF",
            }
            for at in range(count)
        ]
    windows = zip(shown, _windows(observation, count), strict=True)
    return omero | {"channels": [each | {"window": window} for each, window in windows]}


def attributes(observation: Observation, letters: str, version: str) -> dict[str, Any]:
    """Those of an image group whose one level, "0", has the axes `letters`."""
    kept = observation.metadata.ngff or {}
    sides = quantities.sides_of(observation)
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
        "times": list(observation.times),
        "deconvolved": observation.deconvolved,
        "history": list(observation.history),
        "instrument": observation.metadata.instrument,
    }
    others = {**(observation.metadata.attributes or {}), "deblur": own}
    if version == "0.5":
        return others | {"ome": {"version": version, "multiscales": [image], "omero": omero}}
    return others | {"multiscales": [image | {"version": version}], "omero": omero}
