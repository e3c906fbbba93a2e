"""Restore a coadd, as one run of the pipeline."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from deblur.arrays import Array, Progress
from deblur.frames.series import planes_of
from deblur.frames.warp import filled, grey_of
from deblur.image.layout import Layout
from deblur.operators.field import KernelField
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.modalities import modality_of, psfs_of
from deblur.pipeline.result import Result
from deblur.pipeline.run import run
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.plan import UNCHANGED
from deblur.psf.model import PSF
from deblur.settings import Settings

_SUMMARY = "the blur that differs between the frames"
_SCALES = 0.8, 2.4  # pixels
_STRONGEST = 0.998  # the quantile of the gradients
_SOFT = 1.7  # pixels: the least sigma of edges under a defocus of radius 3, or a motion of 9


class _Known(KernelSpec):
    """A PSF of our own making, which needs none of the checks of a user's kernel."""

    def __init__(self, psf: PSF, settings: Settings) -> None:
        super().__init__(np.ones((1, 1)), settings)
        self._psf = psf

    def psf_for(self, layout: Layout, frame: int | None = None) -> PSF:
        return self._psf

    def repaired(self, psf: PSF) -> PSF:
        return psf


def edge_blur(grey: Array) -> float:
    """Return the sigma, in pixels, of a plane's strongest edges in their softest direction.

    Under a Gaussian filter of sigma `s`, an edge's gradient goes as `1 / sqrt(sigma^2 + s^2)`.
    """
    angles = np.radians([0, 45, 90, 135])
    directions = np.c_[np.cos(angles), np.sin(angles)].astype(np.float32)
    steepest = []
    for scale in _SCALES:
        gradients = [ndimage.gaussian_filter(grey, scale, order) for order in ((1, 0), (0, 1))]
        along = directions @ np.stack(gradients)[:, ::2, ::2].reshape(2, -1)
        steepest.append(np.quantile(np.abs(along), _STRONGEST, axis=1))
    ratio = max(float((steepest[0] / (steepest[1] + 1e-30)).min()) ** 2, 1.01)
    return math.sqrt(max(_SCALES[1] ** 2 - ratio * _SCALES[0] ** 2, 0) / (ratio - 1))


def _shared_blur(job: Job, restored: Result, kernel: Array) -> PSF | None:
    """Return `kernel` with the blur that is left in a restored photograph, if there is any."""
    observation = replace(job.observation, pixels=restored.image)
    grey = filled(grey_of(planes_of(observation)))[0]
    # A search on a picture that is sharp costs much, and can only do harm.
    if not job.kernel.names_family and edge_blur(grey) < _SOFT:
        return None
    settings = replace(job.settings, scene=restored.scene, crop=None, region=None)
    settings = replace(settings, algo="learned", params={})
    [psf] = psfs_of(modality_of(replace(job, observation=observation, settings=settings)))
    field = psf.of_channel(0)
    if field is None:
        return None
    field = field.shifted(*restored.origin[-2:])
    field = replace(field, kernels=signal.fftconvolve(field.kernels, kernel[None, None]))
    return replace(psf, fields=(field,), summary=f"{_SUMMARY}, and in all of them {psf.summary}")


def restored(job: Job, kernel: Array, cluster: Cluster | None, progress: Progress) -> Result:
    """Restore the job's coadd, whose blur is `kernel` if the frames' kernels were given.

    If they were found, then `kernel` lacks the blur that all the frames share. Stars, a limb or
    optics give the whole blur. In a photograph the rest is looked for once `kernel` is undone.
    """

    def under(psf: PSF) -> Result:
        known = replace(job, kernel=_Known(psf, job.settings))
        return run(known, cluster=cluster, progress=progress)

    fields = (KernelField.uniform(kernel),)
    if job.kernel.values:
        return under(PSF(fields, "given"))
    if not modality_of(job).is_measurement:
        result = under(PSF(fields, "blind", _SUMMARY))
        whole = _shared_blur(job, result, kernel)
        second = under(whole) if whole else result
        return result if second.method == UNCHANGED else second
    result = run(job, cluster=cluster, progress=progress)
    if result.method != UNCHANGED:
        return result
    reason = (result.blur or {}).get("summary") or result.reason
    warning = f"the blur that all the frames share was not undone: {reason}"
    return under(PSF(fields, "blind", _SUMMARY, warnings=(warning,)))
