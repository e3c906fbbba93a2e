"""Kernels for each channel, and the kernel that a run gives back."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import LOPSIDED, bytes_of, gaussian, observe, scene

import deblur
from deblur.operators.field import KernelField
from deblur.psf import records
from deblur.psf.model import PSF

COLOUR = observe(scene(channels=3))[0]
KERNELS = [LOPSIDED, "gaussian:1", gaussian(0.7, 3)]
GRID = np.array([[gaussian(0.6 + 0.3 * i + 0.2 * j, 7) for j in range(3)] for i in range(2)])
FIELD = records.to_array(PSF((KernelField(GRID, (5, 60), (0, 30, 70)),), "blind"))


def test_a_list_has_a_kernel_for_each_channel():
    result = deblur.restore(COLOUR, KERNELS, algo="wiener")
    for at, kernel in enumerate(KERNELS):
        alone = deblur.restore(COLOUR[..., at], kernel, algo="wiener").image
        np.testing.assert_allclose(result.image[..., at], alone, atol=1e-6)


def test_of_a_wrong_count_the_last_is_used_with_a_warning(run):
    log = run("img.png --kernel disk:9 --kernel k.npy --reference sharp.png")
    assert log["psnr"] == run("img.png --kernel k.npy --reference sharp.png")["psnr"]
    assert "only the last was used" in log["warnings"][0]
    assert log["kernel"] == ["disk:9", "k.npy"]


def test_nested_lists_of_numbers_are_one_kernel():
    listed, array = (deblur.restore(COLOUR, each).image for each in (LOPSIDED.tolist(), LOPSIDED))
    np.testing.assert_array_equal(listed, array)


@pytest.mark.parametrize("kernel", [3 * LOPSIDED, KERNELS, FIELD], ids=["one", "three", "field"])
def test_the_psf_of_a_result_gives_that_result_again(kernel):
    result = deblur.restore(COLOUR, kernel, algo="tv-md")
    again = deblur.restore(COLOUR, result.psf, algo="tv-md")
    np.testing.assert_allclose(again.image, result.image, atol=1e-5)


def test_a_saved_field_and_a_log_of_several_kernels_repeat_their_runs(cli):
    Image.fromarray(bytes_of(COLOUR)).save("rgb.png")
    np.save("field.npy", FIELD[::-1])
    cli("run rgb.png --kernel field.npy --kernel k.npy --kernel disk:1 --save-kernel used.npy")
    cli("run rgb.png --kernel used.npy -o saved.png")
    cli("run rgb.png --config rgb.deblurred.png.json -o logged.png")
    first, *others = (
        np.asarray(Image.open(f"{n}.png")) for n in ("rgb.deblurred", "saved", "logged")
    )
    np.testing.assert_array_equal(others[1], first)
    assert np.abs(others[0] - first.astype(int)).max() <= 1
    assert json.loads(cli("kernel show field.npy --json").stdout)["columns"] == [0, 30, 70]
    cli("kernel show field.npy -o field.png")
    assert Path("field.png").stat().st_size


def test_a_field_in_a_plain_format_is_named_as_a_loss(run):
    np.save("field.npy", FIELD)
    assert "only one plain" in run("img.png --kernel field.npy --save-kernel k.tif")["warnings"][-1]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("format", 4, "upgrade deblur"), ("row", 17, "full grid"), ("kernel", np.nan, "NaN")],
)
def test_a_damaged_field_is_refused(column, value, words):
    damaged = FIELD.copy()
    damaged[column][0] = value
    with pytest.raises(deblur.DeblurError, match=words):
        deblur.restore(COLOUR, damaged)


def test_the_saved_kernel_cannot_replace_an_input(cli):
    assert "is an input" in cli("run img.png --kernel k.npy --save-kernel k.npy", status=2).stderr
