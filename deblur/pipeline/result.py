"""A restoration and its log."""

from dataclasses import dataclass, field, fields
from typing import Any

from deblur.version import LOG_FORMAT, __version__

_ARRAYS = "image", "psf", "blur_map"


@dataclass(frozen=True, kw_only=True)
class Result:
    """The restored `image`, the `psf` that was used, and the log's fields.

    A photograph with no given kernel has a `blur_map`: the RMS radius of its blur in pixels, on a
    coarse grid over the part that was restored.
    """

    image: Any = field(repr=False)
    psf: Any = field(default=None, repr=False)
    blur_map: Any = field(default=None, repr=False)
    format: int = LOG_FORMAT
    """The version of the log's format."""
    version: str = __version__
    """That of deblur."""
    input: str | None = None
    """The image, as it was named."""
    output: str | None = None
    """The result's file."""
    kernel: str | tuple[str, ...] | None = None
    """The file or description that was given."""
    kernel_sum: float
    """Before it was scaled to 1."""
    kernel_source: str = "given"
    """`given`, `refined`, `optics`, `stars`, `planet`, `blind` or `none`."""
    blur: dict[str, Any] | None = None
    """What was found or changed of the kernel: a `summary`, and the scene's own figures."""
    scene: str = "photo"
    """`photo`, `sky`, `planet` or `micro`."""
    algo: str
    """The method that was asked for."""
    method: str
    """The method that ran; `none` if the image was left unchanged."""
    reason: str | None
    """Why `auto` chose it."""
    boundary: str
    """As resolved."""
    axes: str
    """As resolved."""
    params: dict[str, Any]
    """Every parameter of the method, with `--strength` applied."""
    noise_sigma: float
    """In the image's units; for photon noise, a typical level."""
    gain: float | None
    """Photons per unit, if the noise grows with the intensity."""
    background: float | None = None
    """The level above which photons were counted."""
    saturation: float | None
    """The level from which pixels were taken as clipped."""
    linear: bool = False
    """Whether a tone curve was undone. If so, noise and residual are in linear intensity."""
    iterations: int
    """Of the solver."""
    converged: bool
    """False if `max_iter` ended the run, as it always does for `richardson-lucy`."""
    seconds: float
    """Estimating and solving."""
    seconds_total: float
    """With reading, scoring and writing."""
    psnr: float | None = None
    """In dB. The peak is the reference's full scale; for floats outside 0..1, its range."""
    isnr: float | None = None
    """The gain in PSNR over the input, in the observed region."""
    ssim: float | None = None
    """That of Wang and others (2004), with an 11-pixel Gaussian window."""
    residual_rms: float
    """Of the blurred result less the observation, away from saturated highlights."""
    unobserved_pixels: int
    """Values that were NaN, masked, transparent or empty."""
    saturated_pixels: int
    """Input values at or above `saturation`."""
    outlier_pixels: int = 0
    """Values that `--outliers` left out of the fit."""
    retouched_pixels: int = 0
    """Values near highlights that `auto` changed after its method ran."""
    clipped_pixels: int
    """Output values that did not fit the integer type."""
    origin: list[int]
    """Where the output's first pixel lies in the input, in array order."""
    tiles: int
    """In each plane or volume."""
    backend: str
    """`native`, `numpy` or `torch`."""
    device: str = "cpu"
    """`cpu`, or a GPU such as `cuda:0`."""
    threads: int
    """For this file."""
    warnings: list[str]
    """Sentences, for people."""
    channels: list[dict[str, Any]]
    """`method` to `residual_rms` for each channel or frame that was restored apart."""
    settings: dict[str, Any]
    """What was stated, which `--config` repeats."""
    history: list[dict[str, Any]] | None = field(repr=False)
    """With `--history`, the `iteration`, `objective`, `change` and `isnr` of one typical tile."""

    def log(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        names = (each.name for each in fields(self) if each.name not in _ARRAYS)
        return {name: getattr(self, name) for name in names}
