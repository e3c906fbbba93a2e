"""Drawn scenes of the kinds that a folder of photographs lacks. Each is RGB in 0..1."""

import string
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from training.blurs import log_uniform

Picture = NDArray[np.float32]
SIZE = 256
_PAGE_SIZE = 640
_FONTS = "DejaVuSans", "DejaVuSerif", "STIXGeneral", "STIXGeneralBol", "cmr10"  # Matplotlib's


def _colour(rng: np.random.Generator) -> tuple[int, ...]:
    tint = rng.uniform(0, 255) + rng.normal(0, 35, 3)
    return tuple(int(value) for value in tint.clip(0, 255))


def _canvas(rng: np.random.Generator, zoom: int) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    image = Image.new("RGB", (SIZE * zoom, SIZE * zoom), _colour(rng))
    return image, ImageDraw.Draw(image)


def _finish(image: Image.Image) -> Picture:
    return np.asarray(image.resize((SIZE, SIZE), Image.Resampling.BOX), np.float32) / 255


def _smooth_field(rng: np.random.Generator, width: float) -> Picture:
    field = ndimage.gaussian_filter(rng.normal(size=(SIZE, SIZE)), width, mode="wrap")
    return np.asarray(field / field.std(), np.float32)[..., None]


def text(rng: np.random.Generator) -> Picture:
    """Lines of random letters on paper."""
    zoom = int(rng.choice([1, 2]))
    image, draw = _canvas(rng, zoom)
    paper, ink = int(rng.uniform(200, 255)), int(rng.uniform(0, 70))
    draw.rectangle((0, 0, *image.size), (paper,) * 3)
    draw.fontmode = "1" if rng.random() < 0.2 else "L"
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 20)
    top = 0.0
    while top < image.height:
        height = rng.uniform(9, 28) * zoom
        line = "".join(rng.choice(letters, 70))
        fill = _colour(rng) if rng.random() < 0.15 else (ink,) * 3
        bold = int(zoom == 2 and rng.random() < 0.3)
        draw.text((0, top), line, fill, ImageFont.load_default(height), stroke_width=bold)
        top += height * rng.uniform(1.05, 1.5)
    return _finish(image)


def page(rng: np.random.Generator) -> Picture:
    """A printed page, whose even lines could pass for a blur's ghosts."""
    height = log_uniform(rng, 12, 60)
    file = Path(mpl.get_data_path(), "fonts", "ttf", f"{rng.choice(_FONTS)}.ttf")
    font = ImageFont.truetype(file, height)
    ink = Image.new("L", (_PAGE_SIZE + 80,) * 2)
    letters = list(string.ascii_lowercase + 5 * "etaoinsr" + "TAS.,(1" + 14 * " ")
    for top in np.arange(0, ink.height, height * rng.uniform(1.1, 1.7)):
        ImageDraw.Draw(ink).text((0, top), "".join(rng.choice(letters, 150)), 255, font)
    ink = ink.rotate(rng.normal(0, 2), Image.Resampling.BICUBIC).convert("RGB")
    cover = np.asarray(ink, np.float32)[40:-40, 40:-40] / 255
    return rng.uniform(0.55, 1) * (1 - rng.uniform(0.6, 0.95) * cover)


def flat_shapes(rng: np.random.Generator) -> Picture:
    """Ellipses, boxes, polygons and lines in plain colours."""
    image, draw = _canvas(rng, int(rng.choice([1, 1, 3])))
    for _ in range(rng.integers(12, 60)):
        centre = rng.uniform(0, image.width, 2)
        half = image.width * np.exp(rng.uniform(-4.5, -1.2)) * rng.uniform(0.4, 1, 2)
        box = (*(centre - half), *(centre + half))
        corners = [tuple(centre + half * rng.normal(size=2)) for _ in range(4)]
        kind = rng.integers(5)
        if kind < 2:
            outline = _colour(rng) if kind else None
            draw.ellipse(box, _colour(rng), outline, int(rng.integers(1, 7)))
        elif kind == 2:
            draw.rectangle(box, _colour(rng))
        elif kind == 3:
            draw.polygon(corners, _colour(rng))
        else:
            draw.line(corners, _colour(rng), int(rng.integers(1, 6)))
    return _finish(image)


def facade(rng: np.random.Generator) -> Picture:
    """Rows of nearly equal windows in perspective. A repeat must not pass for a blur."""
    image, draw = _canvas(rng, 3)
    pitch = 3 * np.exp(rng.uniform(np.log(5), np.log(45), 2))
    pane = pitch * rng.uniform(0.3, 0.9, 2)
    glass, frame = _colour(rng), _colour(rng)
    for place in np.ndindex(*(image.width // pitch + 1).astype(int)):
        corner = pitch * place
        fill = _colour(rng) if rng.random() < 0.1 else glass
        draw.rectangle((*corner, *(corner + pane)), fill, frame, int(pitch.min() / 12))
    inset = rng.uniform(0, rng.choice([0.02, 0.25]), (4, 2))
    corners = image.width * np.abs([[0, 0], [0, 1], [1, 1], [1, 0]] - inset)
    seen = image.transform(image.size, Image.Transform.QUAD, corners.ravel().tolist())
    return (_finish(seen) * (1 + 0.06 * _smooth_field(rng, rng.uniform(1, 20)))).clip(0, 1)


def dead_leaves(rng: np.random.Generator) -> Picture:
    """Occluding disks with power-law radii, some of them shaded and striped."""
    rows, columns = np.mgrid[: 2 * SIZE, : 2 * SIZE].astype(np.float32)
    scene = np.full((2 * SIZE, 2 * SIZE, 3), 0.5, np.float32)
    radii = np.minimum(rng.uniform(4, 24) / np.sqrt(rng.random(500)), 180)
    for radius in sorted(radii, key=lambda radius: -radius * rng.uniform(0.2, 1)):
        centre = rng.uniform(0, 2 * SIZE, 2)
        box = tuple(slice(max(int(at - radius), 0), int(at + radius) + 1) for at in centre)
        down, across = rows[box] - centre[0], columns[box] - centre[1]
        angle = rng.uniform(0, np.pi)
        along = down * np.cos(angle) + across * np.sin(angle)
        shade = rng.normal(0, 0.08) * along / radius
        if radius > 25 and rng.random() < 0.5:
            bent = along + rng.normal(0, 0.15) * across**2 / radius
            shade += rng.uniform(0.03, 0.25) * np.sin(2 * np.pi * bent / rng.uniform(5.5, 20))
        inside = down**2 + across**2 < radius**2
        scene[box][inside] = np.divide(_colour(rng), 255) + shade[inside, None]
    scene = ndimage.gaussian_filter(scene, (*[rng.uniform(0.5, 1.5)] * 2, 0))
    return np.asarray(scene[::2, ::2].clip(0, 1), np.float32)


def star_field(rng: np.random.Generator) -> Picture:
    """Points with a power law of fluxes, on a faint nebula."""
    count = rng.integers(60, 600)
    stars = np.zeros((SIZE, SIZE, 3))
    flux = 0.03 / rng.uniform(0.005, 1, (count, 1)) * rng.uniform(0.7, 1, (count, 3))
    stars[tuple(rng.integers(SIZE, size=(2, count)))] = flux
    stars = ndimage.gaussian_filter(stars, (*[rng.uniform(0, 1)] * 2, 0))
    nebula = rng.uniform(0, 0.05) * np.maximum(_smooth_field(rng, rng.uniform(4, 30)), 0)
    return np.asarray(0.05 + stars.clip(0, 2) + nebula, np.float32)


def cells(rng: np.random.Generator) -> Picture:
    """Mottled bodies with bright membranes, as a fluorescence microscope shows them."""
    field = _smooth_field(rng, rng.uniform(4, 12))
    bodies = (field > 0.5) * (0.4 + 0.1 * _smooth_field(rng, rng.uniform(0.7, 2)))
    membranes = np.exp(-(((field - 0.5) / 0.08) ** 2))
    scene = bodies * rng.uniform(0.2, 1, 3) + 0.6 * membranes * rng.uniform(0.2, 1, 3)
    return np.asarray(0.05 + ndimage.gaussian_filter(scene, (0.6, 0.6, 0)), np.float32)


SHARES: dict[Callable[[np.random.Generator], Picture], int] = {
    dead_leaves: 9,
    flat_shapes: 7,
    text: 2,
    page: 4,
    facade: 2,
    star_field: 1,
    cells: 1,
}
