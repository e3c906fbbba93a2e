"""Name an output, adapt the image to what its format can hold, and write it."""

import math
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import DeblurError, SettingsError
from deblur.image import mosaic
from deblur.image.colour import LINEAR, SRGB, ToneCurve
from deblur.image.layout import Pixels
from deblur.image.levels import full_scale
from deblur.image.observation import Observation, check_size
from deblur.image.provenance import provenance
from deblur.io import atomic, disk, formats
from deblur.io.formats import Format
from deblur.io.metadata import calibration, previews, profiles

_WRITING_COPIES = 2.5  # of an image that is written whole: itself, the codec's, and the file
_LOSSY = "JPEG", "WebP", "AVIF"
_WIDENED = "HEIC", "MPO"  # photographs whose stand-in, TIFF, gets 16 bits


def default_name(path: Path, observation: Observation | None, dtype: str) -> str:
    """`img.png` gives `img.deblurred.png`. The format changes only if it cannot hold the result."""
    path = path.with_suffix("") if path.suffix.lower() in (".gz", ".fz") else path
    kind = formats.of_suffix(path.suffix)
    suffix = kind.substitute if kind and kind.substitute else path.suffix
    kind = formats.of_suffix(Path(f"any{suffix}").suffix)
    if not (kind and kind.holds(dtype)) or (observation and kind.objection(observation, dtype)):
        suffix = ".tif"
        if observation and observation.metadata.timing and formats.PNG.holds(dtype):
            suffix = ".tif" if formats.PNG.objection(observation, dtype) else ".png"
    stem = path.stem
    if stem.lower().endswith(".ome"):
        suffix = stem[-4:] + suffix.removeprefix(".ome")
        stem = stem[:-4]
    return f"{stem}.deblurred{suffix}"


def _for_viewing(observation: Observation, kind: Format) -> Observation:
    """Any frames, rows, columns, then straight RGB or grey and any alpha, as viewers want."""
    axes = observation.axes
    sizes = observation.sizes
    leading = "T" * (sizes.get("T", 1) > 1)
    shape = [sizes[letter] for letter in f"{leading}YX"]
    pixels: Array = observation.transposed("TCZYXSA").pixels[...].reshape(*shape, -1)
    if not leading:
        observation = observation.with_metadata(timing=None)
    dtype = pixels.dtype
    top = observation.full_scale or full_scale(dtype)

    def stored(values: Array) -> Array:
        return (values if dtype.kind == "f" else np.rint(values).clip(0, top)).astype(dtype)

    # OpenEXR alone stores colours multiplied by their alpha.
    if "A" in axes and observation.premultiplied != (kind is formats.EXR):
        colours, alpha = pixels[..., :-1], pixels[..., -1:] / top
        if observation.premultiplied:
            # Light that hides nothing, such as a flame, gets the least alpha that can show it.
            alpha = np.where(alpha > 0, alpha, (colours.max(-1, keepdims=True) / top).clip(0, 1))
        factor = 1 / np.where(alpha > 0, alpha, 1) if observation.premultiplied else alpha
        pixels = stored(np.concatenate([colours * factor, alpha * top], axis=-1))
    if observation.cmyk and not kind.cmyk:
        colours = (top - pixels[..., :3]) * (1 - pixels[..., 3:4] / top)
        pixels = np.dstack([stored(colours), pixels[..., 4:]])
        note = f"{kind.name} cannot hold CMYK, so it became RGB by the plain formula"
        observation = replace(observation, cmyk=False).with_metadata(icc=None).noting(note)
    if pixels.shape[-1] == 1:
        return replace(observation, pixels=pixels[..., 0], stated_axes=f"{leading}YX")
    return replace(
        observation, pixels=pixels, stated_axes=leading + ("YXA" if "A" in axes else "YXS")
    )


def _developed(observation: Observation, dtype: np.dtype[Any]) -> Observation:
    """A raw file's values as a picture: sRGB in whole numbers, or linear sRGB in floats."""
    assert observation.camera and observation.white_level
    black = observation.black_level or 0
    whole = dtype.kind != "f"
    values = observation.pixels
    if observation.camera.pixel_aspect != 1:
        values = observation.camera.with_square_pixels(values[...])
    pixels = np.empty(values.shape, dtype)
    for box, block in disk.blocks(values):
        colours = (block.astype(np.float32) - black) / (observation.white_level - black)
        if "S" in observation.axes:
            colours = observation.camera.develop(colours, clip=whole)
        if whole:
            colours = np.rint(SRGB.from_linear(colours.clip(0, 1)) * full_scale(dtype))
        pixels[box] = colours
    observation = observation.with_metadata(chromaticities=profiles.BT709)
    return replace(observation, pixels=pixels, tone_curve=SRGB if whole else LINEAR, camera=None)


def _in_unit_range(observation: Observation, white: float) -> Observation:
    """Floats that came from whole numbers, with white at 1 as formats for viewing want."""
    pixels = (observation.pixels[...] / white).astype(np.float32)
    note = f"values from 0 to {white:.0f} were mapped to 0..1"
    return replace(observation, pixels=pixels).noting(note)


def _in_linear_light(observation: Observation, curve_if_unstated: ToneCurve) -> Observation:
    """With the tone curve undone on the colours, but not on alpha."""
    curve = observation.tone_curve or curve_if_unstated
    if curve == LINEAR:
        return observation
    pixels = observation.pixels[...].copy()
    axes = observation.axes
    colours = tuple(slice(-1 if letter == "A" else None) for letter in axes)
    pixels[colours] = curve.to_linear(pixels[colours])
    note = f"OpenEXR holds linear light, so the {curve.name} curve was undone"
    return replace(observation, pixels=pixels, tone_curve=LINEAR).noting(note)


@dataclass(frozen=True)
class Output:
    """Where an image will go. It is checked when it is made, before any solve."""

    path: Path
    format: Format
    dtype: str  # what to ask of the run: "auto", "same", or the name of a type
    source: Observation
    developed_dtype: str | None = None  # the type that a raw file's picture gets after the run

    @classmethod
    def at(cls, path: Path, like: Observation, dtype: str = "same") -> "Output":
        """The output at `path` for an image `like` this, with the user's `dtype` setting."""
        kind = formats.for_output(path)
        if objection := kind.objection(like, dtype):
            raise SettingsError(f"{kind.name} cannot hold {objection}; write a .tif, not {path}")
        if not kind.holds(dtype):
            raise SettingsError(f"{kind.name} cannot hold {dtype}; write a .tif, not {path}")
        if kind.is_written_whole:
            check_size(like.pixels.shape)
        kind.require_library()
        is_store = kind is formats.ZARR and atomic.is_store(path)
        if is_store or atomic.is_file(path):
            _check_replaceable(path, kind, like)
        atomic.check_writable(path, folder=is_store)
        if dtype in ("auto", "same"):
            dtype = _default_dtype(path, kind, like, dtype)
        if like.camera and kind.kind == "picture":
            own = "float32" if like.pixels.dtype.kind == "f" else "uint16"
            return cls(path, kind, "float32", like, own if dtype in ("auto", "same") else dtype)
        return cls(path, kind, dtype, like)

    def allocate(self, shape: Shape, dtype: np.dtype[Any], memory: float = math.inf) -> Pixels:
        """An array for the result; a large one lies in a scratch file beside the output.

        It is refused if writing it would take more than `memory` bytes.
        """
        lacking = _WRITING_COPIES * math.prod(shape) * dtype.itemsize - memory
        if self.format.is_written_whole and lacking > 0:
            raise DeblurError(
                f"writing {self.format.name} needs {math.ceil(lacking / 1e6):,} MB more memory "
                "than allowed; raise --memory, or write a .tif"
            )
        return disk.allocate(shape, dtype, atomic.folder_for(self.path))

    def _keeps_type(self, result: Observation) -> bool:
        is_same = result.pixels.dtype.name == self.source.pixels.dtype.name
        return is_same and self.dtype in ("auto", "same")

    def _adapted(self, result: Observation) -> Observation:
        """The result in the form that the format holds, with a note for each change."""
        kind = self.format
        source = self.source
        source_type = source.pixels.dtype
        became_float = source_type.kind != "f" and result.pixels.dtype.kind == "f"
        is_cropped = bool(np.less(result.pixels.shape, source.pixels.shape).any())
        is_picture = kind.kind == "picture"
        if not self._keeps_type(result):
            result = calibration.converted(result, source)
        result = calibration.with_nodata_restored(result)
        if became_float:
            result = calibration.with_imagej_line_applied(result)
        if result.mosaic and (result.mosaic_guessed or not is_picture):
            result = mosaic.remosaiced(result)
        elif result.mosaic:
            result = replace(result, mosaic=None)
            if not result.camera:
                result = result.noting(f"{kind.name} cannot hold a mosaic, so it became RGB")
        if self.developed_dtype:
            result = _developed(result, np.dtype(self.developed_dtype))
        elif kind.depths and became_float and source_type.kind != "b":
            result = _in_unit_range(result, source.full_scale or full_scale(source_type))
        if kind is formats.EXR:
            is_photograph = source_type.kind == "u" and source.row_order == "top-down"
            result = _in_linear_light(result, SRGB if is_photograph else LINEAR)
        elif kind.depths and became_float:
            # JPEG XL must declare a curve, and whole numbers are shown as sRGB.
            result = replace(result, tone_curve=result.tone_curve or SRGB)
        if is_picture:
            result = result.in_row_order("top-down")
        if result.metadata.exif:
            from deblur.io.metadata import exif

            result = exif.brought_up_to_date(result)
        result = previews.removed(result, is_cropped)
        if _names_ome(self.path):
            result = result.with_metadata(storage=result.metadata.storage | {"ome": True})
        return _for_viewing(result, kind) if kind.depths else result

    def write(self, result: Observation, quality: int | None = None) -> list[str]:
        """Write it, at a `quality` from 1 to 100 if one is given. Return notes of any loss."""
        kind = self.format
        result = self._adapted(replace(result, notes=()))
        if quality and kind.name in _LOSSY:
            result = result.with_metadata(storage=result.metadata.storage | {"quality": quality})
        elif quality:
            result = result.noting(f"--quality was ignored: {kind.name} is written without loss")
        replacing = atomic.replacing_folder if kind is formats.ZARR else atomic.replacing
        with replacing(self.path) as target:
            lost = kind.codec.write(target, result)
        if result.cmyk and not kind.cmyk:
            lost.append("the fact that it is CMYK")
        if lost:
            result = result.noting(f"this {kind.name} file cannot hold {', '.join(lost)}")
        return list(result.notes)

    def can_copy(self, result: Observation) -> bool:
        """Whether the input's own bytes are the output, which spares a JPEG a second loss."""
        source = self.source
        is_alike = self.format.name == source.file_format and self._keeps_type(result)
        if not (is_alike and self.format.depths):
            return False
        return result.pixels.shape == source.pixels.shape and all(
            np.array_equal(block, result.pixels[box], equal_nan=block.dtype.kind == "f")
            for box, block in disk.blocks(source.pixels)
        )

    def copy(self, path: Path) -> list[str]:
        """As `write`, with the bytes of the file at `path`, so that nothing is lost."""
        with atomic.replacing(self.path) as target, path.open("rb") as original:
            shutil.copyfileobj(original, target)
        return []


def _check_replaceable(path: Path, kind: Format, like: Observation) -> None:
    """Refuse a container that holds more than an image, since replacing it deletes everything."""
    if not hasattr(kind.codec, "foreign_contents"):
        return
    try:
        foreign = kind.codec.foreign_contents(path, like)
    except Exception:  # a library may raise anything at a damaged file
        foreign = ["what cannot be read"]
    if foreign:
        raise SettingsError(
            f"will not replace {path}, which also holds {', '.join(foreign[:3]):.120}; "
            "choose another name, or remove it first"
        )


def _names_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")


def _default_dtype(path: Path, kind: Format, like: Observation, wanted: str) -> str:
    """`wanted`, "auto" or "same", if the format allows it; or else the nearest type it holds."""
    # ImageJ calibrates only whole numbers. Its function 0, a line, is applied to floats.
    if not kind.holds("float32") or (like.metadata.imagej or {}).get("cf"):
        wanted = "same"
    own = like.pixels.dtype.name
    if not kind.holds(own):
        return kind.depths[-1]
    if kind is formats.TIFF and like.file_format in _WIDENED:
        return "uint16"
    if not like.full_scale or kind.kind != "picture" or like.full_scale in kind.scales:
        return wanted
    if wanted == "auto" and provenance(like) in ("telescope", "microscope"):
        return wanted  # floats, which keep its units
    is_packed = kind is formats.TIFF and like.metadata.storage.get("is_packed")
    return wanted if is_packed and not _names_ome(path) else own
