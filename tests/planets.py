"""Drawn planets whose truth is known, for the tests and for benchmarks/sky.py."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal


def telescope(resolution, seeing, strehl):
    """An obstructed aperture's PSF, with lambda / D and the seeing's FWHM in pixels.

    `strehl` is the fraction of the light that lucky imaging keeps out of the Kolmogorov halo.
    """
    frequency = np.hypot(np.fft.fftfreq(129)[:, None], np.fft.fftfreq(129))
    pupil = (frequency < 0.5 / resolution) & (frequency > 0.15 / resolution)
    transfer = np.fft.fft2(np.abs(np.fft.ifft2(pupil)) ** 2).real
    transfer *= strehl + (1 - strehl) * np.exp(-3.44 * (seeing * frequency) ** (5 / 3))
    kernel = np.fft.fftshift(np.fft.ifft2(transfer).real)[24:-24, 24:-24].clip(0)
    return kernel / kernel.sum()


def terrain(rng, size, slope=1.4):
    """Albedo of mean 0 and deviation 1, whose spectrum is a power law."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)) + 3 / size
    albedo = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(size, size))) / frequency**slope)
    return (albedo - albedo.mean()) / albedo.std()


@dataclass(frozen=True)
class Planet:
    frame: np.ndarray
    truth: np.ndarray
    kernel: np.ndarray

    def gain(self, image):
        """In dB."""
        before, after = (np.linalg.norm(each - self.truth) for each in (self.frame, image))
        return 20 * np.log10(before / after)

    def rim(self, image):
        """How far a contour near the limb outshines any true one up to it, over the disc's mean."""
        disc = self.truth > 0.15
        depth = np.ceil(ndimage.distance_transform_edt(disc))
        ours, true = (ndimage.mean(each, depth, range(1, 10)) for each in (image, self.truth))
        # The first contour is the foot of the edge, which any blur that is left raises.
        return max((ours - np.maximum.accumulate(true))[1:]) / self.truth[disc].mean()


def planet(seed, size=192, radius=60, phase=0, minnaert=0.7, blur=(3, 8, 0.4), noise=0.002, off=0):
    """A belted, oblate body of brightness about 1, lit from `phase` degrees, `off` centre."""
    rng = np.random.default_rng(seed)
    centre = size / 2 + rng.uniform(-3, 3, (2, 1, 1)) + off
    down, across = ((np.indices((2 * size,) * 2) - 0.5) / 2 - centre) / radius
    turned = (across + 1j * down) * np.exp(1j * rng.uniform(0, 2 * np.pi))
    x, y = turned.real, turned.imag / 0.95
    emission = np.sqrt((1 - x**2 - y**2).clip(0))
    incidence = (emission * np.cos(np.radians(phase)) + x * np.sin(np.radians(phase))).clip(0)
    light = (emission > 0) * incidence**minnaert * np.maximum(emission, 0.15) ** (minnaert - 1)
    light *= 1 + 0.1 * np.sin(11 * y) + 0.1 * terrain(rng, 2 * size)
    truth = ndimage.gaussian_filter(light.reshape(size, 2, size, 2).mean(axis=(1, 3)), 0.5) + 0.02
    kernel = telescope(*blur)
    frame = signal.fftconvolve(np.pad(truth, len(kernel) // 2, "edge"), kernel, "valid")
    frame += rng.normal(0, noise, frame.shape) * np.sqrt(0.3 + frame)
    return Planet(frame.astype(np.float32), truth, kernel)


def close_view(seed, size=192, blur=(4, 6, 0.2), noise=0.002):
    """Terrain that fills the frame."""
    rng = np.random.default_rng(seed)
    kernel = telescope(*blur)
    truth = 1 + 0.2 * terrain(rng, size + len(kernel) - 1)
    frame = signal.fftconvolve(truth, kernel, "valid") + rng.normal(0, noise, (size, size))
    inner = slice(len(kernel) // 2, len(kernel) // 2 + size)
    return Planet(frame.astype(np.float32), truth[inner, inner], kernel)
