"""The table of image formats: how each is recognised, and what it can hold.

Each format is one module of this package, which follows `Codec`.
"""

import importlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

from deblur.errors import DeblurError, SettingsError, import_extra
from deblur.image.observation import Observation
from deblur.io import atomic
from deblur.io.pages import Page

_HEAD = 256  # bytes, enough for every signature


class Codec(Protocol):
    """What a format's module offers. Only `read` is needed of all."""

    def read(self, path: Path, page: Page = None) -> Observation:
        """The image at `page`, or the main one. Only a format that has `pages` takes one."""

    def write(self, target: Any, observation: Observation) -> list[str]:
        """Write to an open file, or a folder for Zarr. Returns the labels of what was left out."""

    def recognises(self, path: Path) -> bool:
        """Whether the file is of this format, where another format has the same signature."""

    def foreign_contents(self, path: Path, like: Observation) -> list[str]:
        """The names of all that a container holds besides one image, or an output of ours."""


@dataclass(frozen=True)
class Format:
    """A row of the table: how to recognise the format, and which images it can hold."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern for the first bytes
    # Pictures are for viewing: top row first, in colour, with white at full scale.
    kind: Literal["picture", "array", "microscope"] = "picture"
    extra: tuple[str, str] | None = None  # the library that it needs, and the extra that has it
    substitute: str | None = None  # for a format that is only read, the default output's suffix
    pages: bool = False
    is_isolated: bool = False  # its library is run in a child process
    shares_signature: bool = False  # with a later row, so that its codec must recognise the file
    # If it has `depths`, it holds one grey or colour plane. The last depth takes all other types.
    depths: tuple[str, ...] = ()
    animates: tuple[str, ...] = ()  # the types in which it also holds an animation
    scales: tuple[int, ...] | range = ()  # the full scales it can declare, besides 255 and 65535
    colours: tuple[int, ...] = (1, 3)
    alpha: bool = True
    cmyk: bool = False
    longest_side: float = math.inf

    @property
    def codec(self) -> Codec:
        """Imported late, so that a run pays only for the libraries of its own files."""
        return importlib.import_module(f"{__name__}.{self.module}")

    @property
    def is_written_whole(self) -> bool:
        """Whether all of the image must be in memory to write it."""
        return bool(self.depths) or self is FITS

    def require_library(self) -> None:
        """Raise an error with the install command if the format's extra is missing."""
        if self.extra:
            import_extra(*self.extra)

    def is_signed(self, path: Path) -> bool:
        """Whether the file begins as this format does."""
        with path.open("rb") as file:
            return bool(re.match(self.signature, file.read(_HEAD), re.DOTALL))

    def holds(self, dtype: str) -> bool:
        return not self.depths or dtype in ("auto", "same", *self.depths)

    def objection(self, observation: Observation, dtype: str) -> str | None:
        """What it cannot hold of the image's layout, if anything, under the setting `dtype`."""
        if not self.depths:
            return None
        sizes = observation.sizes
        colours = sizes.get("S", sizes.get("A", 2) - 1)
        if observation.cmyk:
            colours = 3
        elif observation.mosaic_guessed:
            colours = 1
        timing = observation.metadata.timing
        stored = dtype if dtype in self.depths else observation.pixels.dtype.name
        is_timed = timing and len(timing.durations) == sizes.get("T")
        is_animation = is_timed and stored in self.animates
        if any(sizes.get(letter, 1) > 1 for letter in ("CZ" if is_animation else "TCZ")):
            return f"a stack (axes {observation.axes})"
        if colours not in self.colours:
            return f"{colours} channel{'s' * (colours != 1)}"
        if "A" in sizes and not self.alpha:
            return "transparency"
        if max(sizes.values()) > self.longest_side:
            return f"a side over {self.longest_side}"
        return None


_TIFF = rb"II[*+]\0|MM\0[*+]"
_JPEG = rb"\xff\xd8\xff"
_BYTE = ("uint8",)
_WHOLE = "uint8", "uint16"
_ANY_BITS = tuple(2**bits - 1 for bits in range(9, 16))
_RAW_SUFFIXES = (
    *(".dng", ".nef", ".nrw", ".cr2", ".cr3", ".crw", ".arw", ".srf", ".sr2", ".raf", ".orf"),
    *(".rw2", ".rwl", ".pef", ".srw", ".mrw", ".3fr", ".iiq", ".erf", ".kdc", ".dcr", ".mos"),
)
_RAW = rb"|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|....ftypcrx |II\x1a\0\0\0HEAPCCDR|\0MRM"
_OME_TIFF = ".ome.tif"

# fmt: off
PNG = Format("PNG", "png", (".png",), rb"\x89PNG\r\n\x1a\n", depths=_WHOLE, animates=_WHOLE,
             longest_side=1_000_000)
TIFF = Format("TIFF", "tiff", (".tif", ".tiff"), _TIFF, pages=True, cmyk=True)
FITS = Format("FITS", "fits", (".fits", ".fit", ".fts"), rb"SIMPLE  =", "array",
              ("astropy.io.fits", "fits"), pages=True)
ZARR = Format("Zarr", "zarr", (".zarr",), rb"(?!)", "array", ("zarr", "zarr"), pages=True)
EXR = Format("OpenEXR", "exr", (".exr",), rb"v/1\x01", extra=("OpenEXR", "exr"), pages=True,
             depths=("float16", "float32"), is_isolated=True)
HDF5 = Format("HDF5", "hdf5", (".h5", ".hdf5"), rb"\x89HDF\r\n\x1a\n", "array", ("h5py", "hdf5"),
              pages=True, is_isolated=True)
# The first row that fits a file's content or name is its format.
FORMATS = (
    PNG,
    Format("camera RAW", "raw", _RAW_SUFFIXES, _TIFF + _RAW, extra=("rawpy", "raw"),
           substitute=".tif", shares_signature=True, is_isolated=True),
    Format("LSM", "lsm", (".lsm",), _TIFF, "microscope", substitute=_OME_TIFF, pages=True,
           shares_signature=True),
    TIFF,
    Format("MPO", "jpeg", (".mpo",), _JPEG, substitute=".tif", pages=True, shares_signature=True),
    Format("JPEG", "jpeg", (".jpg", ".jpeg"), _JPEG, pages=True, depths=_BYTE, alpha=False,
           cmyk=True, longest_side=65500),
    Format("WebP", "webp", (".webp",), rb"RIFF....WEBP", depths=_BYTE, animates=_BYTE,
           longest_side=16383),
    Format("AVIF", "avif", (".avif",), rb"....ftyp(....){0,8}avi[fs]", depths=_WHOLE,
           animates=_BYTE, scales=(1023, 4095), longest_side=32768),
    Format("HEIC", "heic", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)",
           extra=("pi_heif", "heic"), substitute=".tif", pages=True, is_isolated=True),
    Format("JPEG XL", "jxl", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
           depths=(*_WHOLE, "float16", "float32"), scales=_ANY_BITS),
    EXR,
    Format("PPM", "netpbm", (".ppm",), rb"P[36]\s", depths=_WHOLE, scales=range(65536),
           colours=(3,), alpha=False),
    Format("PGM", "netpbm", (".pgm",), rb"P[25]\s", depths=_WHOLE, scales=range(65536),
           colours=(1,), alpha=False),
    Format("PNM", "netpbm", (".pnm",), rb"(?!)", depths=_WHOLE, scales=range(65536), alpha=False),
    Format("PFM", "netpbm", (".pfm",), rb"P[Ff]\s", depths=("float32",), alpha=False),
    Format("BMP", "bitmap", (".bmp",), rb"BM....\0\0\0\0", substitute=".png"),
    Format("GIF", "bitmap", (".gif",), rb"GIF8[79]a", substitute=".png"),
    FITS,
    Format("XISF", "xisf", (".xisf",), rb"XISF0100", "array", ("xisf", "xisf"), pages=True,
           depths=(*_WHOLE, "uint32", "float64", "float32"), alpha=False),
    Format("NumPy", "npy", (".npy",), rb"\x93NUMPY", "array"),
    ZARR,
    HDF5,
    Format("CZI", "czi", (".czi",), rb"ZISRAWFILE", "microscope",
           ("pylibCZIrw.czi", "czi"), _OME_TIFF, pages=True, is_isolated=True),
    Format("ND2", "nd2", (".nd2",), rb"\xda\xce\xbe\x0a", "microscope",
           ("nd2", "microscopy"), _OME_TIFF, pages=True),
    Format("LIF", "lif", (".lif",), rb"p\0\0\0....\*....<\0", "microscope",
           ("liffile", "microscopy"), _OME_TIFF, pages=True),
    Format("DeltaVision", "deltavision", (".dv", ".r3d"), rb".{96}(\xa0\xc0|\xc0\xa0)",
           "microscope", ("mrc", "microscopy"), _OME_TIFF, pages=True),
    Format("MRC", "mrc", (".mrc", ".mrcs", ".map", ".rec"), rb".{208}MAP[ \0]", "microscope",
           ("mrcfile", "microscopy"), _OME_TIFF),
)
# fmt: on

_UNREAD = {
    rb"LUCAM-RECORDER": "a SER video; `deblur merge` makes one picture of it",
    rb"RIFF....AVI |\x1aE\xdf\xa3|\0...(ftyp|moov|mdat|wide)|\0\0\x01[\xb3\xba]|FLV\x01": (
        "a video; use `deblur merge`, or export its frames: ffmpeg -i VIDEO frame%05d.png"
    ),
    rb"\0\0\0\x0cjP  ": "JPEG 2000 or an ND2 from before 2009; export it as TIFF",
    rb"MATLAB": "a MATLAB file, which is read only as a kernel; save the image with imwrite",
    rb"8BPS": "a Photoshop document; export it as TIFF",
    rb"%PDF": "a PDF; extract its images, as with: pdfimages -all FILE page",
    rb".{128}DICM": "DICOM; export it as TIFF from Fiji",
    rb"OLYMPUSRAWFORMAT": "an Olympus OIR; convert it with: bfconvert FILE out.ome.tif",
}


def head(path: Path) -> bytes:
    """A file's first bytes. Raises `DeblurError` for what is no file, or is empty."""
    try:
        if path.is_dir():
            raise DeblurError("it is a folder; name the files in it, as in FOLDER/*.png")
        if path.exists() and not path.is_file():
            raise DeblurError("it is a pipe or a device; save it to a file first")
        with path.open("rb") as file:
            start = file.read(_HEAD)
    except OSError as error:
        raise DeblurError(error.strerror or str(error)) from error
    if not start:
        raise DeblurError("the file is empty")
    return start


def _follows_user_block(path: Path) -> bool:
    """Whether HDF5's signature lies at 512 bytes, or at a greater power of two."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(2**power)
            if re.match(HDF5.signature, file.read(8)):
                return True
    return False


def of_content(path: Path) -> Format | None:
    """The format by the file's content, so that a wrong suffix does no harm."""
    if atomic.is_store(path):
        return ZARR
    start = head(path)
    if start.startswith(b"\x1f\x8b") and re.search(r"\.f(it|ts)", path.name.lower()):
        return FITS
    for each in FORMATS:
        fits = re.match(each.signature, start, re.DOTALL)
        if fits and (not each.shares_signature or each.codec.recognises(path)):
            return each
    # MATLAB's files are HDF5 behind a user block, but have their axes reversed.
    return HDF5 if not start.startswith(b"MATLAB") and _follows_user_block(path) else None


def refusal(path: Path) -> DeblurError | None:
    """The error for a file in a format that we know of but do not read."""
    start = head(path)
    for signature, advice in _UNREAD.items():
        if re.match(signature, start, re.DOTALL):
            return DeblurError(f"it cannot be read as an image: it is {advice}")
    return None


def of_suffix(suffix: str) -> Format | None:
    return next((each for each in FORMATS if suffix.lower() in each.suffixes), None)


def for_output(path: Path) -> Format:
    """The format that an output's name asks for."""
    found = of_suffix(path.suffix)
    if found is None:
        known = ", ".join(each.suffixes[0] for each in FORMATS if not each.substitute)
        raise SettingsError(f"cannot tell a format from the name {path}; end it in one of {known}")
    if found.substitute:
        raise SettingsError(f"{found.name} is only read; write a {found.substitute}, not {path}")
    return found
