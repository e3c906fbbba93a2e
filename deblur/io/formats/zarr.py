"""Zarr arrays, and the finest level of an OME-Zarr image."""

import re
from pathlib import Path
from typing import Any

from deblur.errors import DeblurError, SettingsError, import_extra
from deblur.image.observation import Metadata, Observation, check_size
from deblur.io import disk

_CHUNK = 1024
_METADATA = "zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata"
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*")


def _foreign_entries(folder: Path) -> list[str]:
    """What a store holds besides one image: an array's chunks, or the levels of one pyramid."""
    node = import_extra("zarr", "zarr").open(folder, mode="r")
    if hasattr(node, "shape"):
        files = (
            path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
        )
        return [name for name in files if name not in _METADATA and not _CHUNK_KEY.fullmatch(name)]
    attributes = dict(node.attrs)
    pyramids = attributes.get("ome", attributes).get("multiscales") or [{"datasets": []}]
    levels = {level["path"] for level in pyramids[0]["datasets"]}
    foreign = []
    for entry in folder.iterdir():
        if entry.name in levels:
            foreign += [f"{entry.name}/{name}" for name in _foreign_entries(entry)]
        elif entry.name not in _METADATA:
            foreign.append(entry.name)
    return foreign


def check_replaceable(path: Path) -> None:
    """Refuse a store that holds more than one image, since replacing it deletes everything."""
    try:
        foreign = sorted(_foreign_entries(path))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        foreign = ["metadata that cannot be read"]
    if foreign:
        raise SettingsError(
            f"will not replace {path}, which also holds {', '.join(foreign[:3])}; "
            "choose another name, or remove it first"
        )


def _axes(names: Any, count: int) -> str | None:
    letters = "".join(map(str, names or ())).upper()
    return letters if len(letters) == count and set(letters) <= set("TCZYXSA") else None


def read(path: Path, page: int | None = None) -> Observation:
    zarr = import_extra("zarr", "zarr")
    node = array = zarr.open(path, mode="r")
    names: Any
    attributes = dict(node.attrs)
    voxel = None
    if isinstance(node, zarr.Group):
        scales = attributes.get("ome", attributes).get("multiscales")
        if not scales:
            raise DeblurError("it is a Zarr group; name one of the arrays inside it")
        finest = scales[0]["datasets"][0]
        names = [axis["name"] for axis in scales[0]["axes"]]
        array = node[finest["path"]]
        attributes = {"source": attributes}
        if names[-3:] == ["z", "y", "x"]:
            voxel = tuple(finest["coordinateTransformations"][0]["scale"][-3:])
    else:
        names = getattr(array.metadata, "dimension_names", attributes.get("_ARRAY_DIMENSIONS"))
    check_size(array.shape, loaded=False)
    pixels = array if disk.is_large(array.shape, array.dtype) else array[...]
    return Observation(pixels, _axes(names, array.ndim), Metadata(attributes=attributes), voxel)


def write(folder: Path, observation: Observation) -> set[str]:
    pixels = observation.pixels
    axes = observation.axes
    sides = {"Y": _CHUNK // 4, "X": _CHUNK, "S": 4, "A": 4}
    array = import_extra("zarr", "zarr").create_array(
        folder,
        shape=pixels.shape,
        dtype=pixels.dtype,
        chunks=[min(sides.get(letter, 1), n) for letter, n in zip(axes, pixels.shape, strict=True)],
        dimension_names=list(axes.lower()),
        attributes=observation.metadata.attributes,
    )
    for box, block in disk.blocks(pixels):
        array[box] = block
    return {"attributes"}
