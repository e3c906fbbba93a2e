"""Draw the sample picture, or lay two pictures side by side.

python examples/sample.py sharp.png
python examples/sample.py pair.png LEFT RIGHT
"""

import sys

import numpy as np
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT, ZOOM = 440, 300, 3


def _sky() -> Image.Image:
    down = np.linspace(0, 1, HEIGHT * ZOOM)[:, None, None]
    colours = (1 - down) * [36, 78, 150] + down * [245, 190, 140]
    return Image.fromarray(np.repeat(colours, WIDTH * ZOOM, axis=1).astype(np.uint8))


def draw() -> Image.Image:
    """A skyline with lit windows, a radial target, and lines of shrinking text."""
    rng, image = np.random.default_rng(7), _sky()
    pen, left = ImageDraw.Draw(image), 0
    for angle in range(0, 360, 20):
        pen.pieslice((990, 50, 1270, 330), angle, angle + 10, (245, 235, 200))
    while left < image.width:
        width, top = int(rng.integers(90, 170)), int(rng.integers(400, 660))
        wall = tuple(int(value) for value in rng.integers(30, 70) + rng.integers(0, 45, 3))
        pen.rectangle((left, top, left + width, image.height), wall)
        for y in range(top + 18, image.height, 33):
            for x in range(left + 14, left + width - 22, 25):
                glass = (240, 214, 130) if rng.random() < 0.45 else (22, 28, 44)
                pen.rectangle((x, y, x + 12, y + 18), glass)
        left += width + int(rng.integers(0, 20))
    lines = {
        130: "deblur",
        56: "A blurred picture in,",
        40: "a sharp one out, with nothing to tune.",
    }
    for top, (size, words) in zip((40, 200, 280), lines.items(), strict=True):
        pen.text((60, top), words, (242, 242, 242), ImageFont.load_default(size))
    return image.reduce(ZOOM)


def side_by_side(paths: list[str]) -> Image.Image:
    pair = Image.new("RGB", (len(paths) * (WIDTH + 8) - 8, HEIGHT), "white")
    for at, path in enumerate(paths):
        pair.paste(Image.open(path), (at * (WIDTH + 8), 0))
    return pair


if __name__ == "__main__":
    (side_by_side(sys.argv[2:]) if sys.argv[2:] else draw()).save(sys.argv[1])
