"""Frames of one scene, with the truth: a burst, a night's exposures and a planet's film."""

import numpy as np
from scipy import fft, ndimage, signal

from deblur.arrays import Array
from deblur.image.colour import from_linear, to_linear
from deblur.psf import descriptions


def burst(picture: Array, seed: int, count: int = 6, noise: float = 0.01) -> list[Array]:
    """8-bit sRGB frames of a picture in 0..1, shaken by 11 to 23 pixels. The first is in place."""
    rng = np.random.default_rng(seed)
    light = np.atleast_3d(to_linear(picture))
    middle = (np.array(light.shape[:2]) - 1) / 2
    frames = []
    for at in range(count):
        angle, *shift, stops = rng.normal(0, [0.006, 3, 3, 0.1]) * (at > 0)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        kernel = descriptions.make(f"shake:{2 * rng.integers(5, 12) + 1},{rng.integers(10**6)}")
        kernel = ndimage.gaussian_filter(np.pad(kernel, 1), 0.4)
        radius = len(kernel) // 2
        corner = middle + shift - turn @ (middle + radius)
        shape = tuple(np.add(light.shape[:2], 2 * radius))
        moved = (
            ndimage.affine_transform(plane, turn, corner, shape, mode="mirror")
            for plane in np.moveaxis(light, -1, 0)
        )
        blurred = np.dstack([signal.fftconvolve(plane, kernel, "valid") for plane in moved])
        encoded = from_linear(blurred * 2 ** -abs(stops)) + rng.normal(0, noise, blurred.shape)
        frames.append(np.rint(255 * encoded.clip(0, 1)).astype(np.uint8).reshape(picture.shape))
    return frames


def exposures(seed: int, count: int = 8, side: int = 256) -> tuple[list[Array], Array]:
    """Dithered star fields in electrons, and each star's row, column and flux in the first.

    The seeing is 2.5 to 5 pixels. Each has cosmic rays, and the second has a satellite's trail.
    """
    rng = np.random.default_rng(seed)
    nodes = np.arange(30, side - 20, 28)
    places = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    places = places + rng.uniform(-4, 4, places.shape)
    fluxes = rng.permutation(np.geomspace(150, 2e5, len(places)))
    rows, columns = np.indices((side, side), np.float32)
    frames = []
    for at, fwhm in enumerate(rng.permutation(np.linspace(2.5, 5, count))):
        shift, haze = rng.uniform(-7, 7, 2) * (at > 0), 1 - rng.uniform(0, 0.2) * (at > 0)
        core = fwhm**2 / 4 / (2 ** (1 / 3.5) - 1)
        light = rng.uniform(150, 300) + rng.normal(0, 0.02) * columns
        for (row, column), flux in zip(places + shift, haze * fluxes, strict=True):
            squares = (rows - row) ** 2 + (columns - column) ** 2
            light += flux * 2.5 / (np.pi * core) * (1 + squares / core) ** -3.5
        light += (at == 1) * 300 * np.exp(-((columns + 0.4 * rows - 0.7 * side) ** 2) / 5)
        frame = rng.poisson(light) + rng.normal(0, 5, light.shape)
        frame[*rng.integers(0, side, (2, 10))] += rng.uniform(1000, 8000, 10)
        frames.append(frame.astype(np.float32))
    return frames, np.column_stack([places, fluxes])


def _planet(rng: np.random.Generator, side: int) -> Array:
    """A disc with a darkened limb, belts and clouds, in 0..1."""
    rows, columns = (np.indices((3 * side,) * 2) - 1.5 * side) / (3 * side * 0.33)
    depth = np.sqrt((1 - (rows / 0.94) ** 2 - columns**2).clip(0))

    def clouds(*scales: float) -> Array:
        values = ndimage.gaussian_filter(rng.standard_normal(rows.shape), scales, mode="wrap")
        return values / values.std()

    surface = 0.7 + 0.09 * clouds(6, 300) + 0.04 * clouds(4, 9) + 0.03 * clouds(2.5, 3)
    return (surface * depth**0.4).reshape(side, 3, side, 3).mean(axis=(1, 3))


def film(seed: int, count: int = 500, side: int = 160) -> tuple[list[Array], Array, list[Array]]:
    """8-bit frames of a planet through Kolmogorov turbulence, the truth in 0..1, and the PSFs.

    The aperture is about 5 of Fried's lengths wide, and is sampled at Nyquist's rate. The parts of
    the disc move by half a pixel against each other, and white is 600 photons.
    """
    rng = np.random.default_rng(seed)
    truth = _planet(rng, side)
    grid, aperture = 64, 32
    radii = np.hypot(*(np.indices((grid, grid)) - grid / 2 + 0.5))
    pupil = (radii < aperture / 2) & (radii > 0.15 * aperture)
    squares = np.add.outer(*[fft.fftfreq(2 * grid) ** 2] * 2)
    amplitude = np.sqrt(0.023 * np.where(squares > 0, squares, np.inf) ** (-11 / 6)) / (2 * grid)
    frames, psfs = [], []
    for _ in range(count):
        fried = aperture / (5 * np.exp(rng.normal(0, 0.25)))
        draws = rng.standard_normal(squares.shape) + 1j * rng.standard_normal(squares.shape)
        phase = fft.fft2(draws * amplitude).real[:grid, :grid] * fried ** (-5 / 6)
        psf = fft.fftshift(np.abs(fft.fft2(pupil * np.exp(1j * phase))) ** 2)[1:, 1:]
        psfs.append(psf / psf.sum())
        flow = ndimage.gaussian_filter(
            rng.standard_normal((2, side, side)), (0, 14, 14), mode="wrap"
        )
        places = np.indices(truth.shape) + 0.5 * flow / flow.std() + rng.normal(0, 1, (2, 1, 1))
        light = signal.fftconvolve(ndimage.map_coordinates(truth, places), psfs[-1], "same")
        photons = rng.poisson(600 * light.clip(0)) + rng.normal(0, 3, light.shape)
        frames.append(np.rint(photons * 255 / 600 + 5).clip(0, 255).astype(np.uint8))
    return frames, truth + 5 / 255, psfs
