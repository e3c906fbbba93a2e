"""Photon counts under a haze that the PSF does not explain."""

import numpy as np

from deblur.arrays import Array
from deblur.fidelity.poisson import Poisson
from deblur.operators.binning import Binning


class HazyPoisson:
    """The Poisson term, less `share` times the same term of the binned planes.

    Under a widefield microscope every plane gets light from planes that the PSF does not reach.
    That haze is smooth within a plane. It is far above the noise of a sum over many pixels, so a
    plain fit bends the object to explain it. This term trusts such sums by only `1 - share`, and
    detail as before. Binning never raises the Kullback-Leibler divergence, so for a `share` under
    1 the least value is still where the prediction equals the counts.

    Where `saturated` is true, the count is only a lower bound.
    """

    def __init__(
        self, photons: Poisson, share: float, spacing: int, saturated: Array | None = None
    ) -> None:
        self.photons = photons
        self.share = share
        self._saturated = np.flatnonzero([] if saturated is None else saturated)
        if share:
            self._binning = Binning(photons.observed.shape[-2:], spacing)
            self._observed = self._binned(photons.observed)
            self._pedestal = self._binned(np.full_like(photons.weights, photons.pedestal)) + 1e-20

    def capped(self, predicted: Array) -> Array:
        """The prediction as the camera would record it, in place."""
        ceiling = self.photons.observed.take(self._saturated) - self.photons.pedestal
        predicted.put(self._saturated, np.minimum(predicted.take(self._saturated), ceiling))
        return predicted

    def _binned(self, image: Array) -> Array:
        return self._binning.forward(self.photons.weights * image)

    def _coarse_mean(self, predicted: Array) -> Array:
        return np.asarray(np.maximum(self._binned(predicted), 0) + self._pedestal)

    def value(self, predicted: Array) -> float:
        predicted = self.capped(predicted.copy())
        fine = self.photons.value(predicted)
        if not self.share:
            return fine
        mean = self._coarse_mean(predicted.astype(np.float64))
        return fine - self.share * float((mean - self._observed * np.log(mean)).sum())

    def descent(self, predicted: Array) -> Array:
        """Minus the gradient of `value`, in place."""
        self.capped(predicted)
        if not self.share:
            return self.photons.descent(predicted)
        excess = self.share * (self._observed / self._coarse_mean(predicted) - 1)
        haze = self._binning.adjoint(excess)
        haze *= self.photons.weights
        descent = self.photons.descent(predicted)
        descent -= haze
        return descent
