"""Draw the manual's pictures from simulated data: `python -m examples.figures` in the checkout."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import signal

import deblur
from benchmarks import specimens
from deblur.psf import descriptions
from examples import sample
from tests import star_fields

DOCS = Path(__file__).parents[1] / "docs"
CAPTION, GAP = 22, 6  # pixels

Panels = dict[str, np.ndarray]  # by caption; grey or RGB in 0..1, all of one height


def save(name: str, *rows: Panels) -> None:
    """Write the rows of panels, each panel under its caption."""
    height = CAPTION + len(next(iter(rows[0].values())))
    width = sum(panel.shape[1] + GAP for panel in rows[0].values()) - GAP
    sheet = Image.new("RGB", (width, len(rows) * height), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    for top, panels in zip(range(0, sheet.height, height), rows, strict=True):
        left = 0
        for caption, values in panels.items():
            pixels = np.rint(values.clip(0, 1) * 255).astype(np.uint8)
            sheet.paste(Image.fromarray(pixels), (left, top + CAPTION))
            pen.text((left + 2, top + 3), caption, "black", font)
            left += values.shape[1] + GAP
    sheet.save(DOCS / name, quality=92, subsampling=0, optimize=True)


def doubled(image: np.ndarray) -> np.ndarray:
    return image.repeat(2, axis=0).repeat(2, axis=1)


def photograph(blur: str) -> list[np.ndarray]:
    """Return the sample as a camera would blur it, in linear light, and its blind restoration."""
    kernel = descriptions.make(blur)
    linear = (np.asarray(sample.draw()) / 255) ** 2.2
    padded = np.pad(linear, [(n // 2, n // 2) for n in kernel.shape] + [(0, 0)], "reflect")
    blurred = signal.fftconvolve(padded, kernel[..., None], "valid") ** (1 / 2.2)
    blurred += np.random.default_rng(0).normal(0, 0.01, blurred.shape)
    pixels = np.rint(blurred.clip(0, 1) * 255).astype(np.uint8)
    return [pixels / 255, deblur.restore(pixels).image / 255]


def stars() -> list[np.ndarray]:
    """Return a part of a star field and of its restoration, under one stretch."""
    frame = star_fields.draw(seed=1, fwhm=4.0).frame
    parts = (each[40:220, 160:360] for each in (frame, deblur.restore(frame).image))
    stretched = (np.arcsinh((part - 0.8 * star_fields.SKY) / 200) for part in parts)
    return [doubled(each / np.arcsinh(30)) for each in stretched]


def stack() -> list[np.ndarray]:
    """Return the projections along Z and Y of a widefield stack, its restoration and its truth."""
    instrument = specimens.INSTRUMENTS["widefield oil"]
    counts, truth = specimens.stack("cells", instrument, (24, 128, 128), peak=2000, seed=1)
    optics = {"modality": "widefield", "na": 1.4, "emission": 520, "pixel": 0.065, "step": 0.2}

    def projected(volume: np.ndarray) -> np.ndarray:
        light = volume.astype(float) - specimens.OFFSET
        side = light.max(axis=1).repeat(3, axis=0)
        views = np.vstack([light.max(axis=0), np.zeros((2, side.shape[1])), side]).clip(0)
        return doubled((views / np.percentile(views, 99.7)) ** 0.7)

    return list(map(projected, (counts, deblur.restore(counts, optics=optics).image, truth)))


def methods() -> Panels:
    sharp = np.asarray(sample.draw().convert("L"))[:220, :220] / 255
    kernel = descriptions.make("shake:21,3")
    blurred = signal.fftconvolve(sharp, kernel, "valid")
    blurred += np.random.default_rng(0).normal(0, 0.01, blurred.shape)
    panels = {"Observed": blurred}
    for algo in ("wiener", "tv-bc", "lpama"):
        result = deblur.restore(blurred, kernel, algo=algo, reference=sharp)
        panels[f"{algo}, ISNR {result.isnr:.1f} dB"] = result.image
    return panels


def main() -> None:
    shaken, defocused = photograph("shake:21,3"), photograph("disk:4")
    sky, cells = stars(), stack()
    save(
        "photographs.jpg",
        {"Shaken": shaken[0], "Out of focus": defocused[0]},
        {"Restored": shaken[1], "Restored ": defocused[1]},
    )
    save("astronomy.jpg", dict(zip(("Observed", "Restored"), sky, strict=True)))
    save("microscopy.jpg", dict(zip(("Observed", "Restored", "Truth"), cells, strict=True)))
    save("research.jpg", methods())
    parts = [[shaken[at][:256], sky[at][50:306, 70:326], cells[at][:256]] for at in (0, 1)]
    before = "A shaken photograph", "A star field", "A widefield stack"
    after = "From the picture alone", "From its stars", "From its optics"
    save("before-after.jpg", *map(dict, map(zip, (before, after), parts)))


if __name__ == "__main__":
    main()
