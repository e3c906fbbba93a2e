"""A restoration and its log."""

from dataclasses import dataclass, field, fields
from typing import Any

from deblur.version import LOG_FORMAT, __version__

_ARRAYS = "image", "psf", "blur_map"


@dataclass(frozen=True, kw_only=True)
class Result:
    """The restored `image`, the `psf` that was used, and the fields of `docs/log.md`.

    A photograph with no given kernel has a `blur_map`: the RMS radius of its blur in pixels, on a
    coarse grid over the part that was restored.
    """

    image: Any = field(repr=False)
    psf: Any = field(default=None, repr=False)
    blur_map: Any = field(default=None, repr=False)
    format: int = LOG_FORMAT
    version: str = __version__
    input: str | None = None
    output: str | None = None
    kernel: str | tuple[str, ...] | None = None
    kernel_sum: float
    kernel_source: str = "given"
    blur: dict[str, Any] | None = None
    scene: str = "photo"
    algo: str
    method: str
    reason: str | None
    boundary: str
    axes: str
    params: dict[str, Any]
    noise_sigma: float
    gain: float | None
    background: float | None = None
    saturation: float | None
    linear: bool = False
    iterations: int
    converged: bool
    seconds: float
    seconds_total: float
    psnr: float | None = None
    isnr: float | None = None
    ssim: float | None = None
    residual_rms: float
    unobserved_pixels: int
    saturated_pixels: int
    outlier_pixels: int = 0
    retouched_pixels: int = 0
    clipped_pixels: int
    origin: list[int]
    tiles: int
    backend: str
    device: str = "cpu"
    threads: int
    warnings: list[str]
    channels: list[dict[str, Any]]
    settings: dict[str, Any]
    history: list[dict[str, Any]] | None = field(repr=False)

    def log(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        names = (each.name for each in fields(self) if each.name not in _ARRAYS)
        return {name: getattr(self, name) for name in names}
