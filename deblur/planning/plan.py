"""How one channel is to be restored. Every tile follows the same plan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from deblur.arrays import Array, Shape
from deblur.backend.namespace import Device
from deblur.errors import SettingsError
from deblur.estimate import saturation, windows
from deblur.estimate.bad_pixels import outliers
from deblur.estimate.banding import without_banding
from deblur.estimate.interlacing import second_field
from deblur.image.inpainting import inpainted
from deblur.image.layout import Box
from deblur.image.measures import local_mean, robust_sigma
from deblur.image.source import Block, Source
from deblur.methods import METHODS, checked_params
from deblur.methods.method import Method
from deblur.operators.field import KernelField
from deblur.planning.analyse import Analysis
from deblur.settings import Settings
from deblur.solvers.loop import States
from deblur.solvers.problem import Problem

UNCHANGED = "none"  # in place of a method's name, for a channel that is left as it is
_NEEDS_DOUBLE = 2e-5  # a noise level near single precision's own
_MOSTLY_CLIPPED = 0.9
_FEWEST_EVENTS = 8
_SIGNAL = 0.4  # of what stands out of the noise; defects are far less of it


def _common_plane(planes: Array) -> Array:
    """Return one plane for all channels, if they agree."""
    return planes[:1] if (planes == planes[:1]).all() else planes


@dataclass(frozen=True)
class Plan:
    """The method, parameters, blur and analysis of one channel.

    It is sent to a cluster's workers. A modality with a model of its own overrides its methods.
    """

    name: str
    reason: str | None  # why `auto` chose the method
    params: dict[str, Any]  # in the user's units
    field: KernelField
    boundary: str
    analysis: Analysis
    dtype: type = np.float32
    history: bool = False
    extend: bool = False  # the scene beyond the frame is wanted too
    threads: int = 1
    device: str = "cpu"  # as `--device` names it, so that each of a cluster's workers finds its own
    grain: float = 0.0  # the fraction of the noise that is kept

    context: ClassVar[int] = 0  # the least margin of a tile, in pixels
    alignment: ClassVar[int] = 8  # tiles start where the networks' blocks in the whole image do
    has_last_word: ClassVar[bool] = False  # whether `finished` mends what a wrong blur does

    @classmethod
    def of(
        cls,
        name: str,
        reason: str | None,
        field: KernelField,
        analysis: Analysis,
        settings: Settings,
        **own: Any,
    ) -> Self:
        """Return a method's plan, with its parameters resolved. `own` are a subclass's fields."""
        method = METHODS[name]
        if len(field.shape) == 3 and not method.volumes:
            raise SettingsError(
                f"{name} is for planes; use tv-md or richardson-lucy, or a 2-D kernel"
            )
        given = {key: value for key, value in settings.params.items() if value != "auto"}
        # What was checked as a parameter of `auto` may be out of this method's range.
        given = checked_params(name, given)
        params = method.resolve(given, analysis.statistics, settings.strength)
        boundary = settings.boundary or method.boundaries[0]
        quiet = analysis.statistics.noise.sigma < _NEEDS_DOUBLE
        double = settings.precision == "float64" or (settings.precision == "auto" and quiet)
        dtype = np.float64 if double else np.float32
        return cls(
            name,
            reason,
            params,
            field,
            boundary,
            analysis,
            dtype,
            settings.history,
            settings.extend,
            grain=settings.grain,
            **own,
        )

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    @property
    def is_automatic(self) -> bool:
        return self.reason is not None

    @property
    def kernel(self) -> Array:
        """The one kernel, or the widest of a field."""
        return self.field.widest

    def field_in(self, block: Block) -> KernelField:
        """Return the field, with its positions counted from the block's corner."""
        rows, columns = block.box[-2:]
        return self.field.shifted(-rows.start, -columns.start)

    @cached_property
    def support(self) -> Shape:
        """The shape of kernel that the method needs padding for."""
        needed = self.method.support(self.kernel)
        return tuple(map(max, needed, self.kernel.shape)) if self.extend else needed

    @property
    def counts_photons(self) -> bool:
        return self.name in ("poisson-tv", "richardson-lucy", "two-channel")

    @property
    def background(self) -> float | None:
        """The level, in the image's units, above which the method counts photons, if it does."""
        if self.name not in ("poisson-tv", "richardson-lucy"):
            return None
        level = np.array(self.analysis.statistics.background)
        return float(self.analysis.units.from_solver(level, level.dtype))

    def clipped(self, block: Block) -> Array:
        """Return the mask of the block's saturated values."""
        level = self.analysis.saturation
        return (
            np.zeros_like(block.valid) if level is None else block.valid & (block.values >= level)
        )

    def without_outliers(self, block: Block) -> Block:
        """Return the block with any spikes, bad lines and second field marked as not valid."""
        if not self.analysis.rejects_outliers:
            return block
        observed = inpainted(self.analysis.units.to_solver(block.values), block.valid)
        kernel = self.field.at(*((side.start + side.stop) / 2 for side in block.box[-2:]))
        noise = self.analysis.statistics.noise
        spikes = outliers(observed, kernel, noise)
        if self.analysis.interlaced:
            spikes |= second_field(observed, noise.grey_sigma or noise.sigma, block.box[0].start)
        spikes &= block.valid
        found = spikes if block.outliers is None else spikes | block.outliers
        return replace(block, valid=block.valid & ~spikes, outliers=found)

    def keeping_signal(self, source: Source) -> Self:
        """Return the plan with no search for spikes, if they are the picture, as photons can be."""

        def are_signal(box: Box) -> bool:
            block = source.block(source.planes[len(source.planes) // 2], box)
            spikes = block.valid & ~self.without_outliers(block).valid
            if spikes.reshape(-1, *spikes.shape[-2:]).any(axis=0).sum() < _FEWEST_EVENTS:
                return False
            values = block.values[block.valid].astype(np.float32)
            contrast = np.abs(values - np.median(values)) - 3 * robust_sigma(np.diff(values))
            return bool(contrast[spikes[block.valid]].sum() > _SIGNAL * contrast.clip(0).sum())

        if not self.analysis.rejects_outliers or self.analysis.interlaced:
            return self
        is_sparse = all(map(are_signal, windows.boxes(source, (1,) * len(source.extent), 4)))
        return replace(self, analysis=replace(self.analysis, rejects_outliers=not is_sparse))

    def problem(self, block: Block) -> tuple[Problem, Array | None]:
        """Return a tile's problem, and the mask of the highlights left out of it, if any."""
        units = self.analysis.units
        statistics = self.analysis.statistics
        noise = statistics.noise
        observed = inpainted(units.to_solver(block.values, self.dtype), block.valid)
        if self.analysis.rejects_outliers:
            observed = without_banding(observed, noise.banding)
        weights: Array = _common_plane(block.valid).astype(self.dtype)
        if noise.gain and self.method.weighted:
            intensity = local_mean(local_mean(observed)).mean(axis=0)
            weights *= noise.sigma**2 / noise.variance(intensity)
        field = self.field_in(block)
        problem = Problem.of(observed, weights, field, self.boundary, statistics, self.support)
        clipped = self.clipped(block)
        if self.analysis.saturation is None or not 0 < clipped.mean() <= _MOSTLY_CLIPPED:
            return problem, None
        level = units.level(self.analysis.saturation)
        left_out = _common_plane(saturation.beyond_white(problem, clipped, level))
        if not left_out.any():
            return problem, None
        return problem.with_weights(weights * ~left_out), left_out & block.valid

    def states(self, problem: Problem, block: Block) -> States:
        """Return the method's iterates for a tile."""
        return self.method.states(problem, self.params)

    def finished(self, block: Block, image: Array | None, device: Device) -> Array:
        """Return the block's result from the solver's `image`, both in the input's units.

        It is called only for a plan that keeps grain or has the last word. A method that needs no
        kernel has no `image`.
        """
        assert image is not None
        return self.with_grain(image, inpainted(block.values.astype(image.dtype), block.valid))

    def with_grain(self, image: Array, observed: Array) -> Array:
        """Return `image` with the plan's fraction of the noise of `observed`.

        A median follows a blurred edge exactly, so what it leaves is noise, but for sharp details.
        """
        if not self.grain:
            return image
        from scipy import ndimage

        noise = observed - ndimage.median_filter(observed, 5, axes=(-2, -1))
        limit = 4 * np.abs(noise).mean()
        return image + self.grain * noise.clip(-limit, limit)
