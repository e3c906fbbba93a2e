"""One self-contained HTML page. Whatever came from a user passes through `escape`."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import imagecodecs
import numpy as np

from deblur.arrays import Array
from deblur.evaluate.report import curves
from deblur.evaluate.report.view import Entry

_COLUMNS = {
    "method": "",
    "psnr": ".2f",
    "isnr": ".2f",
    "ssim": ".4f",
    "residual_rms": ".3g",
    "noise_sigma": ".3g",
    "iterations": "d",
    "seconds": ".2f",
}
_STRETCHES = {"sky": "asinh"}
_RESIDUAL_SIGMAS = 4
# Pages are passed on, so only these are shown: any other card may tell who, where or with what.
_HEADER = (
    *("OBJECT", "EXPTIME", "EXPOSURE", "FILTER", "BUNIT", "GAIN", "EGAIN", "RDNOISE", "SATURATE"),
    *("BAYERPAT", "XPIXSZ", "FOCALLEN"),
    *("ExposureTime", "FNumber", "ISOSpeedRatings", "FocalLength"),
)


def table(entries: Sequence[Entry]) -> list[list[str]]:
    """A heading, and a row of figures for each run."""
    keys = [key for key in _COLUMNS if any(entry.log[key] is not None for entry in entries)]

    def cell(entry: Entry, key: str) -> str:
        return "" if entry.log[key] is None else format(entry.log[key], _COLUMNS[key])

    return [["run", *keys], *([each.label, *(cell(each, key) for key in keys)] for each in entries)]


def _image(kind: str, planes: Array) -> str:
    pixels = np.moveaxis(planes, 0, -1) if len(planes) == 3 else planes[0]
    data = base64.b64encode(imagecodecs.png_encode(np.ascontiguousarray(pixels, np.uint8)))
    return f'<img class="{kind}" alt="{kind}" src="data:image/png;base64,{data.decode()}">'


def _deep_image(kind: str, planes: Array, low: float, high: float) -> str:
    """An image with the high bytes above the low ones, since a stretch needs 16 bits."""
    fractions = np.nan_to_num((planes - low) / (high - low or 1)).clip(0, 1)
    levels = np.rint(fractions * 65535).astype(np.uint16)
    # 8-bit values repeat in both bytes, and this makes their lower half blank.
    return _image(kind, np.concatenate([levels >> 8, (levels >> 8) ^ (levels & 255)], axis=1))


def _blur_map(radii: Array) -> str:
    """The map from black, through red and yellow, to white at its largest radius."""
    top = max(float(radii.max()), 2)
    heat = (3 * radii / top - np.arange(3)[:, None, None]).clip(0, 1)
    legend = f"Blur map: black is sharp, and white an RMS radius of {top:.1f} pixels."
    return f"{_image('blur-map', 255 * heat)}<p>{legend}</p>"


def _card(index: int, entry: Entry, low: float, high: float, sigma: float) -> str:
    residual = (np.nan_to_num(entry.residual) / (_RESIDUAL_SIGMAS * sigma)).clip(-1, 1)
    log = entry.log
    notes = "".join(f'<p class="warning">{escape(text)}</p>' for text in log["warnings"])
    reason = f"<p>{escape(log['method'])}: {escape(log['reason'])}</p>" if log["reason"] else ""
    found = log["blur"]["summary"] if log["blur"] else ""
    kernel = ""
    if entry.kernel is not None:
        kernel = _image("kernel", 255 * entry.kernel.clip(0)[None] ** 0.5)
    blur_map = "" if entry.blur_map is None else _blur_map(entry.blur_map)
    colour = curves.COLOURS[index % len(curves.COLOURS)]
    return (
        f'<figure><h2 style="color:{colour}">{escape(entry.label)}</h2><canvas></canvas>'
        f"{_deep_image('restored', entry.restored, low, high)}"
        f"{_image('residual', np.rint(127.5 * (1 + residual)))}"
        f"<figcaption>{kernel}<code>{escape(entry.command)}</code>"
        f"<p>{escape(found)}</p>{reason}{notes}{blur_map}</figcaption></figure>"
    )


def _range(entries: Sequence[Entry]) -> tuple[float, float]:
    """The values that the page's 16 bits span."""
    if entries[0].white:
        return 0.0, entries[0].white
    arrays = [entries[0].observed, *(entry.restored for entry in entries)]
    if entries[0].log["scene"] == "sky":
        # Stars may burn out, so that the sky keeps enough levels.
        return tuple(np.nanpercentile(arrays[0], [0.01, 99.95]))
    values = np.concatenate([each[np.isfinite(each)] for each in arrays])
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def render(image: Path, cards: Mapping[str, Any], entries: Sequence[Entry]) -> str:
    """The page for these runs of one image. `cards` are its FITS cards or camera tags."""
    header = escape("\n".join(f"{key} = {cards[key]}" for key in _HEADER if key in cards))
    files = resources.files("deblur.evaluate.report")
    low, high = _range(entries)
    first = entries[0]
    sigma = first.log["noise_sigma"]
    script = (files / "page.js").read_text("utf-8")
    histories = [entry.log["history"] or [] for entry in entries]
    rows = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * len(entries)], table(entries), strict=True)
    )
    return Template((files / "page.html").read_text("utf-8")).substitute(
        title=escape(image.name),
        caption=f"Showing {first.caption}." if first.caption else "",
        stretch="full" if first.white else _STRETCHES.get(first.log["scene"], "percentile"),
        aspect=first.observed.shape[2] / first.observed.shape[1],
        sigmas=_RESIDUAL_SIGMAS,
        observed=_deep_image("observed", first.observed, low, high),
        cards="\n".join(_card(at, entry, low, high, sigma) for at, entry in enumerate(entries)),
        table="".join(f"<tr>{row}</tr>" for row in rows),
        curves=curves.chart("ISNR in dB, by iteration", histories, "isnr", False)
        + curves.chart("Relative change, by iteration", histories, "change", True)
        + curves.chart("Objective, by iteration", histories, "objective", True),
        header=header and f"<details><summary>Header</summary><pre>{header}</pre></details>",
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
