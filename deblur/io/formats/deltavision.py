"""DeltaVision, an MRC file with channels, time and panels. It is only read."""

import math
import struct
from pathlib import Path
from typing import Any

import mrc
import numpy as np
from mrc.lenses import D as LENSES

from deblur.arrays import Array
from deblur.errors import DeblurError
from deblur.image.observation import Observation
from deblur.image.optics import Optics, immersion_index, number
from deblur.io import microscope, pages
from deblur.io.metadata import acquisition
from deblur.io.pages import Page

_MAGIC_AT, _TITLES_AT, _PANELS_AT = 96, 224, 880
_TITLE = 80
_WITH_PANELS = 100  # the type of file whose header counts them
_MOST_CHANNELS = 5
_TIME_STAMP = 1  # among the floats that the extended header has for each section
# The order of the sections for each image sequence, slowest axis first. P counts the panels.
_SEQUENCES = (
    *("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP"),
    *("ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT"),
)


def _sections(header: Any, panels: int) -> tuple[Array, str]:
    """The number of each section in the file, as an array, and the letters of its axes."""
    sizes = {"P": panels, "T": header.nt or 1, "C": header.nc or 1}
    sizes["Z"], rest = divmod(header.n_sections, math.prod(sizes.values()))
    if rest:
        raise DeblurError(
            f"it is corrupt: its {header.n_sections} sections do not divide into "
            f"{sizes['T']} time points of {sizes['C']} channels"
        )
    axes = _SEQUENCES[header.img_seq if header.img_seq in range(len(_SEQUENCES)) else 0]
    return np.arange(header.n_sections).reshape([sizes[letter] for letter in axes]), axes


def _time_stamps(header: Any, extended: bytes, order: str) -> Array | None:
    """Of each section, in seconds."""
    words = header.n_ints + header.n_floats
    count = words * header.n_sections
    if header.n_ints < 0 or header.n_floats <= _TIME_STAMP or len(extended) < 4 * count:
        return None
    return np.frombuffer(extended, f"{order}f4", count)[header.n_ints + _TIME_STAMP :: words]


def _optics(header: Any) -> list[Optics]:
    """softWoRx gives transmitted light a negative wavelength."""
    lens = LENSES.get(header.lens_num, {})
    waves = (getattr(header, f"wave{at + 1}") for at in range(min(header.nc, _MOST_CHANNELS)))
    return [
        Optics(
            modality="transmitted" if wave < 0 else "widefield",
            na=lens.get("lensNA"),
            immersion_index=immersion_index(lens.get("immersion")),
            emission=number(wave),
        )
        for wave in waves
    ]


def read(path: Path, page: Page) -> Observation:
    with mrc.DVFile(path) as file:
        header = file.hdr
        dtype = file.dtype
    shape = header.n_sections, header.height, header.width
    read_section = microscope.section_reader(path, shape, dtype, header.ext_hdr_len)
    with path.open("rb") as raw:
        start = raw.read(microscope.MRC_HEADER)
        extended = raw.read(header.ext_hdr_len)
    order = "<" if start[_MAGIC_AT] == 0xA0 else ">"
    (panels,) = struct.unpack_from(f"{order}i", start, _PANELS_AT)
    # Other programs keep the type, but write a title over the count.
    has_panels = header.img_type == _WITH_PANELS and 0 < panels <= header.n_sections
    sections, axes = _sections(header, panels if has_panels else 1)
    panel, notes = pages.choose(page, [""] * sections.shape[axes.index("P")])
    sections = sections.take(panel, axes.index("P"))
    axes = axes.replace("P", "")
    found = microscope.assembled(
        dict(zip(f"{axes}YX", sections.shape + shape[1:], strict=True)),
        dtype,
        list(np.ndindex(sections.shape)),
        lambda index: read_section((int(sections[index]),)),
    )
    titles = "".join(chr(byte) if 32 <= byte < 127 else " " for byte in start[_TITLES_AT:])
    lines = (titles[at : at + _TITLE].strip() for at in range(0, len(titles), _TITLE))
    text = "\n".join(filter(None, lines))
    sides = {"Z": header.dz, "Y": header.dy, "X": header.dx}
    starts = sections[tuple(slice(None) if letter == "T" else 0 for letter in axes)]
    stamps = _time_stamps(header, extended, order)
    return microscope.described(
        found.noting(*notes),
        "the header, and the table of DeltaVision's lenses",
        sides,
        text,
        optics=_optics(header),
        times=() if stamps is None else stamps[starts].tolist(),
        # softWoRx names its results with _D3D, and those of structured illumination with _SIR.
        deconvolved="decon" in text.lower() or acquisition.titled_deconvolved(path.stem),
    )
