import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage.data import astronaut, camera, shepp_logan_phantom
from skimage.restoration import richardson_lucy
from support import LOPSIDED, data, gaussian, observe, psnr, scene, star_field

import deblur
from deblur.psf import descriptions


def test_a_picture_gets_the_learned_prior_and_beats_tv():
    kernel = descriptions.make("shake:15,1")
    blurred, sharp = observe(camera()[80:240, 160:320] / 255, kernel, 0.02)
    auto, variation = (deblur.restore(blurred, kernel, algo=algo) for algo in ("auto", "tv-md"))
    assert (auto.method, auto.warnings) == ("learned", [])
    assert psnr(auto.image, sharp) > psnr(variation.image, sharp) + 0.5


def test_flat_shapes_with_very_little_noise_get_total_variation():
    blurred, _ = observe(scene((140, 140)).round(1), gaussian(), 0.0003)
    assert deblur.restore(blurred, gaussian()).method == "tv-md"


def test_flat_shapes_with_more_noise_are_restored_better_than_by_total_variation():
    kernel = descriptions.make("disk:4")
    blurred, sharp = observe(shepp_logan_phantom()[::2, ::2], kernel, 0.01)
    auto, variation = (deblur.restore(blurred, kernel, algo=algo) for algo in ("auto", "tv-md"))
    assert psnr(auto.image, sharp) > psnr(variation.image, sharp) + 0.3


def test_a_barely_observed_corner_does_not_pass_for_a_lamp():
    blurred = np.asarray(Image.open(data("real", "photo", "text_blurred.png")).convert("RGB"))
    restored = deblur.restore(blurred, np.load(data("real", "photo", "text_kernel.npy"))).image
    corners = np.ix_([0, -1], [0, -1])
    np.testing.assert_allclose(restored[corners].astype(int), blurred[corners], atol=20)


def test_a_colour_picture_runs_to_the_networks_last_stage():
    blurred, _ = observe(scene((36, 40), channels=3))
    stored = {"max_iter": 7}  # as the logs of 0.1 have it
    assert deblur.restore(blurred, LOPSIDED, algo="learned", params=stored).converged


def test_colour_channels_help_each_other():
    blurred, sharp = observe(astronaut()[60:200, 150:290] / 255, gaussian(), 0.03)
    apart = deblur.restore(blurred, gaussian(), axes="YXC").image
    assert psnr(deblur.restore(blurred, gaussian()).image, sharp) > psnr(apart, sharp) + 0.5


def test_stars_keep_their_flux_and_none_is_invented():
    counts, points, kernel = star_field()
    result = deblur.restore(counts, kernel)
    light = result.image - 100
    assert result.method == "two-channel"
    flux, bright = ndimage.uniform_filter(light, 9) * 81, points > 2e4
    np.testing.assert_allclose(flux[bright], points[bright], rtol=0.02)
    assert light[~ndimage.binary_dilation(points > 0, iterations=6)].max() < 5 * 100**0.5
    assert light.min() >= counts.min() - 100 - 100**0.5  # the sky keeps its grain


def test_a_wrong_kernel_or_noise_level_is_noticed():
    blurred, _ = observe(scene((140, 140)), gaussian(), 0.003)
    assert not deblur.restore(blurred, gaussian()).warnings
    assert "too wide" in deblur.restore(blurred, "disk:6").warnings[0]
    assert "may be wrong" in deblur.restore(blurred, "disk:6", algo="learned").warnings[0]
    assert "noise level" in deblur.restore(blurred, gaussian(), noise=0.03).warnings[0]


@pytest.mark.parametrize("algo", ["auto", "tv-md", "richardson-lucy", "wiener"])
def test_a_volume_is_restored_in_depth(algo):
    kernel = np.multiply.outer([0.2, 0.2, 0.3, 0.2, 0.1], [[0.1, 0.8, 0.1]])
    blurred, sharp = observe(scene((24, 30, 32)), kernel, 0.003)
    assert psnr(deblur.restore(blurred, kernel, algo=algo).image, sharp) > psnr(blurred, sharp) + 2


def test_long_voxels_are_smoothed_less_in_depth():
    noisy = np.random.default_rng(0).normal(size=(8, 20, 20))
    options = {"algo": "tv-md", "params": {"weight": 0.3}}
    even, long = (
        deblur.restore(
            noisy, np.ones((3, 3, 3)) + 300 * np.pad([[[1]]], 1), voxel=(z, 1, 1), **options
        ).image
        for z in (1, 5)
    )
    assert np.diff(long, axis=0).std() > 1.1 * np.diff(even, axis=0).std()


def test_a_plane_kernel_restores_each_plane_and_each_channel_may_have_its_own():
    kernels = np.stack([LOPSIDED, LOPSIDED[::-1, ::-1], LOPSIDED[::-1]])
    blurred, sharp = map(
        np.array,
        zip(*(observe(scene(seed=at), kernel) for at, kernel in enumerate(kernels)), strict=True),
    )
    options = {"algo": "wiener", "params": {"weight": 0.01}, "noise": 0.01}
    alone = [deblur.restore(*pair, **options).image for pair in zip(blurred, kernels, strict=True)]
    np.testing.assert_allclose(
        deblur.restore(blurred, kernels, axes="CYX", **options).image, alone, atol=1e-4
    )
    np.testing.assert_allclose(
        deblur.restore(blurred, LOPSIDED, **options).image[0], alone[0], atol=1e-3
    )
    assert psnr(alone, sharp) > psnr(blurred, sharp) + 2


def test_the_bars_against_scikit_image_at_its_best():
    blurred, kernel, truth = (
        tifffile.imread(data("real", "micro", f"bars_{name}.tif"))
        for name in ("blurred", "psf", "truth")
    )

    def likeness(volume):
        return np.vdot(volume / np.linalg.norm(volume), truth / np.linalg.norm(truth))

    peer = max(
        likeness(richardson_lucy(blurred / blurred.max(), kernel / kernel.sum(), count, False))
        for count in (10, 30)
    )
    assert likeness(deblur.restore(blurred, kernel, strength=0.4).image) > peer


def test_grey_that_was_saved_as_colour_stays_grey():
    blurred, sharp = observe(scene())
    restored = deblur.restore(np.dstack([blurred] * 3), LOPSIDED, algo="learned").image
    assert not np.ptp(restored, axis=2).any()
    assert psnr(restored[..., 0], sharp) > psnr(blurred, sharp) + 3


@pytest.mark.parametrize("seed", range(3))
def test_a_kernel_that_is_the_wrong_way_round_is_noticed(seed):
    kernel = descriptions.make(f"shake:15,{seed}")
    blurred = observe(scene((130, 140)), kernel)[0]
    assert not deblur.restore(blurred, kernel).warnings
    assert "try --flip-kernel" in deblur.restore(blurred, kernel[::-1, ::-1]).warnings[0]
    assert "drop --flip-kernel" in deblur.restore(blurred, kernel, flip_kernel=True).warnings[0]


def test_stars_under_a_thin_trail_are_gathered_into_points():
    kernel, points = descriptions.make("motion:13,30"), star_field()[1]
    counts = np.random.default_rng(0).poisson(ndimage.convolve(points, kernel) + 100)
    light = deblur.restore(counts.astype(float), kernel, scene="sky").image - 100
    bright = points > 2e4
    np.testing.assert_allclose(
        9 * ndimage.uniform_filter(light, 3)[bright], points[bright], rtol=0.1
    )
