"""A field of kernels through `restore`. The pictures are made by rotation, not by our operator."""

import numpy as np
import pytest
from PIL import Image
from support import convolve, data, gaussian, psnr, scene

import deblur
from benchmarks.varying import true_field, turned
from deblur.methods import METHODS
from deblur.operators.field import KernelField
from deblur.psf import descriptions, records
from deblur.psf.model import PSF

SHARP = scene((128, 160))
NOISE = np.random.default_rng(0).normal(0, 0.01, SHARP.shape)
OBSERVED = turned(SHARP, 8) + NOISE
FIELD = true_field(SHARP.shape, 8, 20)
MIDDLE = FIELD["kernel"][len(FIELD) // 2]
GAINS = {"auto": 8, "tv-md": 7, "wiener": 4, "richardson-lucy": 2.5}


@pytest.mark.parametrize("algo", GAINS)
def test_the_true_field_restores_what_one_kernel_cannot(algo):
    result = deblur.restore(OBSERVED, FIELD, algo=algo)
    middle = deblur.restore(OBSERVED, MIDDLE, algo=algo)
    assert psnr(result.image, SHARP) > psnr(OBSERVED, SHARP) + GAINS[algo]
    assert psnr(result.image, SHARP) > psnr(middle.image, SHARP) + 2.5
    assert result.noise_sigma == pytest.approx(0.01, rel=0.15)


def test_a_field_is_not_shrunk_for_the_places_where_it_blurs_least():
    sharp = np.asarray(Image.open(data("classic", "couple512.png"))) / 255
    noise = np.random.default_rng(0).normal(0, 0.01, sharp.shape)
    assert deblur.restore(turned(sharp, 3) + noise, true_field(sharp.shape, 3, 64)).warnings == []


@pytest.mark.parametrize("algo", GAINS)
def test_a_field_of_equal_kernels_is_that_kernel(algo):
    field = true_field(SHARP.shape, 0, 60)
    observed = turned(SHARP, 0) + NOISE
    one, many = (
        deblur.restore(observed, kernel, algo=algo, noise=0.01).image
        for kernel in (field["kernel"][0], field)
    )
    assert psnr(many, SHARP) == pytest.approx(psnr(one, SHARP), abs=0.3)


def test_colour_holes_and_a_crop():
    sharp = scene(SHARP.shape, 3)
    observed = np.stack([turned(sharp[..., at], 8) + np.roll(NOISE, 9 * at) for at in range(3)], -1)
    before = psnr(observed[70:, 90:], sharp[70:, 90:])
    observed[100:104, 120:126, 1] = np.nan
    result = deblur.restore(observed, FIELD, crop=(90, 70, 70, 58))
    seen = np.isfinite(observed[70:, 90:])
    assert psnr(result.image[seen], sharp[70:, 90:][seen]) > before + 6


@pytest.mark.parametrize("algo", GAINS)
def test_tiles_leave_no_seam(algo, monkeypatch):
    # Or each tile's margin would take in the whole of this small picture.
    monkeypatch.setattr("deblur.pipeline.tiling._FURTHEST", (96, 96))
    sharp = scene((96, 480))
    observed = turned(sharp, 2) + np.random.default_rng(0).normal(0, 0.01, sharp.shape)
    field = true_field(sharp.shape, 2, 48)
    whole, tiled = (deblur.restore(observed, field, algo=algo, tile=side) for side in (None, 240))
    assert tiled.tiles == 2
    difference = np.abs(tiled.image - whole.image)[10:-10, 10:-10] / 0.01
    assert 0 < max(difference.mean(axis=0).max(), difference.mean(axis=1).max()) < 0.1


# two-channel is scored on a star field whose PSF varies.
@pytest.mark.parametrize(
    "algo", [name for name in METHODS if name not in (*GAINS, "two-channel", "refiner")]
)
def test_every_other_method_restores_or_says_why_not(algo):
    part = np.s_[:48, :64]
    params = {"max_iter": 30}
    try:
        result = deblur.restore(OBSERVED[part], FIELD, algo=algo, params=params)
    except deblur.SettingsError as error:
        assert "varies over the frame" in str(error) or "only denoises" in str(error)
    else:
        middle = deblur.restore(OBSERVED[part], MIDDLE, algo=algo, params=params)
        assert psnr(result.image, SHARP[part]) > psnr(middle.image, SHARP[part])


def test_simulate_takes_a_field_in_the_observations_pixels(cli):
    field = np.zeros(2, [*FIELD.dtype.descr[:-1], ("kernel", "<f8", (9, 9))])
    field["format"] = 1
    field["column"] = 10, 30
    field["kernel"] = gaussian(0.7), gaussian(2)
    np.save("field.npy", field)
    points = np.zeros((28, 48))
    points[14, [14, 34]] = 1
    np.save("points.npy", points)
    cli("simulate points.npy --kernel field.npy --boundary unknown --noise 0 -o seen.npy")
    seen = np.load("seen.npy")
    np.testing.assert_allclose([seen[6:15, 6:15], seen[6:15, 26:35]], field["kernel"], atol=1e-7)


def test_the_command_takes_a_fields_file_and_reports_on_it(cli):
    np.save("field.npy", FIELD)
    np.save("seen.npy", OBSERVED)
    cli("run seen.npy --kernel field.npy -o out.npy --report")
    np.testing.assert_allclose(np.load("out.npy"), deblur.restore(OBSERVED, FIELD).image, atol=1e-5)


@pytest.mark.parametrize("description", ["shake:15,2", "disk:4"])
def test_a_field_of_equal_kernels_shows_the_noise_and_restores_as_its_kernel_does(description):
    kernel, sharp = descriptions.make(description), scene((160, 160))
    blurred = convolve(sharp, kernel, "reflect")
    blurred += np.random.default_rng(0).normal(0, 0.002, sharp.shape)
    field = KernelField(np.array([[kernel] * 2] * 2), (0.0, 159.0), (0.0, 159.0))
    one = deblur.restore(blurred, kernel, reference=sharp)
    result = deblur.restore(blurred, records.to_array(PSF((field,), "given")), reference=sharp)
    assert result.noise_sigma == pytest.approx(one.noise_sigma, rel=0.01)
    assert result.psnr > one.psnr - 0.7
