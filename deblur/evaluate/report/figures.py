"""Figures of a kernel and of convergence. All but the terminal's need the `report` extra."""

from typing import Any, BinaryIO

import numpy as np

from deblur.arrays import Array
from deblur.errors import SettingsError, import_extra
from deblur.evaluate.report.curves import History, points
from deblur.operators.field import KernelField

_SHADES = " .:-=+*#%@"
_TEXT_SIDE = 19
_DECADES = 3


def require() -> Any:
    return import_extra("matplotlib.figure", "report")


def _projection(kernel: Array) -> Array:
    return kernel.reshape(-1, *kernel.shape[-2:]).sum(axis=0)


def _response(plane: Array) -> Array:
    """In decades, with frequency zero in the middle."""
    side = max(255, *plane.shape)
    gain = np.abs(np.fft.fftshift(np.fft.fft2(plane, (side, side))))
    return np.log10(np.maximum(gain, 10.0**-_DECADES))


def _shaded(fractions: Array) -> list[str]:
    levels = np.rint(fractions.clip(0, 1) * (len(_SHADES) - 1)).astype(int)
    return ["".join(2 * _SHADES[level] for level in row) for row in levels]


def kernel_as_text(kernel: Array) -> str:
    """The kernel beside its frequency response, shaded in characters."""
    plane = _projection(kernel)
    side = _TEXT_SIDE
    block = -(-max(plane.shape) // side)
    spare = (side * block - n for n in plane.shape)
    padded = np.pad(plane, [(n // 2, n - n // 2) for n in spare])
    pooled = padded.reshape(side, block, side, block).max(axis=(1, 3))
    response = _response(plane)
    picked = np.linspace(0, len(response) - 1, side).astype(int)
    left = _shaded(np.sqrt(pooled.clip(0) / pooled.max()))
    right = _shaded(1 + response[np.ix_(picked, picked)] / _DECADES)
    heading = "kernel".center(2 * side + 2) + " " + "frequency response".center(2 * side + 2)
    rows = (f"|{a}| |{b}|" for a, b in zip(left, right, strict=True))
    return "\n".join([heading.rstrip(), *rows])


def mosaic(field: KernelField) -> Array:
    """A field's kernels side by side as they lie in the frame, each scaled to a peak of 1."""
    planes = [[_projection(kernel) for kernel in row] for row in field.kernels]
    return np.block([[plane / plane.max() for plane in row] for row in planes])


def draw_kernel(field: KernelField, file: BinaryIO, suffix: str) -> None:
    """Draw the central kernel and its frequency response, and the whole field if it varies."""
    kernel = field.central
    if suffix.lower() not in (".png", ".svg", ".pdf"):
        raise SettingsError(f"a figure is a .png, .svg or .pdf file, not {suffix!r}")
    views = {"Kernel": _projection(kernel)}
    if kernel.ndim == 3:
        views = {"Kernel, summed over depth": views["Kernel"], "From the side": kernel.sum(axis=1)}
    if not field.is_uniform:
        views = {"Over the frame": mosaic(field), "In the middle": views.popitem()[1]}
    figure = require().Figure(figsize=(4.6 * (len(views) + 1), 4), layout="constrained")
    *panels, last = figure.subplots(1, len(views) + 1)
    for panel, (title, plane) in zip(panels, views.items(), strict=True):
        down, across = (n / 2 for n in plane.shape)
        figure.colorbar(panel.imshow(plane, cmap="magma", extent=(-across, across, down, -down)))
        panel.set(title=title, xlabel="pixels")
    shown = last.imshow(20 * _response(_projection(kernel)), extent=(-0.5, 0.5, 0.5, -0.5))
    figure.colorbar(shown, label="dB")
    last.set(title="Frequency response", xlabel="cycles a pixel")
    figure.savefig(file, format=suffix[1:].lower())


def draw_convergence(title: str, histories: dict[str, History], file: BinaryIO) -> None:
    """Draw each history's ISNR and relative change, as a PNG."""
    figure = require().Figure(figsize=(11, 4), layout="constrained")
    gain, change = figure.subplots(1, 2)
    for label, history in histories.items():
        for panel, key in ((gain, "isnr"), (change, "change")):
            steps, values = np.reshape(points(history, key), (-1, 2)).T
            panel.plot(steps, values, label=label.replace("$", r"\$"))
    for axes in (gain, change):
        axes.locator_params("x", integer=True)
    gain.set(xlabel="iteration", ylabel="ISNR, dB")
    change.set(xlabel="iteration", ylabel="relative change", yscale="log")
    gain.legend()
    figure.suptitle(title, parse_math=False)
    figure.savefig(file, format="png")
