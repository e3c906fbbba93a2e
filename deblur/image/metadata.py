"""What a file holds besides its pixels, kept in the file's own form for the output to carry."""

from dataclasses import dataclass, field, fields
from typing import Any

EXIF_MARK = b"Exif\0\0"


def _item(label: str) -> Any:
    return field(default=None, metadata={"label": label})


def nominal_dpi(across: float, down: float) -> tuple[float, float] | None:
    """A resolution for oblong pixels whose densities have no unit, which keeps their shape."""
    least = min(across, down)
    return (72 * across / least, 72 * down / least) if least > 0 and across != down else None


@dataclass(frozen=True)
class Timing:
    """How an animation plays."""

    durations: tuple[float, ...]  # of each frame, in milliseconds
    plays: int  # how many times it runs; 0 is for ever


@dataclass(frozen=True)
class Metadata:
    """Each field has a label, by which a warning names it if the output cannot hold it."""

    icc: bytes | None = _item("the ICC profile")
    # x and y of red, green, blue and white. Set if the colours are not sRGB and have no profile.
    chromaticities: tuple[float, ...] | None = _item("the colour encoding")
    exif: bytes | None = _item("EXIF")  # it begins with EXIF_MARK
    xmp: bytes | None = _item("XMP")
    photoshop: bytes | None = _item("IPTC and Photoshop's resources")
    dpi: tuple[float, float] | None = _item("the resolution")
    timing: Timing | None = _item("the timing of its frames")
    comment: str | None = _item("the description")
    chunks: list[tuple[bytes, bytes]] | None = _item("PNG's text and colour chunks")
    imagej: dict[str, Any] | None = _item("ImageJ's own metadata")
    ome: str | None = _item("the OME metadata")
    instrument: str | None = _item("the microscope's own metadata")
    tags: dict[int, tuple[int, Any]] | None = _item("the GeoTIFF and private TIFF tags")
    fits: Any = _item("the FITS headers")
    xisf: dict[str, Any] | None = _item("the XISF properties")
    exr: dict[str, Any] | None = _item("the OpenEXR attributes")
    attributes: dict[str, Any] | None = _item("the array's attributes")
    ngff: dict[str, Any] | None = _item("the OME-Zarr metadata")
    storage: dict[str, Any] = field(default_factory=dict)  # how to store it in the same format

    def labels_except(self, *kept: str) -> list[str]:
        """The labels of all that is present, but for the fields named."""
        present = (each for each in fields(self) if each.metadata and getattr(self, each.name))
        return [each.metadata["label"] for each in present if each.name not in kept]
