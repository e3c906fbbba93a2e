"""The default keeps what was really there, and invents nothing where its model fails."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.data import astronaut, brick, chelsea, coffee, grass
from support import LOPSIDED, bytes_of, convolve, observe, psnr, scene

import deblur
from deblur.psf import descriptions

OPTICS = {"na": 1.4, "emission": 560, "pixel": 0.045, "immersion_index": 1.518}
CONFOCAL = OPTICS | {"modality": "confocal", "pinhole": 1}


def fibres(seed=0):
    page = Image.new("L", (128, 128))
    for ends in np.random.default_rng(seed).integers(-40, 170, (40, 4)):
        ImageDraw.Draw(page).line(ends.tolist(), fill=60)
    return np.asarray(page, float)


def raw_and_filtered():
    rng = np.random.default_rng(0)
    raw = rng.poisson(ndimage.gaussian_filter(fibres(), 1.9) + 3)
    counts = rng.poisson(ndimage.gaussian_filter(fibres(), 1.1) + 3)
    return np.uint16([50 * raw, ndimage.gaussian_filter(50.0 * counts, 1.3)])


def test_a_channel_that_the_model_does_not_fit_comes_back_unchanged():
    image = raw_and_filtered()
    result = deblur.restore(image, axes="CYX", optics=CONFOCAL)
    np.testing.assert_array_equal(result.image[1], image[1])
    assert [each["method"] for each in result.channels] == ["poisson-tv", "none"]
    assert "does not fit" in result.channels[1]["reason"]
    assert result.warnings[0].startswith("channel 1: ")
    again = deblur.restore(image, result.psf, axes="CYX", optics=CONFOCAL)
    np.testing.assert_allclose(again.image, result.image, rtol=1e-3, atol=0.5)


def test_nor_is_a_failed_noise_model_trusted_under_a_given_psf():
    filtered = raw_and_filtered()[1]
    result = deblur.restore(filtered, "airy:5.5", optics=CONFOCAL)
    assert (result.psf, result.kernel_source, result.method) == (None, "none", "none")
    np.testing.assert_array_equal(result.image, filtered)


def test_a_named_method_gives_its_result_all_the_same():
    result = deblur.restore(raw_and_filtered()[1], optics=CONFOCAL, algo="poisson-tv")
    assert result.method == "poisson-tv"
    assert "does not fit" in result.warnings[0]


@pytest.mark.parametrize(("flux", "background"), [(2000, 2000), (5000, 10_000), (400, 60)])
def test_spots_on_a_bright_background_come_out_brighter(flux, background):
    spots = np.zeros((120, 120))
    spots[15::30, 15::30] = flux
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(spots, 1.3) + background)
    result = deblur.restore(counts, "gaussian:1.3", scene="micro", algo="poisson-tv")
    peak = result.image[spots > 0].mean() - background
    assert peak > flux / (2 * np.pi * 1.3**2)


@pytest.mark.parametrize("read_noise", [0, 6])
@pytest.mark.parametrize(
    "settings",
    [
        {"optics": CONFOCAL},
        {"optics": OPTICS | {"modality": "widefield"}},
        {"scene": "sky", "kernel": "gaussian:1.5"},
    ],
)
def test_sparse_photons_keep_their_light(settings, read_noise):
    rng = np.random.default_rng(2)
    light = rng.poisson(0.006, (80, 80)) * rng.uniform(200, 900, (80, 80))
    frame = np.float32(light + rng.normal(0, read_noise, light.shape))
    result = deblur.restore(frame, **settings)
    assert result.outlier_pixels == 0
    assert result.image.sum() == pytest.approx(frame.sum(), rel=0.07)


@pytest.mark.parametrize("kernel", ["gaussian:0.8", "gaussian:1.5", "disk:3", "motion:9,20"])
@pytest.mark.parametrize("size", [14, 30])
def test_white_lettering_stays_white(kernel, size):
    soft = Image.fromarray(ndimage.gaussian_filter(chelsea()[60:200, 100:330], (2, 2, 0)))
    ImageDraw.Draw(soft).text((10, 60), "Summer 1987, Rome", "white", font_size=size)
    image = np.asarray(soft)
    result = deblur.restore(image, kernel).image.astype(float)
    white = (image >= 250).all(axis=2)
    assert np.quantile(result[white].min(axis=1), 0.1) > 200
    between = ndimage.binary_dilation(white, iterations=2) & (image.max(axis=2) < 170)
    assert np.mean(result[between].min(axis=1) > 230) < 0.06


@pytest.mark.parametrize("picture", [astronaut, brick, coffee, grass])
@pytest.mark.parametrize("kernel", ["gaussian:1", "disk:1.5"])
def test_mild_sharpening_does_not_smooth_a_sharp_texture(picture, kernel):
    image = np.asarray(Image.fromarray(picture()).resize((170, 170), Image.Resampling.LANCZOS))
    before, after = (
        np.abs(np.diff(x * 1.0, axis=0)).mean()
        for x in (image, deblur.restore(image, kernel).image)
    )
    assert after > before


@pytest.mark.parametrize("seed", range(6))
def test_a_picture_that_was_blurred_as_it_is_loses_nothing_to_a_tone_curve(run, seed):
    rng = np.random.default_rng(seed)
    contrast = rng.uniform(0.3, 0.7)
    sharp = rng.uniform(0, 1 - contrast) + contrast * coffee()[100:260, 200:360] / 255
    kernel = descriptions.make(f"shake:17,{seed}")
    blurred = observe(sharp, kernel, 0.006)[0]
    Image.fromarray(bytes_of(blurred)).save("in.png")
    assert not run(f"in.png --kernel shake:17,{seed}")["linear"]
    assert not deblur.restore(blurred ** (1 / 2.2), kernel).linear


def test_the_noise_that_the_log_states_gives_the_same_picture_again():
    blurred = observe(astronaut()[30:200, 150:320] / 255, descriptions.make("disk:3.5"), 0.004)[0]
    result = deblur.restore(blurred, "disk:3.8")
    assert (
        psnr(deblur.restore(blurred, "disk:3.8", noise=result.noise_sigma).image, result.image) > 50
    )


def test_lost_flux_is_counted_above_the_camera_s_offset():
    spots = np.zeros((60, 60))
    spots[15::30, 15::30] = 4e5
    counts = 5000 + np.random.default_rng(0).poisson(ndimage.gaussian_filter(spots, 1.5) + 4)
    whole, real = (
        deblur.restore(np.uint16(counts), "gaussian:1.5", optics=CONFOCAL, dtype=dtype)
        for dtype in ("same", "auto")
    )
    lost = 1 - (whole.image - 5004.0).sum() / (real.image - 5004.0).sum()
    stated = int(whole.warnings[-1].partition("lost ")[2].partition("%")[0])
    assert stated == pytest.approx(100 * lost, abs=1.5)
    assert stated > 10


def test_a_batch_counts_what_it_left_unchanged(cli):
    Image.fromarray(astronaut()[:128, 150:278]).save("crisp.png")
    Image.fromarray(np.full((80, 80), 90, np.uint8)).save("blank.png")
    said = cli("run crisp.png blank.png missing.png", status=1).stderr
    assert "0 restored, 2 left unchanged, 0 skipped, 1 failed" in said


@pytest.mark.parametrize(("mode", "warns"), [("wrap", False), ("reflect", True)])
def test_a_periodic_boundary_is_questioned_if_opposite_edges_differ(mode, warns):
    sharp = scene((64, 72)) + np.linspace(0, 0.5, 72)
    blurred = convolve(sharp, LOPSIDED, mode) + np.random.default_rng(0).normal(0, 0.01, (64, 72))
    result = deblur.restore(blurred, LOPSIDED, algo="tv-bc")
    assert any("opposite edges" in text for text in result.warnings) == warns
