import numpy as np
import pytest
from scipy import ndimage, signal
from support import convolve, gaussian, scene

from deblur.frames import kernel_estimation, outliers, registration
from deblur.frames.alignment import matched
from deblur.frames.coadd import Coadd
from deblur.frames.warp import Warp
from deblur.psf import descriptions

SHAPE = 128, 144


def noisy(image, sigma=0.005, seed=0):
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


@pytest.mark.parametrize("turbulent", [False, True])
@pytest.mark.parametrize(
    ("degrees", "shift"), [(0, (11.3, -7.6)), (2.5, (0.4, 3.2)), (40, (-2, 1)), (-179, (5.5, 0))]
)
def test_a_turn_and_a_shift_are_found(degrees, shift, turbulent):
    sharp = ndimage.gaussian_filter(scene(SHAPE), 1)
    frame = ndimage.shift(ndimage.rotate(sharp, degrees, reshape=False, cval=0.5), shift, cval=0.5)
    first = registration.pyramid(noisy(sharp))
    warp = registration.registered(first, noisy(0.6 * frame + 0.1, seed=1), turbulent)
    assert warp.degrees == pytest.approx(degrees, abs=0.1)
    assert warp.matrix[:, 2] == pytest.approx(shift, abs=0.1)


def test_hot_pixels_do_not_hold_a_frame_in_place():
    sharp = ndimage.gaussian_filter(scene(SHAPE), 1)
    hot = 20 * (np.random.default_rng(0).random(SHAPE) < 0.005)
    frame = noisy(np.roll(sharp, (6, -9), (0, 1)) + hot, seed=1)
    warp = registration.registered(registration.pyramid(noisy(sharp + hot)), frame, False)
    assert warp.matrix[:, 2] == pytest.approx((6, -9), abs=0.1)


@pytest.mark.parametrize("seed", range(1, 5))
def test_another_scene_has_no_warp(seed):
    first = registration.pyramid(noisy(scene(SHAPE)))
    assert registration.registered(first, noisy(scene(SHAPE, seed=seed)), False) is None


def test_parts_that_move_apart_are_put_back_and_others_left_alone():
    rng = np.random.default_rng(0)
    sharp = ndimage.gaussian_filter(rng.normal(0.5, 1, SHAPE), 2)
    rows, columns = np.indices(SHAPE)
    bent = ndimage.map_coordinates(
        sharp, [rows + 1.5 * np.sin(columns / 20), columns], mode="mirror"
    )
    warp = registration.refined(Warp.rigid(SHAPE), noisy(sharp), noisy(bent, seed=1), False)
    error = (warp.apply(bent[None])[0] - sharp)[10:-10, 10:-10]
    assert error.std() < 0.15 * (bent - sharp).std()
    still = registration.refined(Warp.rigid(SHAPE), noisy(sharp), noisy(sharp, seed=1), False)
    assert still.flow is None or np.abs(still.flow).max() < 0.03


def test_a_kernel_turns_with_its_frame():
    kernel = descriptions.make("shake:9,1")
    assert Warp.rigid(SHAPE, 90).rotated(np.rot90(kernel)) == pytest.approx(kernel, abs=1e-6)


def test_exposure_and_a_sloping_sky_are_matched_past_a_walker():
    reference = np.moveaxis(scene(SHAPE, 3), -1, 0).astype(np.float32)
    frame = np.array([0.5, 0.6, 0.7])[:, None, None] * reference + np.linspace(0, 0.1, SHAPE[1])
    frame[:, 20:50, 30:45], frame[:, :, :6] = 2, np.nan
    image, gain = matched(frame, reference)
    assert gain == pytest.approx(0.6, abs=0.005)
    assert np.abs(image - reference)[:, 60:, 6:].max() < 0.005


@pytest.mark.parametrize("count", [3, 5, 7])
def test_the_median_skips_nan_as_numpys_does(count):
    rng = np.random.default_rng(count)
    images = rng.random((count, 2, 9, 11))
    images[1:][rng.random(images[1:].shape) < 0.3] = np.nan
    assert outliers.median(list(images)) == pytest.approx(np.nanmedian(images, axis=0))


def test_noise_that_follows_the_light_is_no_outlier():
    light = np.where(np.indices((1, *SHAPE))[2] > 100, 3000.0, 10.0).astype(np.float32)
    frame = np.random.default_rng(0).poisson(light).astype(np.float32)
    frame[0, 40, 40] += 100
    image, fraction = outliers.cleaned(frame, light)
    assert image[0, 40, 40] == 10
    assert fraction < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_coadd_is_the_scene_under_its_kernel_with_white_noise(seed):
    rng, sharp = np.random.default_rng(seed), scene(SHAPE, seed=seed)
    blurs = [descriptions.make(f"shake:11,{5 * seed + at}") for at in range(5)]
    of_scene, of_noise = Coadd(SHAPE, 5), Coadd(SHAPE, 5)
    for kernel, weight in zip(blurs, rng.uniform(0.3, 3, 5).tolist(), strict=True):
        of_scene.add(convolve(sharp, kernel, "reflect")[None], kernel, weight)
        of_noise.add(rng.normal(0, weight**-0.5, (1, *SHAPE)), kernel, weight)
    error = of_scene.picture()[0] - convolve(sharp, of_scene.kernel(), "reflect")
    assert error[15:-15, 15:-15].std() < 0.001
    noise = of_noise.picture()[0, 8:-8, 8:-8] * of_noise.weight**0.5
    assert noise.std() == pytest.approx(1, abs=0.03)
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.03


@pytest.mark.parametrize("seed", range(2))
def test_shakes_are_found_from_the_frames_alone(seed):
    blurs = [descriptions.make(f"shake:13,{10 + 4 * seed + at}") for at in range(4)]
    sharp = scene((160, 170), seed=seed)
    frames = [noisy(convolve(sharp, k, "reflect"), seed=at) for at, k in enumerate(blurs)]
    for true, found in zip(blurs, kernel_estimation.estimated(frames, [1] * 4), strict=True):
        true, found = (ndimage.gaussian_filter(np.pad(each, 3), 1) for each in (true, found))
        assert signal.correlate(true, found).max() > 0.93 * np.linalg.norm(true) * np.linalg.norm(
            found
        )


def test_a_speckle_is_found_where_the_noise_lets_it_be():
    mean = convolve(scene(SHAPE), gaussian(1.0), "reflect")
    frame = 0.7 * mean + 0.3 * np.roll(mean, (2, -3), (0, 1))
    kernel = kernel_estimation.speckle_kernel(noisy(frame), mean.astype(np.float32), 0)
    assert (convolve(mean, kernel, "wrap") - frame).std() < (mean - frame).std() / 3
    kernel = kernel_estimation.speckle_kernel(noisy(frame, 10), mean.astype(np.float32), 0)
    assert kernel[12, 12] == pytest.approx(1, abs=0.05)
