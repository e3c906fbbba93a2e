"""DeltaVision, an MRC file with channels and time. It is only read."""

from dataclasses import replace
from pathlib import Path

import mrc
from mrc.lenses import D as LENSES

from deblur.image.observation import Observation, check_size
from deblur.image.optics import Optics, immersion_index
from deblur.io import disk, microscope
from deblur.io.metadata.ome import number
from deblur.io.pages import Page

_HEADER = 1024
_TITLES = slice(224, _HEADER)
_TITLE = 80
_MOST_CHANNELS = 5


def read(path: Path, page: Page) -> Observation:
    with mrc.DVFile(path) as file:
        header = file.hdr
        sizes = microscope.squeezed(file.sizes)
        dtype = file.dtype
    shape = tuple(sizes.values())
    check_size(shape, loaded=False)
    stored = disk.DiskArray(path.open("rb"), shape, dtype, _HEADER + header.ext_hdr_len)
    with path.open("rb") as raw:
        titles = raw.read(_HEADER)[_TITLES].decode("latin-1").replace("\0", " ")
    lines = (titles[at : at + _TITLE].strip() for at in range(0, len(titles), _TITLE))
    text = "\n".join(filter(None, lines))
    lens = LENSES.get(header.lens_num, {})
    optics = [
        Optics(
            modality="widefield",
            na=lens.get("lensNA"),
            immersion_index=immersion_index(lens.get("immersion")),
            emission=number(getattr(header, f"wave{at + 1}")),
        )
        for at in range(min(header.nc, _MOST_CHANNELS))
    ]
    found = microscope.observation(
        stored if disk.is_large(shape, dtype) else stored[...],
        "".join(sizes),
        {"Z": header.dz, "Y": header.dy, "X": header.dx},
        optics,
        text,
        "the header, and the table of DeltaVision's lenses",
    )
    return replace(found, deconvolved="decon" in text.lower())
