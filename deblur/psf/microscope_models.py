"""PSFs of fluorescence microscopes. Lengths are in nanometres.

All are round, so each plane is computed along one radius and then averaged over the pixels.
"""

import math
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array, Shape
from deblur.errors import SettingsError
from deblur.image.cutouts import FWHM_PER_SIGMA
from deblur.image.optics import SCANNED, Technique
from deblur.psf import grid
from deblur.psf.diffraction import Objective

_SAMPLES_IN_SPOT = 20  # along its radius; linear interpolation is then good to 0.4% of the peak
_SUBPIXELS_IN_SPOT = 8
_SUBPIXELS = 3, 32  # along a pixel's side: the most in the rings, and the most in the core
_RINGS = 6  # Airy radii kept around the geometric cone, or around a confocal spot
_FAINT_RINGS = 40  # beyond those, the light is taken as 0
_FOCAL_DEPTHS = 4  # kept on each side of the focus, where no stack says how many are needed
_DIFFRACTED_CONE = 96  # Airy radii; a wider cone of light keeps its profile, and only grows
_WIDEST_CONE = 192, 400  # in pixels and in Airy radii; light beyond either counts as haze
_MOST_VOXELS = 30_000_000  # in a stack's PSF
_DEPLETION_RATIO = 1.15  # STED's doughnut over the emission, as with 775 nm for far-red dyes
_PINHOLE_SPACING = 5  # in diameters: a Yokogawa disc has holes of 50 um, 250 um apart


@dataclass(frozen=True)
class Microscope:
    """All that decides the PSF of one channel."""

    objective: Objective
    modality: Technique
    emission: float
    excitation: float
    pinhole: float  # its diameter, in Airy units
    sheet: float = math.inf  # the light sheet's thickness, as a FWHM
    resolution: float = math.inf  # the lateral FWHM that STED's depletion gives

    @property
    def is_scanned(self) -> bool:
        """Whether one spot is scanned, which leaves little light far from the focus."""
        return self.modality in SCANNED

    @property
    def wavelength(self) -> float:
        """That of the light that forms the image."""
        return self.excitation if self.modality == "two-photon" else self.emission

    def psf(self, pixel: float, step: float, planes: int, size: int) -> Array:
        """Return the PSF of sum 1, planes x size x size, whose middle plane is the sharpest."""
        grid.check_size(planes, size, size)
        objective = self.objective
        airy_radius = objective.airy_radius(self.wavelength)
        spot = objective.airy_radius(min(self.wavelength, self.excitation))
        spot = min(spot, max(self.resolution, pixel / _SUBPIXELS[0]))
        defocus = step * grid.offsets(planes)
        limit = _DIFFRACTED_CONE * airy_radius / math.tan(objective.half_angle) + self._smear
        near, which = np.unique(defocus.clip(-limit, limit), return_inverse=True)

        def radii_for(defocus: float) -> Array:
            extent = self._radius(defocus) + _FAINT_RINGS * airy_radius
            extent = min(extent, math.sqrt(2) * (size // 2 + 1) * pixel)
            return np.arange(0, extent + spot, spot / _SAMPLES_IN_SPOT)

        inner, radii = radii_for(-near[0]), radii_for(-defocus[0])
        diffracted = self._profiles(objective.best_focus(self.wavelength) + near, inner)
        growth = np.maximum(np.abs(defocus) / limit, 1)
        pairs = zip(diffracted[which], growth, strict=True)
        profiles = np.array([np.interp(radii, by * inner, it, right=0) / by**2 for it, by in pairs])
        profiles *= np.exp(-np.square(FWHM_PER_SIGMA * defocus / self.sheet) / 2)[:, None]
        values = _on_pixels(profiles, radii[1] / pixel, size, spot / pixel)
        values /= values.sum()
        return values

    def natural_shape(self, pixel: float, step: float, planes: int | None = None) -> Shape:
        """Return the planes and the side that hold the light, with no more than `planes` planes.

        Without a pinhole or a sheet every plane gets the same light, so the PSF is as deep as it
        may be, and as wide as the cone of light is there.
        """
        objective = self.objective
        airy_radius = objective.airy_radius(self.wavelength)
        extent = _FOCAL_DEPTHS * objective.depth_of_focus(self.wavelength) + self._smear
        slope = math.tan(objective.half_angle)
        widest = min(np.multiply(_WIDEST_CONE, (pixel, airy_radius)))
        if self.is_scanned:
            extent += 2 * self.pinhole * airy_radius / slope
        elif planes:
            # By then, most of the cone has left the widest square.
            extent = min(max(extent, 2 * widest / slope), 2 * self.sheet)
        half_depth = math.ceil(extent / step)
        half_depth = min(half_depth, (planes - 1) // 2) if planes else half_depth
        while True:
            shape = 2 * half_depth + 1, self.side_for(pixel, min(half_depth * step, widest / slope))
            if shape[0] * shape[1] ** 2 <= _MOST_VOXELS or not (planes and half_depth):
                return shape
            half_depth -= 1

    def nyquist(self) -> tuple[float, float]:
        """Return the longest z step and pixel that sample all that a widefield image holds.

        A pinhole of the usual size passes little more.
        """
        objective = self.objective
        wavelength = self.wavelength / (math.sqrt(2) if self.modality == "two-photon" else 1)
        step = min(objective.depth_of_focus(wavelength), self.sheet) / 2
        return step, min(wavelength / (4 * objective.na), self.resolution / 2)

    def side_for(self, pixel: float, defocus: float) -> int:
        """Return the side in pixels of the square that holds the light at this defocus."""
        return 2 * math.ceil(self._radius(defocus) / pixel) + 1

    @property
    def _smear(self) -> float:
        """How far apart along the axis a mismatch of the indices puts the rays' foci, roughly."""
        objective = self.objective
        return objective.depth * abs(objective.immersion_index / objective.sample_index - 1)

    def _radius(self, defocus: float) -> float:
        airy_radius = self.objective.airy_radius(self.wavelength)
        cone = defocus * math.tan(self.objective.half_angle)
        if self.is_scanned:
            cone = min(cone, 2 * self.pinhole * airy_radius)
        return cone + _RINGS * airy_radius

    def _profiles(self, focus: Array, radii: Array) -> Array:
        """Return the response along a radius, for each position of the focus."""
        if self.modality in ("widefield", "light-sheet"):
            return self.objective.intensity(self.emission, focus, radii)
        if self.modality == "two-photon":
            return self.objective.intensity(self.excitation, focus, radii) ** 2
        if self.modality == "spinning-disc":
            return self._through_disc(focus, radii)
        confocal = self._confocal(focus, radii)
        return self._depleted(confocal, focus, radii) if self.modality == "sted" else confocal

    @property
    def _hole(self) -> float:
        """The pinhole's radius, projected into the sample."""
        return self.pinhole * self.objective.airy_radius(self.emission)

    def _confocal(self, focus: Array, radii: Array) -> Array:
        lit = self.objective.intensity(self.excitation, focus, radii)
        return np.asarray(lit * self._within(self._hole, self.emission, focus, radii))

    def _depleted(self, confocal: Array, focus: Array, radii: Array) -> Array:
        """Return the confocal profiles over `1 + saturation * doughnut`.

        That is the fluorescence that is left where stimulated emission competes with it. The
        saturation is the one that halves the plane of focus at half the `resolution`.
        """
        doughnut = self.objective.intensity(_DEPLETION_RATIO * self.emission, focus, radii, True)
        sharp = confocal[:, 0].argmax()
        undepleted = np.interp(self.resolution / 2, radii, confocal[sharp]) / confocal[sharp, 0]
        saturation = (2 * undepleted - 1) / np.interp(self.resolution / 2, radii, doughnut[sharp])
        return np.asarray(confocal / (1 + max(saturation, 0) * doughnut))

    def _through_disc(self, focus: Array, radii: Array) -> Array:
        hole = self._hole
        # A camera looks through the disc, so the pinholes act on the excitation. The other
        # pinholes are taken as an even leak, from half their spacing outwards.
        leak = math.pi / (2 * math.sqrt(3) * _PINHOLE_SPACING**2)
        rings = np.arange(0, _RINGS * self._radius(0), radii[1])
        sharp = np.array([self.objective.best_focus(self.excitation)])
        whole = self.objective.intensity(self.excitation, sharp, rings)[0] @ rings
        whole *= 2 * math.pi * radii[1]
        near = self._within(_PINHOLE_SPACING * hole, self.excitation, focus, radii)
        lit = self._within(hole, self.excitation, focus, radii) + leak * (whole - near).clip(0)
        return np.asarray(lit * self.objective.intensity(self.emission, focus, radii))

    def _within(self, hole: float, wavelength: float, focus: Array, radii: Array) -> Array:
        """Return the light that passes a disc of radius `hole`, centred at each of `radii`."""
        spacing = radii[1]
        if hole < 2 * spacing:
            return (
                math.pi * max(hole, 1e-3) ** 2 * self.objective.intensity(wavelength, focus, radii)
            )
        rings = np.arange(spacing / 2, radii[-1] + hole, spacing)
        light = self.objective.intensity(wavelength, focus, rings)
        passed = np.empty((len(focus), len(radii)))
        for at, centre in enumerate(np.maximum(radii, 1e-6 * spacing)):
            crossed = slice(
                *np.searchsorted(rings, [centre - hole - spacing, centre + hole + spacing])
            )
            outer = _overlap(rings[crossed] + spacing / 2, hole, centre)
            inner = _overlap(rings[crossed] - spacing / 2, hole, centre)
            passed[:, at] = light[:, crossed] @ (outer - inner)
        return passed


def _overlap(radii: Array, other: float, distance: float) -> Array:
    """Return the area that discs of `radii` share with one of radius `other`, `distance` away."""
    radii = np.maximum(radii, 1e-9 * other)
    angle = np.arccos(((distance**2 + radii**2 - other**2) / (2 * distance * radii)).clip(-1, 1))
    facing = np.arccos(((distance**2 + other**2 - radii**2) / (2 * distance * other)).clip(-1, 1))
    segment = radii**2 * (angle - np.sin(2 * angle) / 2)
    return np.asarray(segment + other**2 * (facing - np.sin(2 * facing) / 2))


def _quadrant(profiles: Array, spacing: float, side: int, subpixels: int) -> Array:
    """Return planes x side x side pixels from the axis outwards, each the mean of its subpixels."""
    from scipy import sparse

    places = np.arange(side)[:, None] + (np.arange(subpixels) + 0.5) / subpixels - 0.5
    samples = np.hypot(places[:, None, :, None], places[:, None, :]).reshape(side**2, -1) / spacing
    below = np.minimum(samples.astype(int), profiles.shape[1])
    weights = np.hstack([1 - samples % 1, samples % 1]) / subpixels**2
    starts = np.arange(side**2 + 1) * weights.shape[1]
    padded = np.pad(profiles.T, [(0, 2), (0, 0)])
    parts = weights.ravel(), np.hstack([below, below + 1]).ravel(), starts
    interpolation = sparse.csr_array(parts, (side**2, len(padded)))
    return np.asarray(interpolation @ padded).T.reshape(-1, side, side)


def _on_pixels(profiles: Array, spacing: float, size: int, spot: float) -> Array:
    """Turn each profile about the axis, and average it over each pixel.

    The samples' `spacing` and the radius of the `spot` are in pixels. Only the core needs many
    subpixels: further out, smoothing the rings along the radius does as well.
    """
    from scipy.ndimage import uniform_filter1d

    side = size // 2 + 1
    few, many = (min(math.ceil(_SUBPIXELS_IN_SPOT / spot), most) for most in _SUBPIXELS)
    smooth = uniform_filter1d(profiles, round(1 / few / spacing) | 1, mode="mirror")
    values = _quadrant(smooth.clip(0), spacing, side, few)
    core = min(math.ceil(_RINGS * spot) + 2, side)
    values[:, :core, :core] = _quadrant(profiles, spacing, core, many)
    mirrored = np.abs(grid.offsets(size))
    return values[:, mirrored[:, None], mirrored]


def _described(
    microscope: Microscope, pixel: float, step: float, size: int | None, depth: int | None
) -> Array:
    objective = microscope.objective
    if objective.na >= objective.immersion_index:
        raise SettingsError(
            f"the aperture na={objective.na:g} must be under the medium's "
            f"index={objective.immersion_index:g}"
        )
    if min(microscope.emission, microscope.excitation, pixel, step) < 5:
        raise SettingsError("wavelength, pixel and step are in nanometres, such as 520, 65, 200")
    depth = depth or microscope.natural_shape(pixel, step)[0]
    return microscope.psf(pixel, step, depth, size or microscope.side_for(pixel, depth // 2 * step))


def widefield(
    na: float,
    wavelength: float,
    pixel: float,
    step: float,
    index: float = 1.515,
    size: int | None = None,
    depth: int | None = None,
) -> Array:
    """A widefield microscope, whose sample has the immersion's index."""
    microscope = Microscope(Objective(na, index, index), "widefield", wavelength, wavelength, 0.0)
    return _described(microscope, pixel, step, size, depth)


def confocal(
    na: float,
    wavelength: float,
    pixel: float,
    step: float,
    index: float = 1.515,
    pinhole: float = 1.0,
    excitation: float | None = None,
    size: int | None = None,
    depth: int | None = None,
) -> Array:
    """A confocal microscope. The pinhole's diameter is in Airy units."""
    objective = Objective(na, index, index)
    microscope = Microscope(objective, "confocal", wavelength, excitation or wavelength, pinhole)
    return _described(microscope, pixel, step, size, depth)
