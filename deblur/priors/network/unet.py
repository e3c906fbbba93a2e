from typing import NamedTuple

from deblur.arrays import Array


class Facts(NamedTuple):
    """The fields of `NoiseMaps`, under the names that the solver still uses."""

    sigma: float
    misfit: float
    relative_noise: Array
    blind: Array
