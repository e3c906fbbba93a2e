import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from support import bytes_of, convolve, psnr, scene
from threadpoolctl import threadpool_info, threadpool_limits

import deblur
from benchmarks import bursts
from benchmarks.merge import aligned, shifted_psnr, star_scores
from deblur.frames.merger import merged
from deblur.frames.series import Frame
from deblur.frames.settings import MergeSettings
from deblur.image.observation import Observation
from deblur.planning.job import Job
from deblur.planning.kernel_spec import KernelSpec
from deblur.psf import descriptions

SHARP = scene((128, 144))
INSIDE = np.s_[12:-12, 12:-12]
KERNELS = [descriptions.make(f"shake:11,{seed}") for seed in range(5)]
QUICK = {"algo": "tv-md", "threads": 1}


def shaken(scenes=(SHARP,) * 5):
    rng = np.random.default_rng(0)
    pairs = zip(scenes, KERNELS, strict=False)
    return [convolve(x, k, "reflect") + rng.normal(0, 0.01, x.shape) for x, k in pairs]


def test_a_burst_beats_its_best_frame_restored_with_the_true_kernel():
    frames = shaken()
    shifts = [(0, 0), (3, -2), (-4, 1), (2, 5), (0, -3)]
    moved = [np.roll(frame, by, (0, 1)) for frame, by in zip(frames, shifts, strict=True)]
    alone = (deblur.restore(*pair, **QUICK).image for pair in zip(frames, KERNELS, strict=True))
    best = max(psnr(image[INSIDE], SHARP[INSIDE]) for image in alone)
    for kernels, gain in (None, 1), (KERNELS, 2.5):
        result = deblur.merge(moved, kernels, **QUICK)
        assert psnr(result.image[INSIDE], SHARP[INSIDE]) > best + gain
        assert np.abs(np.subtract([it["shift"] for it in result.frames], shifts)).max() < 0.3
        assert sum(frame["weight"] for frame in result.frames) == pytest.approx(1)
        assert result.warnings == []


@pytest.mark.parametrize("present", [[0], [1, 3], range(5)], ids=str)
def test_a_walker_leaves_no_ghost(present):
    scenes = [SHARP.copy() for _ in range(5)]
    for at in present:
        scenes[at][50:85, 20 + 20 * at :][:, :14] = 1.0
    image = deblur.merge(shaken(scenes), **QUICK).image
    assert np.abs(ndimage.uniform_filter(image - SHARP, 5))[INSIDE].max() < 0.06


def test_sharp_frames_are_not_sharpened():
    rng = np.random.default_rng(0)
    sharp = SHARP + ndimage.gaussian_filter(rng.normal(0, 0.1, SHARP.shape), 0.6)
    moved = (ndimage.shift(sharp, 1.4 * at, mode="mirror") for at in range(4))
    image = deblur.merge(
        [each + rng.normal(0, 0.002, sharp.shape) for each in moved], **QUICK
    ).image
    assert np.diff(image[INSIDE]).std() == pytest.approx(np.diff(sharp[INSIDE]).std(), rel=0.1)


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_the_frames_show_whether_their_blur_came_before_the_tone_curve(gamma):
    sharp = (2 * SHARP - 0.5).clip(0.05, 0.95)
    frames = [bytes_of(convolve(sharp**gamma, k, "reflect") ** (1 / gamma)) for k in KERNELS]
    result = deblur.merge(frames, **QUICK)
    wrong = deblur.merge(frames, linear=gamma == 1, **QUICK)
    assert result.linear == (gamma > 1)
    assert shifted_psnr(result.image / 255, sharp) > shifted_psnr(wrong.image / 255, sharp) + 2


def test_a_crop_of_a_merge_is_that_part_of_the_whole_and_is_scored_there():
    frames = shaken()[:3]
    whole = deblur.merge(frames, threads=1)
    part = deblur.merge(frames, crop=(20, 30, 80, 64), reference=SHARP, threads=1)
    box = np.s_[30:94, 20:100]
    assert part.origin == [30, 20]
    assert part.image == pytest.approx(whole.image[box], abs=0.03)
    assert part.psnr == pytest.approx(psnr(part.image, SHARP[box]), abs=0.01)


@pytest.mark.parametrize("kernel", [None, "disk:auto"])
def test_a_blur_that_all_the_frames_share_is_undone_too(kernel):
    soft = convolve(SHARP, descriptions.make("disk:4"), "reflect")
    frames = soft + np.random.default_rng(0).normal(0, 0.01, (3, *soft.shape))
    result = deblur.merge(frames, kernel, threads=1)
    assert shifted_psnr(result.image, SHARP, 12) > psnr(soft[INSIDE], SHARP[INSIDE]) + 6


def test_exposures_keep_their_flux_and_lose_their_rays_and_trail():
    frames, stars = bursts.exposures(0, count=10, side=192)
    result = deblur.merge(frames, threads=1)
    mean = aligned(frames).mean(axis=0)[..., 0]
    flux, diameter, found, false = star_scores(result.image, stars)
    assert (result.scene, false) == ("sky", 0)
    assert flux == pytest.approx(100, abs=2)
    assert diameter < 2.4
    assert found > star_scores(mean, stars)[2]


def test_a_film_keeps_its_sharpest_frames_and_beats_their_mean():
    frames, truth, psfs = bursts.film(0, count=40, side=96)
    result = deblur.merge(np.stack(frames), keep="40%", threads=1)
    kept = np.array([frame["weight"] > 0 for frame in result.frames])
    strehls = np.array([np.square(psf).sum() for psf in psfs])
    assert (result.scene, kept.sum(), result.warnings) == ("planet", 16, [])
    assert np.median(strehls[kept]) > np.quantile(strehls[~kept], 0.8)
    mean = aligned(np.stack(frames)[kept] / 255, True).mean(axis=0)
    assert shifted_psnr(result.image / 255, truth, 8) > shifted_psnr(mean, truth, 8) + 3


def test_memory_does_not_grow_with_the_frames():
    frames, held = shaken([SHARP[:64, :64]] * 5), []
    settings = MergeSettings.of({"algo": "wiener"})

    def load(at):
        held.append(tracemalloc.get_traced_memory()[0])
        return Observation(frames[at % 5].copy())

    def trace_the_stream(fraction):
        if 0.4 < fraction < 0.8 and not tracemalloc.is_tracing():
            held.clear()
            tracemalloc.start()
        if fraction >= 0.8:
            tracemalloc.stop()

    series = [Frame(str(at), partial(load, at)) for at in range(20)]
    job_for = partial(Job, kernel=KernelSpec(KERNELS * 4, settings), settings=settings)
    merged(series, job_for, progress=trace_the_stream)
    assert len(held) > 8
    assert held[-1] - held[2] < 2 * frames[0].nbytes


@pytest.mark.parametrize("at", [0, 2])
@pytest.mark.parametrize(
    ("stray", "words"),
    [
        (scene(SHARP.shape, seed=3), "not show the same scene"),
        (SHARP[:100], "is 100x144, not 128x144"),
        (np.full(SHARP.shape, np.nan), "blank"),
        (SHARP.astype(complex), "real numbers"),
    ],
    ids=["scene", "size", "blank", "complex"],
)
def test_a_stray_frame_is_named_and_changes_nothing(stray, words, at):
    frames = shaken()[:3]
    options = {"kernel": "gaussian:1", "algo": "wiener"}
    result = deblur.merge([*frames[:at], stray, *frames[at:]], **options)
    assert result.warnings[0].startswith(f"frames[{at}] was left out")
    assert words in result.frames[at]["left_out"]
    assert np.array_equal(result.image, deblur.merge(frames, **options).image)


def test_what_one_frame_lacks_comes_from_the_others():
    frames = [np.dstack([frame] * 3) for frame in shaken()]
    frames[0][30:50, 30:50] = np.nan
    frames[1] = np.ma.masked_greater(np.where(SHARP[..., None] > 0.7, 9, frames[1]), 8)
    for frame in frames:
        frame[90:95, 90:95] = np.nan
    kept = np.array(frames)
    image = deblur.merge(frames, KERNELS, **QUICK).image
    assert np.isnan(image[91:94, 91:94]).all()
    assert psnr(image[20:80, 20:80, 0], SHARP[20:80, 20:80]) > 34
    assert np.array_equal(kept, frames, equal_nan=True)


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_a_merge_keeps_blas_to_one_thread_and_then_restores_the_caller_s(monkeypatch):
    monkeypatch.delenv("DEBLUR_BACKEND", raising=False)
    during = set()

    class Watched(list):
        def __array__(self, dtype=None, copy=None):
            during.update(blas_threads())
            return np.array(list(self))

    with threadpool_limits(3, "blas"):
        deblur.merge([Watched(frame) for frame in bursts.exposures(0, 2, 96)[0]])
        assert (during, blas_threads()) == ({1}, {3})


def test_time_may_be_any_axis():
    frames = shaken()[:2]
    options = {"kernel": KERNELS[:2], "algo": "wiener"}
    stacked = deblur.merge(np.dstack(frames), axes="YXT", **options)
    assert np.array_equal(stacked.image, deblur.merge(frames, **options).image)


@pytest.mark.parametrize(
    ("frames", "settings", "words"),
    [
        ([], {}, "two frames"),
        ([SHARP], {}, "two frames"),
        ("burst.avi", {}, "list of arrays"),
        ([SHARP, SHARP[:90]], {}, r"fewer than two.*frames\[1\]: it is 90x144"),
        ([SHARP, scene(SHARP.shape, seed=3)], {}, "same scene"),
        ([SHARP[:20]] * 2, {}, "under 32 pixels"),
        ([SHARP] * 3, {"kernel": KERNELS[:2]}, "one for each of the 3"),
        ([SHARP] * 3, {"keep": 1}, "keep must be"),
        ([np.stack([SHARP] * 5)] * 2, {}, "volume"),
    ],
)
def test_what_cannot_be_merged_is_refused(frames, settings, words):
    with pytest.raises(deblur.DeblurError, match=words):
        deblur.merge(frames, **settings)
