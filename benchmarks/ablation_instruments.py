"""`python -m benchmarks.ablation_instruments [WORD...]`. The rules for stars and for fluorescence.

Each is switched off as in `benchmarks.ablation`, on fields, stacks and seeds that it was not made
for. A score is the error in dB, negated. That of a `scene` is 1 if it is recognised and else 0.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage, signal

import deblur
from benchmarks.ablation import Rule, argument, losses, returning
from benchmarks.skies import SKIES, sky
from benchmarks.specimens import INSTRUMENTS, stack
from deblur.arrays import Array
from deblur.evaluate.experiments.markdown import table
from deblur.image.observation import Observation
from deblur.micro.beads import mean_bead
from deblur.pipeline.modalities import modality_of
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.planning.plan import Plan
from deblur.settings import Settings
from tests.star_fields import draw

SEEDS = 7001, 7002, 7003
# The specimen, the microscope, the photons at the peak and in the background, and the hot voxels.
STACKS = {
    "widefield": ("tissue", "widefield water", 3000, 0, 0),
    "dense": ("tissue", "confocal water", 400, 0, 0),
    "bright background": ("puncta", "confocal water", 200, 300, 0),
    "hot voxels": ("membranes", "spinning disc", 120, 0, 30),
}


def _decibels(result: Array, truth: Array) -> float:
    return float(-20 * np.log10(np.linalg.norm(result - truth) / np.std(truth) / truth.size**0.5))


def _sky_score(name: str, seed: int) -> float:
    field = sky(name, seed)
    result = deblur.restore(field.frame, scene="sky", threads=1)
    return -20 * np.log10(field.error(result.image, (result.blur or {}).get("fwhm_after", 2)))


def _stack_score(name: str, seed: int) -> float:
    kind, microscope, peak, background, hot = STACKS[name]
    rng = np.random.default_rng(seed)
    counts, truth = stack(kind, INSTRUMENTS[microscope], (16, 48, 48), peak, seed)
    counts = counts + rng.poisson(background, counts.shape)
    counts.flat[rng.integers(0, counts.size, hot)] += 5 * peak
    psf = INSTRUMENTS[microscope].psf(15, 47)
    result = deblur.restore(counts, psf, algo="poisson-tv", outliers="auto", threads=1)
    return _decibels(result.image, truth + background)


def _bead_score(seed: int) -> float:
    """Fourteen beads, of which three have a close neighbour."""
    rng = np.random.default_rng(seed)
    psf = INSTRUMENTS["confocal oil"].psf(13, 19)
    beads = np.zeros((24, 150, 150))
    positions = rng.integers((10, 5, 5), (14, 145, 145), (14, 3))
    beads[tuple(np.vstack([positions, positions[:3] + np.array([0, 1, 3])]).T)] = 2000 / psf.max()
    counts = rng.poisson(signal.fftconvolve(beads, psf, "same").clip(0) + 5)
    return _decibels(mean_bead(counts + 100.0, psf.shape).kernel, psf)


def _on_black(seed: int) -> Array:
    """Return a photograph of a thin, bent object on a black cloth."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices((200, 200)) - 100
    arc = (np.abs(np.hypot(rows, columns) - 60) < 8) & (rows < rng.uniform(0, 40))
    return ndimage.gaussian_filter(1.0 * arc, 1.5) + rng.normal(0.02, 0.005, arc.shape)


SCENES: dict[str, tuple[str, Callable[[int], Array]]] = {
    "scene: nearly empty sky": ("sky", lambda seed: draw(seed, 900, count=14, objects=False).frame),
    "scene: crowded sky": ("sky", lambda seed: sky("crowded", seed).frame),
    "scene: object on black": ("photo", _on_black),
}


def _scene_score(name: str, seed: int) -> float:
    expected, picture = SCENES[name]
    settings = Settings.of({})
    job = Job(Observation(picture(seed)), KernelSpec(None, settings), settings)
    return float(modality_of(job).name == expected)


SCORES: dict[str, Callable[[int], float]] = {
    "none": partial(_sky_score, "seeing"),
    "paired beads": _bead_score,
    **{name: partial(_sky_score, name) for name in SKIES},
    **{name: partial(_stack_score, name) for name in STACKS},
    **{name: partial(_scene_score, name) for name in SCENES},
}


def _all_of(position: int) -> Callable[..., Array]:
    return lambda *arguments: np.ones(len(arguments[position]), bool)


RULES = {
    "stars: despiking": Rule("astro.detection.despiked", argument(0), ["cosmic rays"]),
    "stars: wider filters": Rule("astro.detection.FWHMS", (3.0, 3.0), ["wide"]),
    "stars: saturation": Rule("astro.sky_sample.saturation_level", returning(np.inf), ["clipped"]),
    "psf: narrowest sources": Rule(
        "astro.psf_fit._narrowest_around", _all_of(0), ["galaxy cluster"]
    ),
    "psf: neighbours": Rule("astro.psf_fit._overlaid", argument(0), ["crowded"]),
    "psf: halo": Rule("astro.psf_fit._halo", returning(0), ["spikes", "on a galaxy"]),
    "psf: shrinkage": Rule("astro.psf_fit._wiener_shrunk", argument(0), ["on a galaxy", "clipped"]),
    "psf: variation": Rule("astro.variation._HIGHEST_DEGREE", 0, ["tilted", "coma on one side"]),
    "sky: correlated noise": Rule("astro.sky_noise._correlation", returning(1), ["resampled"]),
    "sky: cosmic rays": Rule(
        "astro.sky_plan.SkyPlan.without_outliers", argument(1), ["cosmic rays"]
    ),
    "sky: cosmic rays, as spikes": Rule(
        "astro.sky_plan.SkyPlan.without_outliers", Plan.without_outliers, ["cosmic rays"]
    ),
    "photometry: wide sources": Rule(
        "astro.photometry._WIDER", np.inf, ["galaxy cluster", "on a galaxy"]
    ),
    "photometry: companions": Rule(
        "astro.photometry._PER_COMPANION", 1, ["edge-on galaxies", "crowded"]
    ),
    "scene: blank sky": Rule("astro.recognition._BLANK", 0, ["scene: nearly empty sky"]),
    "scene: uneven sky": Rule("astro.recognition._DEEPEST_IF_UNEVEN", 0, ["scene: crowded sky"]),
    "scene: compact planet": Rule("astro.disc._COMPACT", 0, ["scene: object on black"]),
    "camera: offset": Rule(
        "micro.photon_plan.find_offset",
        lambda _, line, __: line.zero,
        ["bright background", "dense"],
    ),
    "camera: least signal": Rule("micro.camera_offset._LEAST_SIGNAL", 0, ["bright background"]),
    "camera: clipped variance": Rule("estimate.photon_transfer._OUTLIER", 1e30, ["hot voxels"]),
    "stacks: haze": Rule("solvers.poisson_tv.haze_fraction", returning(0), ["widefield"]),
    "beads: of another shape": Rule("micro.beads._is_typical", _all_of(0), ["paired beads"]),
}


def measured(fault: str) -> tuple[Array, float]:
    """Return the score under a fault for each seed, and the CPU seconds of all."""
    started = time.process_time()
    return np.array([SCORES[fault](seed) for seed in SEEDS]), time.process_time() - started


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = {name: rule for name, rule in RULES.items() if any(word in name for word in words)}
    print(table([list(map(str, row)) for row in losses(chosen, measured)]))
