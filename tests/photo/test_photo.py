"""Photographs with no kernel, from end to end."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from support import ROOT, from_camera, observe, psnr, scene

import deblur
from deblur.image.colour import from_linear, to_linear
from deblur.photo.blind import kernel_ops
from deblur.psf import descriptions

SHAPE = 200, 220
RAMP = 30 + 0.4 * np.indices(SHAPE).sum(axis=0)


def blurred(description, channels=0):
    kernel = descriptions.make(description)
    kernel = kernel / kernel.sum()
    return *observe(scene(SHAPE, channels), kernel, 0.004), kernel


def test_shake_is_found_and_its_kernel_given_back_gives_nearly_the_same_picture():
    image, sharp, kernel = blurred("shake:17,2")
    result = deblur.restore(image)
    assert result.kernel_source == "blind"
    assert result.blur["family"] == "shake"
    assert kernel_ops.similarity(kernel, result.psf) > 0.95
    assert psnr(result.image, sharp) > psnr(image, sharp) + 3
    assert psnr(deblur.restore(image, result.psf).image, result.image) > psnr(image, sharp) + 10


@pytest.mark.parametrize(
    ("blur", "told", "expected"),
    [
        ("disk:4", None, {"radius": 4}),
        ("gaussian:2", "gaussian:auto", {"sigma": 2}),
        ("motion:13,30", "motion:auto", {"length": 13, "angle": 30}),
    ],
)
def test_a_family_and_its_size_are_found(blur, told, expected):
    found = deblur.restore(blurred(blur)[0], told).blur
    assert found["family"] == blur.split(":")[0]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (scene(SHAPE, 3), "sharp"),
        (np.uint8(RAMP), "no edges"),
        (np.uint8(RAMP + np.random.default_rng(0).normal(0, 3, SHAPE)), "no edges"),
        (np.uint8(128 + 90 * np.sin(RAMP)), "no edges"),
        (np.full(SHAPE, 0.3), "no edges"),
        (np.zeros(SHAPE, np.uint8), "no edges"),
        (scene((12, 300)), "too small"),
        (np.random.default_rng(0).random(SHAPE), "sharp"),
    ],
)
def test_what_has_no_blur_to_find_comes_back_unchanged(image, reason):
    result = deblur.restore(image)
    assert result.kernel_source == "none"
    assert reason in result.blur["summary"]
    np.testing.assert_array_equal(result.image, image)


@pytest.mark.parametrize("shape", [(24, 90), (64, 64), (66, 330)])
def test_the_smallest_pictures_are_restored(shape):
    kernel = descriptions.make("shake:9,1")
    image, sharp = observe(scene(np.add(shape, 8)), kernel / kernel.sum(), 0.004)
    assert psnr(deblur.restore(image).image, sharp) > psnr(image, sharp)


def test_a_picture_hardly_larger_than_its_blur_is_no_error():
    image = ndimage.gaussian_filter(scene((60, 60)), 3)[20:37, 20:37]
    assert max(deblur.restore(image, algo="refiner").psf.shape) <= 17


def test_the_blur_is_that_of_the_crop():
    moving, _, kernel = blurred("motion:11,45")
    image = np.hstack([scene(moving.shape, seed=1), moving])
    rows, columns = moving.shape
    result = deblur.restore(image, crop=f"{columns},0,{columns},{rows}")
    assert kernel_ops.similarity(kernel, result.psf) > 0.95


def test_a_blur_of_linear_light_is_restored_in_linear_light():
    kernel = descriptions.make("shake:17,2")
    light, _ = observe(to_linear(scene(SHAPE, 3)) ** 1.5 * 2, kernel / kernel.sum(), 0.001)
    assert from_camera(np.uint8(255 * from_linear(light.clip(0, 1)))).linear


def test_an_empty_channel_does_not_hide_the_blur_of_another():
    image = blurred("disk:4")[0]
    result = deblur.restore(np.stack([0 * image, image]), axes="CYX", scene="photo")
    assert result.blur["radius"] == pytest.approx(4, rel=0.1)


def test_the_kernel_does_not_depend_on_the_units():
    image = blurred("shake:13,1")[0]
    one, other = (deblur.restore(gain * image, algo="wiener").psf for gain in (16, 4096))
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_a_kernel_that_is_too_large_is_refined():
    image, sharp, _ = blurred("disk:4")
    result = deblur.restore(image, "disk:4.6", refine_kernel=True)
    assert result.kernel_source == "refined"
    assert psnr(result.image, sharp) > psnr(deblur.restore(image, "disk:4").image, sharp) - 1.5


def test_a_volume_cannot_be_refined():
    with pytest.raises(deblur.SettingsError, match="2-D kernel"):
        deblur.restore(scene((8, 70, 70)), np.ones((3, 3, 3)), refine_kernel=True, scene="photo")


def test_kernel_estimate_writes_the_kernel_that_a_run_uses(cli, folder):
    Image.fromarray(np.uint8(255 * blurred("shake:13,1", 3)[0].clip(0, 1))).save("shaken.jpg")
    assert "pixels" in cli("kernel estimate shaken.jpg -o alone.npy").stderr
    cli("run shaken.jpg -o out.png --save-kernel used.npy")
    np.testing.assert_array_equal(np.load("alone.npy"), np.load("used.npy"))


def test_the_demo_is_not_taken_for_linear_light(cli, folder):
    subprocess.run([sys.executable, ROOT / "examples/sample.py", "sharp.png"], check=True)
    cli(f"simulate sharp.png --kernel {ROOT}/kernels/shake.npy --noise 1% -o shaken.jpg")
    result = deblur.restore(np.asarray(Image.open("shaken.jpg")))
    sharp = np.asarray(Image.open("sharp.png").convert("RGB"))
    assert not result.linear
    assert psnr(result.image / 255, sharp / 255) > 26
