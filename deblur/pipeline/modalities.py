"""The kinds of scene, and the PSF of an image."""

from dataclasses import replace

import numpy as np

from deblur import backend
from deblur.arrays import Progress
from deblur.astro.modality import Sky
from deblur.astro.planet import Planet
from deblur.astro.sky_plan import StarFinderPlan
from deblur.image.colour import ToneCurve
from deblur.image.provenance import provenance
from deblur.methods import METHODS, REFINER
from deblur.micro.modality import Micro
from deblur.operators.field import KernelField
from deblur.photo.modality import Photo
from deblur.planning.job import Job
from deblur.planning.modality import BlurredChannel, Modality
from deblur.planning.plan import Plan
from deblur.psf import repair
from deblur.psf.model import PSF

Searches = dict[str, PSF]  # the blurs that were found in one image, by the frame and the settings
# Of an image whose file names no instrument, the first that recognises it takes it.
MODALITIES: dict[str, type[Modality]] = {kind.name: kind for kind in (Micro, Sky, Planet, Photo)}
_MODALITY_OF = {"telescope": "sky", "microscope": "micro"}


def modality_of(job: Job) -> Modality:
    """The scene that the user names, else the one that the file does, else the one it shows."""
    name = "photo" if job.settings.algo == REFINER else job.settings.scene
    if name == "auto":
        name = (
            "micro" if job.settings.optics else _MODALITY_OF.get(provenance(job.observation), name)
        )
        if name == "sky":
            # A telescope may also show a planet, or the Moon.
            sky, planet = Sky(job), Planet(job)
            is_deep = job.kernel.values or (sky.shows_stars and not planet.is_recognised())
            return sky if is_deep else planet
    if name != "auto":
        return MODALITIES[name](job)
    return next(modality for kind in MODALITIES.values() if (modality := kind(job)).is_recognised())


def plan_of(modality: Modality, channel: BlurredChannel, curve: ToneCurve | None) -> Plan:
    """The channel's plan. `two-channel` needs the star finder, whichever scene it is named for."""
    plan = modality.plan(channel, curve)
    needs_finder = plan.name == "two-channel" and not isinstance(plan, StarFinderPlan)
    return StarFinderPlan.like(plan) if needs_finder else plan


def _search_key(modality: Photo) -> str:
    """All that the search for a photograph's blur depends on, besides the image."""
    algo = REFINER if modality.settings.algo == REFINER else "auto"
    settings = replace(modality.settings, algo=algo, params={}, strength=1.0, grain=0.0)
    paddings = [source.padding for source in modality.sources()]
    return repr((modality.frame, modality.is_refined, settings, paddings))


def _psf_of(modality: Modality, progress: Progress, searches: Searches | None) -> PSF:
    """The given or the found PSF, with kernels of sum 1 that fit the image."""
    kernel = modality.job.kernel
    if searches is not None and isinstance(modality, Photo):
        key = _search_key(modality)
        if key not in searches:
            searches[key] = _psf_of(modality, progress, None)
        return searches[key]
    if modality.frame is not None and not modality.levels.count:
        return PSF.none("no pixel is observed")
    with backend.threads(modality.job.threads):
        if kernel.values:
            given = kernel.repaired(kernel.psf_for(modality.layout, modality.frame))
            psf = modality.adapt_psf(given, progress) if any(given.fields) else given
        else:
            from scipy import fft

            with fft.set_workers(modality.job.threads):
                psf = modality.find_psf(progress)
    extent = replace(modality.layout, volume=psf.is_volume).extent
    fields = [field and repair.fitted(field, extent) for field in psf.fields]
    return replace(psf, fields=tuple(fields))


def psfs_of(
    modality: Modality, progress: Progress = lambda _: None, searches: Searches | None = None
) -> list[PSF]:
    """The PSF of each of `modality.frames()`."""
    method = METHODS.get(modality.settings.algo)
    if method and not method.deblurs and not modality.job.kernel.values:
        return [PSF((KernelField.uniform(np.ones((1, 1))),), "none")]
    count = sum(1 for _ in modality.frames())
    found: list[PSF] = []
    for frame in modality.frames():
        found.append(_psf_of(frame, lambda done: progress((len(found) + done) / count), searches))
    return found
