"""The metadata in a TIFF's tags."""

from pathlib import Path
from typing import Any

import tifffile

from deblur.image.observation import Metadata
from deblur.io.metadata import exif, ome

_GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113
_PER_INCH = {tifffile.RESUNIT.INCH: 1.0, tifffile.RESUNIT.CENTIMETER: 2.54}


def read(path: Path, file: tifffile.TiffFile, page: Any, index: int) -> Metadata:
    tags = page.tags
    across, down = page.resolution
    inch = _PER_INCH.get(page.resolutionunit) if "XResolution" in tags and across * down else None
    imagej = (
        (file.imagej_metadata or {}) | {"resolution": page.resolution} if file.is_imagej else None
    )
    xmp = tags.valueof(700)
    return Metadata(
        icc=page.iccprofile,
        exif=exif.from_tiff(path, tags.keys()),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(across * inch, down * inch) if inch else None,
        comment=None if file.is_imagej or file.is_ome or page.is_shaped else page.description,
        imagej=imagej,
        ome=ome.of_series(file.ome_metadata, index) if file.ome_metadata else None,
        geo=[
            (tag.code, tag.dtype, tag.count, tag.value, True)
            for tag in tags
            if tag.code in _GEO_TAGS
        ],
    )


def voxel(metadata: Metadata) -> tuple[float, ...] | None:
    if metadata.ome:
        return ome.voxel(metadata.ome)
    stated = metadata.imagej or {}
    if float(stated.get("spacing", 0)) and min(stated["resolution"]) > 0:
        return abs(float(stated["spacing"])), *(1 / n for n in stated["resolution"][::-1])
    return None
