"""Zarr arrays, and the finest level of an OME-Zarr image."""

import asyncio
import base64
import re
import struct
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync

from deblur.errors import DeblurError
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size
from deblur.io import disk, pages, strict_json
from deblur.io.metadata import attributes, ngff
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

_CHUNKS = {"Y": 256, "X": 1024, "S": 4, "A": 4}
_METADATA = "zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata"
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*")
_WAITING = threading.Lock()  # two that wait for all other tasks would wait for each other
_DIMENSIONS = "_ARRAY_DIMENSIONS"  # where xarray keeps their names in Zarr 2


def _foreign_entries(folder: Path) -> list[str]:
    """What a store holds besides one image: an array's chunks, or the levels of one pyramid."""
    node = zarr.open(folder, mode="r")
    if isinstance(node, zarr.Array):
        if node.ndim < 2 or node.dtype.kind not in "buif":
            return ["an array that is no image"]
        paths = filter(Path.is_file, folder.rglob("*"))
        files = (path.relative_to(folder).as_posix() for path in paths)
        return [name for name in files if name not in _METADATA and not _CHUNK_KEY.fullmatch(name)]
    image = ngff.pyramid(dict(node.attrs)) or {"datasets": []}
    levels = {level["path"] for level in image["datasets"]}
    foreign = []
    for entry in folder.iterdir():
        if entry.name in levels:
            foreign += [f"{entry.name}/{name}" for name in _foreign_entries(entry)]
        elif entry.name not in _METADATA:
            foreign.append(entry.name)
    return foreign or ["a group's attributes"] * bool(node.attrs and not levels)


def foreign_contents(path: Path, like: Observation) -> list[str]:
    return sorted(_foreign_entries(path))


def _of_array(array: Any, path: Path) -> Observation:
    """A plain array, which stays in its store if it is large."""
    stated = dict(array.attrs)
    names = getattr(array.metadata, "dimension_names", None) or stated.pop(_DIMENSIONS, None)
    check_claim(array.shape, path, loaded=False)
    check_size(array.chunks)
    pixels = array if disk.is_large(array.shape, array.dtype) else array[...]
    storage = {"dimension_names": names, "zarr_format": array.metadata.zarr_format}
    metadata = Metadata(attributes=stated, storage=storage)
    observation = Observation(pixels, attributes.axes_named(names, array.ndim), metadata)
    return attributes.described(observation, array.fill_value)


def _images(group: Any) -> list[str]:
    """The paths of the images under a group: OME-Zarr pyramids, and arrays of two or more axes."""
    found = []
    for name, node in sorted(group.members(), key=lambda member: (len(member[0]), member[0])):
        if isinstance(node, zarr.Array):
            found += [name] * (node.ndim > 1)
        elif ngff.pyramid(dict(node.attrs)):
            found.append(name)
        else:
            found += [f"{name}/{path}" for path in _images(node)]
    return found


def read(path: Path, page: Page) -> Observation:
    node: Any = zarr.open(path, mode="r")
    is_image = isinstance(node, zarr.Array) or ngff.pyramid(dict(node.attrs))
    names = [""] if is_image else _images(node)
    if not names:
        raise DeblurError("it is a Zarr group that holds no image")
    index, notes = pages.choose(page, names)
    node = node if is_image else node[names[index]]
    if isinstance(node, zarr.Array):
        return _of_array(node, path).noting(*notes)
    stated = dict(node.attrs)
    levels = [level["path"] for level in (ngff.pyramid(stated) or {})["datasets"]]
    observation = ngff.described(_of_array(node[levels[0]], path), stated).noting(*notes)
    if len(levels) > 1:
        observation = observation.noting("the output has only the finest level of its pyramid")
    if others := sorted(set(node) - set(levels)):
        observation = observation.noting(f"the output leaves out its {', '.join(others):.80}")
    return observation


def _write_pixels(folder: Path, observation: Observation, axes: str, **options: Any) -> None:
    """An array of the image, with its axes in the order `axes`."""
    sizes = observation.sizes
    array = zarr.create_array(
        folder,
        shape=[sizes[letter] for letter in axes],
        dtype=observation.pixels.dtype,
        chunks=tuple(min(_CHUNKS.get(letter, 1), sizes[letter]) for letter in axes),
        fill_value=observation.nodata or 0,
        **options,
    )
    order = [observation.axes.index(letter) for letter in axes]
    for box, block in disk.blocks(observation.pixels):
        array[tuple(box[at] for at in order)] = block.transpose(order)


def _write_ome(folder: Path, observation: Observation) -> list[str]:
    """As version 0.4, which most programs read, unless the input was Zarr 3."""
    axes = observation.axes
    if "C" in axes and set("SA") & set(axes):
        raise DeblurError("OME-Zarr cannot hold both channels and colours; write a .ome.tif")
    as_channels = replace(observation, stated_axes=re.sub("[SA]", "C", axes))
    is_recent = observation.metadata.storage.get("zarr_format") == 3
    wanted = "".join(letter for letter in "TCZYX" if letter in as_channels.axes)
    stated = strict_json.plain(ngff.attributes(observation, wanted, "0.5" if is_recent else "0.4"))
    zarr.create_group(folder, zarr_format=3 if is_recent else 2, attributes=stated)
    options: dict[str, Any] = {"dimension_names": list(wanted.lower())}
    if not is_recent:
        options = {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    _write_pixels(folder / "0", as_channels, wanted, **options)
    return observation.metadata.labels_except("ngff", "attributes", "instrument")


def _write_array(folder: Path, observation: Observation) -> list[str]:
    metadata = observation.metadata
    names = attributes.names_for(observation)
    stated = attributes.updated(observation)
    options: dict[str, Any] = {"dimension_names": names}
    if metadata.storage.get("zarr_format") == 2:
        options = {"zarr_format": 2}
        stated[_DIMENSIONS] = names
    elif isinstance(stated.get("_FillValue"), np.floating):
        # xarray reads a float's in Zarr 3 only as base64.
        stated["_FillValue"] = base64.b64encode(struct.pack("<d", stated["_FillValue"]))
    options["attributes"] = strict_json.plain(stated)
    _write_pixels(folder, observation, observation.axes, **options)
    return metadata.labels_except("attributes")


async def _other_tasks() -> None:
    while others := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(others)


def write(folder: Path, observation: Observation) -> list[str]:
    metadata = observation.metadata
    try:
        is_ome = metadata.storage.get("ome") or metadata.ngff
        return (_write_ome if is_ome else _write_array)(folder, observation)
    except BaseException:
        # Zarr's own threads go on writing, and would make the folder again once it is removed.
        with _WAITING:
            sync(_other_tasks())
        raise
