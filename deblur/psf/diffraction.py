"""The image of a point under an objective of high aperture, by the vectorial Debye integral.

The point is a freely turning dipole in a medium whose index may differ from the immersion's. The
coverslip is the one that the objective was designed for. Lengths are in nanometres.

Richards and Wolf (1959), doi:10.1098/rspa.1959.0200; the layers are those of Gibson and Lanni
(1992), doi:10.1364/JOSAA.9.000154, in the vectorial form of Aguet's thesis (EPFL, 2009).
"""

import math
from dataclasses import dataclass

import numpy as np

from deblur.arrays import Array
from deblur.errors import SettingsError

_COVERSLIP_INDEX = 1.515
_LEAST_NODES = 48
_MOST_TERMS = 10_000_000  # in one array; the integral then takes up to 600 MB


@dataclass(frozen=True)
class Objective:
    """A lens, and the media between it and the point that it looks at."""

    na: float
    immersion_index: float
    sample_index: float
    depth: float = 0.0  # of the point beyond the coverslip

    @property
    def half_angle(self) -> float:
        """Of the cone of light in the immersion medium, in radians."""
        return math.asin(self.na / self.immersion_index)

    @property
    def aberration(self) -> float:
        """The RMS error of the wavefront that no change of focus removes."""
        invariants = min(self.na, self.sample_index) ** 2 * (np.arange(100) + 0.5) / 100
        outer, inner = (
            np.sqrt(n**2 - invariants) for n in (self.immersion_index, self.sample_index)
        )
        return self.depth * float(np.std(inner - np.polyval(np.polyfit(outer, inner, 1), outer)))

    def airy_radius(self, wavelength: float) -> float:
        """Return the radius of the first dark ring, which is half an Airy unit."""
        return 0.61 * wavelength / self.na

    def depth_of_focus(self, wavelength: float) -> float:
        """Return the distance from the focus to the first dark point on the axis."""
        return wavelength / (self.immersion_index * (1 - math.cos(self.half_angle)))

    def intensity(
        self, wavelength: float, focus: Array, radii: Array, vortex: bool = False
    ) -> Array:
        """Return the light at `radii` from the axis, for each position of the focus: focus x radii.

        `focus` is the stage's travel from where the coverslip is sharp, towards the sample.
        With a `vortex` plate in the pupil, circularly polarised light makes STED's doughnut.
        """
        from scipy.special import j0, j1

        wavenumber = 2 * math.pi / wavelength
        mismatch = math.sqrt(abs(self.immersion_index**2 - self.sample_index**2))
        path = self.na * radii.max() + self.immersion_index * np.abs(focus - self.depth).max()
        path += 2 * mismatch * self.depth
        rays = _LEAST_NODES + math.ceil(wavenumber * path / 2)
        if rays * max(len(focus), len(radii)) > _MOST_TERMS:
            raise SettingsError(
                "the PSF spans too many wavelengths to compute; check the voxel and the depth"
            )
        angles, weights = self._rays(rays)
        sine = self.immersion_index * np.sin(angles) / self.sample_index
        cosine = np.sqrt(1 - sine**2 + 0j)  # in the sample; imaginary for an evanescent wave
        s_amplitude, p_amplitude = self._transmission(angles)
        delay = self.depth * self.sample_index * cosine
        delay = delay - np.outer(focus, self.immersion_index * np.cos(angles))
        pupil = np.exp(1j * wavenumber * delay) * weights * np.sin(angles) * np.sqrt(np.cos(angles))

        phase = np.maximum(wavenumber * np.outer(self.sample_index * sine, radii), 1e-4)
        bessels = [j0(phase), j1(phase)]
        for order in range(1, 2 + vortex):
            bessels.append(2 * order * bessels[-1] / phase - bessels[-2])
        amplitudes = (
            s_amplitude + p_amplitude * cosine,
            math.sqrt(2) * p_amplitude * sine,
            s_amplitude - p_amplitude * cosine,
        )
        total = np.zeros((len(focus), len(radii)))
        for amplitude, bessel in zip(amplitudes, bessels[-3:], strict=True):
            field = pupil * amplitude
            total += np.square(field.real @ bessel) + np.square(field.imag @ bessel)
        return total

    def best_focus(self, wavelength: float) -> float:
        """Return the position of the focus at which the point is brightest."""
        if not self.depth or self.sample_index == self.immersion_index:
            return self.depth
        paraxial = self.depth * self.immersion_index / self.sample_index
        margin = self.depth_of_focus(wavelength)
        best, span = paraxial, min(paraxial / 2, 4 * abs(paraxial - self.depth)) + margin
        for step in (margin / 8, margin / 200):
            scan = np.arange(best - span, best + span, step)
            best = float(scan[self.intensity(wavelength, scan, np.zeros(1)).argmax()])
            span = step
        return best

    def _rays(self, count: int) -> tuple[Array, Array]:
        """Return Gauss-Legendre angles and weights, split at the critical angle's kink."""
        from scipy.special import roots_legendre

        edges = [0.0, self.half_angle]
        if self.sample_index < self.na:
            edges.insert(1, math.asin(self.sample_index / self.immersion_index))
        nodes, weights = roots_legendre(count)
        halves = np.diff(edges)[:, None] / 2
        angles = np.array(edges[:-1])[:, None] + halves * (nodes + 1)
        return angles.ravel(), (halves * weights).ravel()

    def _transmission(self, angles: Array) -> tuple[Array, Array]:
        """Return Fresnel's amplitudes for s and p light, from the immersion to the sample."""
        invariant = self.immersion_index * np.sin(angles)
        s_amplitude = np.ones(len(angles), complex)
        p_amplitude = np.ones(len(angles), complex)
        for near, far in (
            (self.immersion_index, _COVERSLIP_INDEX),
            (_COVERSLIP_INDEX, self.sample_index),
        ):
            entering = np.sqrt(1 - (invariant / near) ** 2 + 0j)
            leaving = np.sqrt(1 - (invariant / far) ** 2 + 0j)
            s_amplitude *= 2 * near * entering / (near * entering + far * leaving)
            p_amplitude *= 2 * near * entering / (far * entering + near * leaving)
        return s_amplitude, p_amplitude
