"""Drawn star fields whose truth is known, for the tests and for benchmarks/sky.py."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

SKY = 400.0  # electrons a pixel
READ_NOISE = 6.0
REACH = 24  # of a star's light, in pixels

# Light at a radius given in half widths at half maximum.
PROFILES = {
    "moffat": lambda r: (1 + (2 ** (1 / 3.5) - 1) * r**2) ** -3.5,
    "winged": lambda r: (1 + (2 ** (1 / 2.3) - 1) * r**2) ** -2.3,
    "gaussian": lambda r: 2 ** -(r**2),
    "haloed": lambda r: 0.95 * 2 ** -(1.07 * r**2) + 0.05 * 2 ** -(r**2 / 7),
}


def star(profile, long, short, angle=0.0, offset=(0.0, 0.0)):
    """Unit flux, integrated over pixels."""
    steps = (np.arange(3 * (2 * REACH + 1)) - 3 * REACH - 1) / 3
    down, across = steps[:, None] - offset[0], steps - offset[1]
    along = across * np.cos(angle) + down * np.sin(angle)
    athwart = down * np.cos(angle) - across * np.sin(angle)
    fine = PROFILES[profile](2 * np.hypot(along / long, athwart / short))
    light = fine.reshape(2 * REACH + 1, 3, -1, 3).sum(axis=(1, 3))
    return light / light.sum()


def _clouds(rng, size, slope):
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)) + 2 / size
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(size, size))) / frequency**slope)
    return (field - field.mean()) / field.std()


def galaxies(rng, size, small=0):
    """A mottled spiral, a nebula with filaments, and `small` distant galaxies."""
    down, across = np.indices((size, size)) / size
    u, v = (across - 0.66) * size, (down - 0.35) * size / 0.8
    radius = np.hypot(u, v) + 0.7
    arms = np.exp(1.2 * np.cos(3 * np.arctan2(v, u) - 5 * np.log(radius)) - 1.2)
    disc = 1600 * np.exp(-radius / (0.055 * size) + 0.35 * _clouds(rng, size, 1.3))
    light = disc * (0.25 + arms) + 4000 * np.exp(-((radius / 4) ** 0.9))
    veil = np.exp(-((across - 0.3) ** 2 + (down - 0.7) ** 2) / 0.025)
    light += veil * (50 + 250 * np.exp(-np.abs(_clouds(rng, size, 2.1)) / 0.15))
    for y, x, scale in rng.uniform((0, 0, 0.8), (1, 1, 2.5), (small, 3)):
        radius = size * np.hypot(down - y, (across - x) / 0.7)
        light += 10 ** rng.uniform(2.3, 3.7) * np.exp(-radius / scale)
    return light


@dataclass(frozen=True)
class Field:
    frame: np.ndarray  # with noise
    extended: np.ndarray  # unblurred
    sky: np.ndarray
    stars: np.ndarray  # row, column, flux
    kernel: np.ndarray  # at the centre


def draw(
    seed,
    size=384,
    fwhm=3.5,
    profile="moffat",
    count=110,
    apart=22,
    objects=True,
    small=0,
    stretch=0.0,
    brightest=6e5,
    hot=0,
):
    """A field whose stars are `1 + stretch` times as long as wide in its corners."""
    rng = np.random.default_rng(seed)
    down, across = np.indices((size, size)) / size - 0.5
    sky = SKY * (1 - 0.15 * across + 0.2 * down)
    extended = galaxies(rng, size, small) if objects else np.zeros((size, size))

    def kernel_at(y, x, offset=(0.0, 0.0)):
        y, x = y / size - 0.5, x / size - 0.5
        long = fwhm * (1 + stretch * np.sqrt(2 * (y * y + x * x)) ** 1.5)
        return star(profile, long, fwhm, np.arctan2(y, x) + np.pi / 2, offset)

    light = np.zeros((size + 2 * REACH, size + 2 * REACH))
    nodes = np.linspace(0, size - 1, 7) if stretch else [size / 2]
    tents = [np.interp(np.arange(size), nodes, row) for row in np.eye(len(nodes))]
    for y, tall in zip(nodes, tents, strict=True):
        for x, wide in zip(nodes, tents, strict=True):
            light += signal.fftconvolve(extended * np.outer(tall, wide), kernel_at(y, x))
    places = np.empty((0, 2))
    while len(places) < count:
        place = rng.uniform(14, size - 15, 2)
        if (np.hypot(*(places - place).T) >= apart).all():
            places = np.vstack([places, place])
    fluxes = np.exp(rng.uniform(np.log(1e3), np.log(brightest), count))
    for (y, x), flux in zip(places, fluxes, strict=True):
        i, j = round(y), round(x)
        light[i : i + 2 * REACH + 1, j : j + 2 * REACH + 1] += flux * kernel_at(
            y, x, (y - i, x - j)
        )
    light = light[REACH:-REACH, REACH:-REACH] + sky
    frame = rng.poisson(light) + rng.normal(0, READ_NOISE, light.shape)
    frame[tuple(rng.integers(0, size, (2, hot)))] += 10 ** rng.uniform(2.6, 4.4, hot)
    return Field(
        frame.astype(np.float32),
        extended,
        sky,
        np.c_[places, fluxes],
        kernel_at(size / 2, size / 2),
    )


def stretched(frame, strength):
    """From 0 to 255, through a midtones transfer function."""
    light = (frame - frame.min()) / np.ptp(frame)
    return 255 * light / (1 - strength + strength * light)


def seeing(fwhm, shape=None, size=0.0):
    """A Moffat PSF, spread over a "ring" of radius `size`, or so long a "twin", "trail", "coma"."""
    radius = round(5 * fwhm + size)
    down, across = np.indices((2 * radius + 1,) * 2) - radius
    distance, along = np.hypot(down, across), 0.6 * down + 0.8 * across
    athwart = 0.8 * down - 0.6 * across
    kernel = PROFILES["moffat"](2 * distance / fwhm)
    if shape:
        line = (1 - np.abs(athwart)).clip(0)
        path = {
            "ring": (size + 0.5 - distance).clip(0, 1) * (distance - 0.45 * size).clip(0, 1),
            "twin": line * (1 - np.abs(np.abs(along) - size / 2)).clip(0) * (1 + 0.1 * (along > 0)),
            "trail": line * (size / 2 + 0.5 - np.abs(along)).clip(0, 1),
            "coma": (np.abs(athwart) < 0.6 * (along + size / 3) + 0.5)
            * np.exp(-3 * np.hypot(along + size / 3, athwart) / size),
        }[shape]
        kernel = signal.fftconvolve(kernel, path, "same").clip(0)
    return kernel / kernel.sum()


def scattered(seed, kernel, size=256, count=40, significance=(30, 2000), objects=False):
    """A field of stars that fall anywhere, whose fluxes span these multiples of their errors."""
    rng = np.random.default_rng(seed)
    error = np.sqrt((SKY + READ_NOISE**2) / np.square(kernel).sum())
    fluxes = error * np.exp(rng.uniform(*np.log(significance), count))
    places = rng.uniform(0.08 * size + 1, 0.92 * size - 1, (count, 2))
    points = np.zeros((size, size))
    for place, flux in zip(places, fluxes, strict=True):
        (row, column), fraction = np.divmod(place, 1)
        spike = ndimage.shift(np.pad([[flux]], 7), fraction, order=5)
        points[int(row) - 7 : int(row) + 8, int(column) - 7 : int(column) + 8] += spike
    extended = galaxies(rng, size) if objects else np.zeros((size, size))
    light = SKY + signal.fftconvolve(points + extended, kernel, "same")
    frame = rng.poisson(light.clip(0)) + rng.normal(0, READ_NOISE, light.shape)
    return Field(frame.astype(np.float32), extended, 0 * light + SKY, np.c_[places, fluxes], kernel)
