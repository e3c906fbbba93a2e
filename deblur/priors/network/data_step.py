"""The learned constants of a data step. The solver and the training share this one formula."""

from typing import Any, NamedTuple

_REFERENCE_SIGMA = 0.01


class DataStep(NamedTuple):
    """Floats in the solver, and tensors in training."""

    on_values: Any
    on_slopes: Any
    power: Any  # of the noise level, in both weights
    boldness: Any  # the factor on the prior for a second step, which only informs the network
    flat_doubt: Any
    low_doubt: Any
    knee: Any

    def prior(self, sigma: Any, misfit: Any, kernel_power: Any, roughness: Any) -> Any:
        """The eigenvalues of the prior about the last estimate, times the noise's variance.

        `misfit` is the share of that variance that is not white. A kernel's error multiplies the
        scene, so it is largest at the lowest frequencies that the kernel alters.
        """
        variance = sigma**2 * (sigma / _REFERENCE_SIGMA) ** self.power
        altered = (1 - kernel_power).clip(0) ** 2 / (roughness + self.knee)
        doubt = 1 + misfit * (self.flat_doubt - 1) + misfit * self.low_doubt * altered
        return variance * doubt * (self.on_values + self.on_slopes * roughness)
