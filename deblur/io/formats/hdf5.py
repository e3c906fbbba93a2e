"""HDF5: one dataset of two or more axes, with its attributes and those of the groups above it."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import h5py
import numpy as np

from deblur.errors import DeblurError, about, import_extra
from deblur.image.metadata import Metadata
from deblur.image.observation import Observation, check_size
from deblur.io import disk, pages, strict_json
from deblur.io.metadata import attributes
from deblur.io.pages import Page
from deblur.io.plausibility import check_claim

# These refer to other objects of the file, or are written anew.
_LINKS = "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS", "_Netcdf4Coordinates"


def _datasets(file: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    file.visititems(lambda name, node: found.update({name: node}))
    return {name: node for name, node in found.items() if isinstance(node, h5py.Dataset)}


def _is_image(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim > 1 and node.dtype.kind in "buif"


def foreign_contents(path: Path, like: Observation) -> list[str]:
    """All but one image and the groups that lead to it. Links count too."""
    if not h5py.is_hdf5(path):
        return []
    with h5py.File(path, "r") as file:
        names = list[str]()
        file.visit_links(names.append)
        stored = (name for name in names if isinstance(file.get(name, getlink=True), h5py.HardLink))
        image = next((name for name in stored if _is_image(file[name])), "")
        foreign = [name for name in names if not f"{image}/".startswith(f"{name}/")]
        foreign += ["attributes"] * bool(file.attrs and not image)
        return foreign + ["a user block"] * bool(file.userblock_size)


def _attributes(node: Any) -> dict[str, Any]:
    """Those that are numbers, text or bytes."""
    found = {}
    for key in set(node.attrs) - set(_LINKS):
        with suppress(OSError, TypeError):  # a type that NumPy lacks
            value = node.attrs[key]
            items = np.ravel(value)
            has_references = items.dtype.names and items.dtype.hasobject
            is_plain = all(isinstance(each, str | bytes | np.generic) for each in items[:1])
            if is_plain and not has_references:
                found[key] = value
    return dict(sorted(found.items()))


def _dimension_names(dataset: Any, stated: dict[str, Any]) -> list[str] | None:
    """From its dimensions' labels or scales, ilastik's `axistags`, or an attribute `axes`."""
    labels = [
        each.label or (each[0].name.rpartition("/")[2] if len(each) else "")
        for each in dataset.dims
    ]
    if all(labels):
        return labels
    # Other programs use these names too, for anything at all.
    with suppress(KeyError, TypeError, ValueError):
        return [str(axis["key"]) for axis in json.loads(stated["axistags"])["axes"]]
    axes = strict_json.plain(stated.get("axes"))
    is_text = isinstance(axes, str | list) and all(isinstance(each, str) for each in axes)
    return list(axes) if is_text and axes else None


def _require_filters(dataset: Any) -> None:
    """Load the plug-ins if its compression needs one, or name what is missing."""
    plan = dataset.id.get_create_plist()
    for code, *_ in map(plan.get_filter, range(plan.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with about(f"it is compressed with HDF5's filter {code}"):
                import_extra("hdf5plugin", "hdf5-filters")
                if not h5py.h5z.filter_avail(code):
                    raise DeblurError("no plug-in has it; remove it with: h5repack -f NONE IN OUT")


def read(path: Path, page: Page) -> Observation:
    page = page.strip("/") if isinstance(page, str) else page
    with h5py.File(path, "r") as file:
        datasets = _datasets(file)
        names = [name for name, each in datasets.items() if _is_image(each)]
        largest = max(range(len(names)), key=lambda at: datasets[names[at]].size, default=0)
        index, notes = pages.choose(page, names, largest)
        dataset = datasets.pop(names[index])
        if dataset.external or dataset.is_virtual:
            raise DeblurError("its pixels lie in other files; copy them into it with h5repack")
        _require_filters(dataset)
        check_claim(dataset.shape, path, loaded=False)
        check_size(dataset.chunks or ())
        dtype = dataset.dtype.newbyteorder("=")
        pixels = disk.allocate(dataset.shape, dtype)
        for box in disk.bands_of(pixels):
            pixels[box] = dataset[box]
        stated = _attributes(dataset)
        labels = _dimension_names(dataset, stated)
        above = map(str, PurePosixPath(dataset.name).parents)
        groups = {name: _attributes(file[name]) for name in above}
        storage = {"dataset": names[index], "dimension_names": labels, "groups": groups}
        axes = attributes.axes_named(labels, dataset.ndim)
        observation = Observation(pixels, axes, Metadata(attributes=stated, storage=storage))
        observation = attributes.described(observation.noting(*notes), dataset.fillvalue)
    if others := ", ".join(datasets):
        observation = observation.noting(f"the output leaves out its datasets {others!r:.80}")
    return replace(observation, deconvolved="deconvolved" in str(stated.get("history")).lower())


def write(file: BinaryIO, observation: Observation) -> list[str]:
    storage = observation.metadata.storage
    pixels, nodata = observation.pixels, observation.nodata
    stated = attributes.updated(observation)
    if observation.history:
        earlier = stated.get("history", "")
        earlier = earlier.decode(errors="replace") if isinstance(earlier, bytes) else str(earlier)
        stated["history"] = "\n".join([earlier, *observation.history]).strip()
    with h5py.File(file, "w") as output:
        for name, own in storage.get("groups", {}).items():
            output.require_group(name).attrs.update(own)
        name = storage.get("dataset", "image")
        dataset = output.create_dataset(name, pixels.shape, pixels.dtype, fillvalue=nodata)
        for key, value in stated.items():
            is_native = key == attributes.VOXEL or not isinstance(value, dict | list | None)
            dataset.attrs[key] = value if is_native else json.dumps(value)
        for dimension, name in zip(dataset.dims, attributes.names_for(observation), strict=True):
            dimension.label = name
        for box, block in disk.blocks(pixels):
            dataset[box] = block
    return observation.metadata.labels_except("attributes")
