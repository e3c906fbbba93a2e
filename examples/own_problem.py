"""ADMM on an operator and a prior of your own: it undoes a 2x2 binning under a Huber prior.

An operator needs `forward` and `adjoint`, and a prior `value` and `prox`. This prints the error.
"""

import itertools

import numpy as np

from deblur.fidelity.gaussian import Gaussian
from deblur.operators.gradient import Gradient
from deblur.operators.linear import LinearOperator
from deblur.priors.prior import Prior
from deblur.solvers.admm import admm


class Binning(LinearOperator):
    def forward(self, image):
        return sum(image[:, i::2, j::2] for i, j in np.ndindex(2, 2)) / 4

    def adjoint(self, data):
        return data.repeat(2, axis=1).repeat(2, axis=2) / 4


class Huber(Prior):
    knee = 0.02

    def value(self, point):
        size = np.abs(point)
        return np.where(size < self.knee, size**2 / (2 * self.knee), size - self.knee / 2).sum()

    def prox(self, point, step):
        return point - step * point / np.maximum(np.abs(point), self.knee + step)


sharp = np.outer(np.hanning(32), np.hanning(32))[None]
observed = Binning().forward(sharp)
data = Gaussian(observed, weights=np.ones_like(observed))
prior = Huber(Gradient(np.ones(2), wrap=False))
iterates = admm(Binning(), data, prior, 1e-4, np.zeros_like(sharp), penalties=(1.0, 0.01))
print(np.abs(next(itertools.islice(iterates, 50, None)) - sharp).mean())
