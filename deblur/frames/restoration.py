"""Restore a coadd, as one run of the pipeline."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from deblur.arrays import Array, Progress
from deblur.image.layout import Layout
from deblur.operators.field import KernelField
from deblur.photo.search import is_blurred
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.modalities import modality_of
from deblur.pipeline.result import Result
from deblur.pipeline.run import run
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.plan import UNCHANGED
from deblur.psf.model import PSF
from deblur.settings import Settings

_SUMMARY = "the blur that differs between the frames"


class _Known(KernelSpec):
    """A PSF of our own making, which needs none of the checks of a user's kernel."""

    def __init__(self, psf: PSF, settings: Settings) -> None:
        super().__init__(np.ones((1, 1)), settings)
        self._psf = psf

    def psf_for(self, layout: Layout, frame: int | None = None) -> PSF:
        return self._psf

    def repaired(self, psf: PSF) -> PSF:
        return psf


def _under(psf: PSF, job: Job, run_job: Callable[[Job], Result]) -> Result:
    return run_job(replace(job, kernel=_Known(psf, job.settings)))


def _photograph(job: Job, psf: PSF, run_job: Callable[[Job], Result]) -> Result:
    """Undo `psf`. If the picture is still blurred, restore it as any with no kernel."""
    settings = job.settings
    first = _under(psf, job, run_job)
    if first.method == UNCHANGED and isinstance(settings.noise, float):
        # The frames agree on their kernels, so a misfit is an error that the noise level lacks.
        job = replace(job, settings=replace(settings, noise=2 * settings.noise))
        first = _under(psf, job, run_job)

    def of(image: Array, **changes: Any) -> Job:
        rest = replace(settings, scene=first.scene, noise="auto", gain="auto", **changes)
        return replace(job, observation=replace(job.observation, pixels=image), settings=rest)

    is_open = settings.leaves_method_open and not settings.extend
    seen = replace(of(first.image, crop=None), reference=None)
    if not (job.kernel.names_family or (is_open and is_blurred(modality_of(seen)))):
        return first
    if settings.crop or settings.region or settings.extend:
        whole = replace(job.settings, crop=None, region=None, extend=False)
        first = _under(psf, replace(job, settings=whole), run_job)
    second = run_job(of(first.image))
    own = {name: getattr(second, name) for name in ("image", "origin", "psnr", "ssim", "blur_map")}
    if first.isnr is not None and second.isnr is not None:
        own["isnr"] = first.isnr + second.isnr
    if second.blur and second.method != UNCHANGED:
        summary = f"{_SUMMARY}, and in all of them {second.blur['summary']}"
        own["blur"] = second.blur | {"summary": summary}
    return replace(first, **own, warnings=[*dict.fromkeys(first.warnings + second.warnings)])


def restored(job: Job, kernel: Array, cluster: Cluster | None, progress: Progress) -> Result:
    """Restore the job's coadd, whose blur is `kernel` if the frames' kernels were given.

    If they were found, then `kernel` lacks the blur that all the frames share. Stars, a limb or
    optics give the whole blur. In a photograph the rest is looked for once `kernel` is undone.
    """
    run_job = partial(run, cluster=cluster, progress=progress)
    fields = (KernelField.uniform(kernel),)
    if job.kernel.values:
        return _under(PSF(fields, "given"), job, run_job)
    if not modality_of(job).is_measurement:
        return _photograph(job, PSF(fields, "blind", _SUMMARY), run_job)
    result = run_job(job)
    if result.method != UNCHANGED:
        return result
    reason = (result.blur or {}).get("summary") or result.reason
    warning = f"the blur that all the frames share was not undone: {reason}"
    return _under(PSF(fields, "blind", _SUMMARY, warnings=(warning,)), job, run_job)
