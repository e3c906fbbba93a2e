"""Restore the channels of a scene, and put back those that a model of our own does not fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deblur import backend
from deblur.arrays import Progress
from deblur.image.colour import ToneCurve
from deblur.image.layout import overlap, slabs
from deblur.image.source import Source
from deblur.operators.field import KernelField
from deblur.pipeline import checks, tiling
from deblur.pipeline.channel import Channel, Target
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.modalities import plan_of
from deblur.pipeline.placement import Placement
from deblur.pipeline.scores import Placed
from deblur.planning.analyse import analyse
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import UNCHANGED, Plan
from deblur.psf.model import PSF

_KERNEL_COPIES = 3  # of a channel's own: as given, and while it is transformed


@dataclass(frozen=True)
class Restoration:
    """What all the frames and channels of one run share."""

    target: Target
    truth: Placed | None
    cluster: Cluster | None
    placement: Placement
    memory: int  # the bytes that one tile's solver may take

    def of(self, modality: Modality, psf: PSF, progress: Progress) -> tuple[list[Channel], PSF]:
        """The scene's channels, once they are in the target, and the PSF that was really used."""
        warnings = list(psf.warnings)
        curve = None
        with backend.threads(modality.job.threads):
            parts = modality.channels(psf)
            if field := next(filter(None, psf.fields), None):
                bounds = parts[0].source.bounds if isinstance(parts[0], BlurredChannel) else None
                first = modality.sources(psf.is_volume)[0].within(bounds=bounds)
                curve = modality.curve_to_undo(first, field, psf)
                if psf.source == "given" and len(psf.fields) == 1:
                    warnings += modality.kernel_warnings(first, field)
        count = len(modality.layout.channels(separate=True))
        channels: list[Channel] = []

        def advance(done: float) -> None:
            progress((len(channels) + done) / len(parts))

        for at, part in enumerate(parts):
            if isinstance(part, Source):
                reason = psf.summary if psf.source == "none" else ""
                channels.append(self._copied(modality, part, reason or "there is no blur to undo"))
                continue
            if self.target.restored != self.target.region:
                self._copied(modality, part.source, "")
            channel = self._solved(modality, part, curve, advance)
            name = f"channel {at}: " * (len(parts) > 1)
            if failure := checks.failed_fit(channel, modality.settings, psf.source):
                channel = self._copied(modality, part.source, failure.reason)
                warnings.append(
                    f"{name}{failure.reason}, so nothing was changed; {failure.full_advice}"
                )
                colours = count // len(parts)
                psf = psf.without(range(at * colours, (at + 1) * colours), count)
                psf = psf if any(psf.fields) else PSF.none(failure.reason)
            warnings += [
                name + it for it in checks.fit_warnings(channel, modality.settings, psf.source)
            ]
            channels.append(channel)
        return channels, replace(psf, warnings=tuple(warnings))

    def _copied(self, modality: Modality, source: Source, reason: str) -> Channel:
        """A channel that is written as it was read."""
        point = KernelField.uniform(np.ones((1,) * len(source.extent)))
        with backend.threads(modality.job.threads):
            analysis = analyse(source, point.central, replace(modality.settings, algo=UNCHANGED))
        plan = Plan(UNCHANGED, reason, {}, point, "unknown", analysis)
        tiles = [tiling.Tile(box, box) for box in slabs(self.target.region)]
        channel = Channel(source, plan, tiles, modality.frame)
        channel.restore(self.target, self.truth, None, lambda _: None)
        return channel

    def _solved(
        self, modality: Modality, part: BlurredChannel, curve: ToneCurve | None, progress: Progress
    ) -> Channel:
        """A channel that is planned, cut into tiles and restored."""
        job, source = modality.job, part.source
        with backend.threads(job.threads):
            plan = plan_of(modality, part, curve).keeping_signal(source)
        return self.placement.restored(
            partial(self._tiled, modality, source, replace(plan, threads=job.threads)),
            self.memory,
            lambda channel: channel.restore(self.target, self.truth, self.cluster, progress),
        )

    def _tiled(self, modality: Modality, source: Source, plan: Plan, memory: int) -> Channel:
        """A channel with tiles of the side that the user gave, or else of `memory` bytes."""
        memory -= _KERNEL_COPIES * plan.field.kernels.nbytes
        with backend.threads(plan.threads):
            tiles = tiling.cut(
                plan, self.target.restored, source.extent, memory, modality.settings.tile
            )
        if source.bounds:
            tiles = [replace(tile, read=overlap(tile.read, source.bounds)) for tile in tiles]
        return Channel(source, plan, tiles, modality.frame)
