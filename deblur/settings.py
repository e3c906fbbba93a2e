"""The settings. One description of each serves the flags, the YAML keys and the Python keywords."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from deblur import methods, schema
from deblur.errors import SettingsError, unknown
from deblur.operators.canvas import BOUNDARIES
from deblur.schema import Parser, choice, positive, real, several, text, truth, whole, words_or

DELIVERY = "output", "out_dir", "log", "report", "save_kernel", "jobs", "skip_existing", "quiet"
MAPPINGS = "params", "optics"  # their layers merge key by key
_TAKE_BACKGROUND = "auto", "richardson-lucy", "poisson-tv"
_INCIDENTAL = "scheduler", "threads", "device", *DELIVERY


def _option(default: Any, parser: Parser, metavar: str, help: str) -> Any:
    return field(default=default, metadata={"parser": parser, "metavar": metavar, "help": help})


def _flag(help: str) -> Any:
    return _option(False, truth, "", help)


def _one_of(kind: str, default: str | None, names: tuple[str, ...], help: str) -> Any:
    return _option(default, choice(kind, *names), "|".join(names), help)


def _mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("names with their values")
    return dict(value)


def _device(value: Any) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,3})?", str(value)):
        raise ValueError("auto, cpu, cuda or cuda:N")
    return str(value)


def _kernels(value: Any) -> str | tuple[str, ...]:
    names = tuple(map(text, value)) if isinstance(value, list | tuple) and value else (text(value),)
    return names if len(names) > 1 else names[0]


@dataclass(frozen=True)
class Settings:
    """What `deblur.restore` takes."""

    algo: str = _option(
        "auto",
        choice("method", *methods.NAMES),
        "NAME",
        "The method; see `deblur algos`. Default: auto.",
    )
    params: Mapping[str, Any] = field(default_factory=dict, metadata={"parser": _mapping})
    boundary: str | None = _one_of(
        "boundary",
        None,
        BOUNDARIES,
        "What lies beyond the frame. The default, unknown, solves for it.",
    )
    noise: float | str = _option(
        "auto",
        words_or(schema.level, "auto"),
        "auto|SIGMA|N%",
        "The noise's standard deviation, in the image's units or per cent of PSNR's peak.",
    )
    gain: float | str = _option(
        "auto",
        words_or(positive, "auto", "off"),
        "auto|off|GAIN",
        "Photons per unit of the image; off for even noise.",
    )
    strength: float = _option(
        1.0,
        schema.number(0.001, 1000),
        "X",
        "Above 1 is sharper, below 1 smoother. It divides the prior's weight.",
    )
    grain: float = _option(
        0.0,
        schema.number(0, 1),
        "X",
        "The fraction of the noise to keep, for a natural look. Default: 0.",
    )
    saturation: float | str = _option(
        "auto",
        words_or(real, "auto", "off"),
        "auto|off|LEVEL",
        "Pixels at this level or above are clipped.",
    )
    background: float | None = _option(
        None, real, "LEVEL", "The level of no light, for richardson-lucy and poisson-tv."
    )
    linear: bool | None = _option(
        None,
        truth,
        "",
        "Undo the file's tone curve, or else sRGB, while restoring. By default auto decides.",
    )
    scene: str = _one_of(
        "scene",
        "auto",
        ("auto", "photo", "sky", "planet", "micro"),
        "The kind of picture, which decides how the blur is found.",
    )
    outliers: str | None = _one_of(
        "outliers",
        None,
        ("auto", "off"),
        "Mend hot pixels, cosmic rays, banding and padding. Default: off for a named method.",
    )
    refine_kernel: bool = _flag("Correct the given kernel, which is otherwise used as it is.")
    resolution: float | None = _option(
        None,
        schema.number(0, 1000),
        "FWHM",
        "A star's width in the result, in pixels; 0 for points.",
    )
    optics: Mapping[str, Any] = field(default_factory=dict, metadata={"parser": _mapping})
    fill: bool = _flag("Fill in NaN pixels and an empty border, which otherwise stay.")
    axes: str | None = _option(
        None,
        text,
        "ZYX",
        "A letter for each axis, from T, C, Z, Y, X, S (colour) and A (colour and alpha).",
    )
    voxel: tuple[float, ...] | None = _option(
        None,
        several("Z,Y,X", positive),
        "Z,Y,X",
        "The voxel's sides; for a microscope, in um or nm.",
    )
    dtype: str = _one_of(
        "dtype",
        "auto",
        ("auto", "same", "uint8", "uint16", "float32"),
        "The output's type. auto is float32 for an instrument's data, and otherwise the input's.",
    )
    crop: tuple[int, ...] | None = _option(
        None,
        several("X,Y,W,H", whole(0)),
        "X,Y,W,H",
        "Write only this part, restored with its surroundings.",
    )
    region: tuple[int, ...] | None = _option(
        None,
        several("X,Y,W,H", whole(0)),
        "X,Y,W,H",
        "Restore only this part, in pixels from the top left, even if it seems sharp.",
    )
    extend: bool = _flag("Also write the scene beyond the frame, as far as the kernel reaches.")
    flip_kernel: bool = _flag("Turn the kernel by 180 degrees, if it is meant for correlation.")
    recenter: bool = _flag("Move the kernel's core to its centre, by whole pixels.")
    clean_kernel: bool = _flag("Remove a measured kernel's background and noisy wings.")
    precision: str = _one_of(
        "precision",
        "auto",
        ("auto", "float32", "float64"),
        "auto takes float64, which is slower, for noise under 0.002%.",
    )
    history: bool = _flag("Log the objective, change and ISNR of each iteration.")
    device: str = _option(
        "auto", _device, "auto|cpu|cuda|cuda:N", "Where to solve. auto takes a GPU for a large job."
    )
    threads: int | None = _option(
        None, whole(1, 1024), "N", "Threads in all. Default: one for each core."
    )
    memory: int | None = _option(
        None,
        schema.byte_count,
        "SIZE",
        "The most memory to use, such as 2GB. Default: half of what is free.",
    )
    tile: int | None = _option(None, whole(16), "N", "Restore in tiles that keep N pixels a side.")
    scheduler: str | None = _option(
        None, text, "ADDRESS", "Solve on this Dask cluster: tcp://HOST:PORT."
    )

    @classmethod
    def checked(cls, layer: Mapping[str, Any]) -> dict[str, Any]:
        """Each value by itself, parsed. None stands for no value."""
        parsers = {each.name: each.metadata["parser"] for each in fields(cls)}
        values = {}
        for key, value in layer.items():
            name = str(key).replace("-", "_")
            if name not in parsers:
                raise cls._unknown_key(key, list(parsers))
            if value is not None:
                values[name] = schema.parsed(name, value, parsers[name])
        return values

    @classmethod
    def of(cls, *layers: Mapping[str, Any]) -> Self:
        """Check and merge layers of settings. Later ones win."""
        values: dict[str, Any] = {name: {} for name in MAPPINGS}
        for layer in map(cls.checked, layers):
            values |= layer | {name: values[name] | layer.get(name, {}) for name in MAPPINGS}
        settings = cls(**values)
        settings = replace(settings, params=methods.checked_params(settings.algo, settings.params))
        settings._check_together()
        return settings

    @property
    def rejects_outliers(self) -> bool:
        return (self.outliers or self.algo) == "auto"

    @property
    def leaves_method_open(self) -> bool:
        """Whether no method is named, and no weight or boundary calls for total variation."""
        weight = self.params.get("weight", "auto")
        return self.algo == weight == "auto" and self.boundary != "reflexive"

    def stated(self) -> dict[str, Any]:
        """The settings that differ from the defaults and bear on the result."""
        plain = vars(type(self)())
        names = (name for name in vars(self) if name not in _INCIDENTAL)
        return {name: getattr(self, name) for name in names if getattr(self, name) != plain[name]}

    @staticmethod
    def _unknown_key(key: str, known: list[str]) -> SettingsError:
        if key == "set" or any(key in method.params for method in methods.METHODS.values()):
            return SettingsError(
                f"unknown setting {key!r}; a method's parameters go under 'params'"
            )
        return unknown("setting", key, known)

    def _check_together(self) -> None:
        """Refuse what the method, or another setting, rules out."""
        method = methods.METHODS.get(self.algo)
        if method and self.boundary and self.boundary not in method.boundaries:
            allowed = " or ".join(method.boundaries)
            raise SettingsError(
                f"{self.algo} cannot take the {self.boundary} boundary; use {allowed}"
            )
        boundary = self.boundary or (method.boundaries[0] if method else "unknown")
        for name in ("tile", "extend"):
            if getattr(self, name) and boundary != "unknown":
                raise SettingsError(f"--{name} needs the unknown boundary, not {boundary}")
        parts = [f"--{name}" for name in ("extend", "crop", "region") if getattr(self, name)]
        if len(parts) > 1:
            raise SettingsError(f"{parts[0]} and {parts[1]} exclude each other")
        if self.algo == methods.REFINER and (self.extend or self.scene not in ("auto", "photo")):
            option = "--extend" if self.extend else f"--scene {self.scene}"
            raise SettingsError(f"{self.algo} restores a photograph's frame, and takes no {option}")
        if method and self.tile and not method.tiles:
            raise SettingsError(
                f"{self.algo} finds its weight from the whole image, so it cannot tile; use tv-md"
            )
        if self.background is not None and self.algo not in _TAKE_BACKGROUND:
            raise SettingsError(
                f"--background is for richardson-lucy and poisson-tv, not {self.algo}"
            )
        if isinstance(self.saturation, float) and method and not method.masks:
            raise SettingsError(f"{self.algo} cannot leave out saturated pixels; use tv-md")
        if self.outliers == "auto" and method and not method.masks:
            raise SettingsError(f"{self.algo} cannot leave out outliers; use tv-md")
        counts_photons = not method or method.weighted or self.algo == "richardson-lucy"
        if isinstance(self.gain, float) and not counts_photons:
            raise SettingsError(
                f"{self.algo} assumes even noise, so it cannot take --gain; use tv-md"
            )


@dataclass(frozen=True)
class RunSettings(Settings):
    """What `deblur run` takes besides: the files, and how to work through them."""

    kernel: str | tuple[str, ...] | None = _option(
        None,
        _kernels,
        "K",
        "A file, or a description such as gaussian:2 or disk:auto. Repeat it for each channel. "
        "Default: the blur is found.",
    )
    save_kernel: str | None = _option(
        None, text, "FILE", "Write the kernel that was used. Only .npy holds every kind exactly."
    )
    mask: str | None = _option(None, text, "FILE", "An image that is 0 at the pixels to fill in.")
    reference: str | None = _option(
        None, text, "TRUTH", "The sharp image, for PSNR, ISNR and SSIM."
    )
    page: int | str | None = _option(
        None,
        schema.index_or_name,
        "N|NAME",
        "Which of a file's images to read, from 0 or by name. `run` also takes all.",
    )
    output: str | None = _option(
        None,
        text,
        "OUT",
        "The restored image, whose suffix sets its format. Default: NAME.deblurred.EXT.",
    )
    out_dir: str | None = _option(
        None, text, "DIR", "A folder for the outputs, named as by default."
    )
    quality: int | None = _option(
        None,
        whole(1, 100),
        "N",
        "Of a JPEG, WebP or AVIF output. Default: a JPEG input's own; else 97, or lossless.",
    )
    log: str | None = _option(
        None, text, "FILE|-", "The JSON log; - prints a line for each file. Default: OUT.json."
    )
    report: bool = _flag(
        "Also write OUT.html, with a before-and-after slider, the blur and the residual."
    )
    jobs: int | None = _option(
        None, whole(1, 1024), "N", "Files at once, which share the threads and memory. Default: 1."
    )
    skip_existing: bool = _flag("Skip each input whose output exists.")
    quiet: bool = _flag("Print only errors.")

    @property
    def kernels(self) -> tuple[str, ...]:
        """Each `--kernel` that was given."""
        return (self.kernel,) if isinstance(self.kernel, str) else self.kernel or ()
