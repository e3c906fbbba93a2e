"""What a run with no kernel restores, what it leaves, and the settings that steer it."""

import json

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data
from support import bytes_of, psnr, srgb

import deblur
from deblur.image.colour import to_linear
from deblur.photo import survey
from deblur.photo.blind.kernel_ops import similarity
from deblur.psf import parametric

SHARP = data.astronaut()[:256, 100:356] / 255
GRASS = np.dstack([data.grass()[:256, :256] / 255] * 3) * [0.7, 0.9, 0.5]
SUBJECT = np.s_[48:208, 48:208]


def under(kernel, image=SHARP, sigma=0.004):
    padded = np.pad(image, [(len(kernel) // 2,) * 2] * 2 + [(0, 0)], "reflect")
    blurred = signal.fftconvolve(padded, kernel[..., None] / kernel.sum(), "valid")
    return blurred + np.random.default_rng(0).normal(0, sigma, image.shape)


def with_subject(background, subject):
    image = background.copy()
    image[SUBJECT] = subject[SUBJECT]
    return image


def gain(result, image, box=np.s_[:]):
    return psnr(result[box] / 255, SHARP[box]) - psnr(image[box] / 255, SHARP[box])


SOFT = bytes_of(under(parametric.gaussian(0.75)))  # which the network mends with no kernel


@pytest.mark.parametrize("kernel", [parametric.motion(11, 20), parametric.disk(3)])
def test_a_blurred_subject_is_restored_and_its_sharp_background_stays(kernel):
    image = bytes_of(with_subject(GRASS, under(kernel)))
    result = deblur.restore(image)
    assert gain(result.image, image, np.s_[60:196, 60:196]) > 1.5
    assert psnr(result.image[:32] / 255, image[:32] / 255) > 45
    assert np.median(result.blur_map[8:24, 8:24]) > 1.5 > 0.5 > np.median(result.blur_map[:4])


def test_a_background_far_out_of_focus_beside_a_sharp_subject_was_meant():
    background = under(parametric.disk(10), data.coffee()[100:356, 150:406] / 255)
    image = bytes_of(with_subject(background, SHARP))
    assert psnr(deblur.restore(image).image / 255, image / 255) > 42


def test_a_caption_stays_as_it_is_and_white_stays_white():
    frame = Image.fromarray(bytes_of(under(parametric.shake(13, 1))))
    plain = np.array(frame)
    ImageDraw.Draw(frame).text((10, 225), "12:41:07 CAM 2", "white", ImageFont.load_default(20))
    image = np.asarray(frame)
    result = deblur.restore(image).image
    letters = (image == 255).all(axis=2) & (plain < 250).all(axis=2)
    assert np.median(result[letters]) > 245
    assert gain(result, image, np.s_[:200]) > 3


def test_colours_that_are_unequally_sharp_get_fringes_that_are_hardly_stronger():
    sigmas = zip(np.moveaxis(to_linear(SHARP), 2, 0), (2.2, 1.1, 1.8), strict=True)
    image = bytes_of(srgb(np.dstack([ndimage.gaussian_filter(*each) for each in sigmas])))
    before, after = (
        np.var(x - 255 * SHARP, 2).mean() for x in (image, deblur.restore(image).image)
    )
    assert after < 1.3 * before


def test_sixteen_bits_floats_and_linear_light_give_the_picture_that_bytes_do(folder, run):
    expected = deblur.restore(SOFT).image / 255
    assert psnr(expected, SHARP) > psnr(SOFT / 255, SHARP) + 1
    assert psnr(deblur.restore(SOFT.astype(np.uint16) * 257).image / 65535, expected) > 50
    assert psnr(deblur.restore(SOFT / 255).image.clip(0, 1), expected) > 50
    OpenEXR.File({}, {"RGB": np.ascontiguousarray(to_linear(SOFT / 255), "f4")}).write("in.exr")
    run("in.exr -o out.tif")
    assert psnr(srgb(tifffile.imread("out.tif").clip(0, 1)), expected) > 45


def test_a_narrow_range_on_an_offset_is_restored():
    result = deblur.restore(SOFT.astype(np.uint16) + 30_000)
    assert gain(result.image - 30_000.0, SOFT) > 1


def test_strength_goes_from_gentle_to_strong():
    images = [deblur.restore(SOFT, strength=each).image for each in (0.01, 0.3, 1, 3)]
    contrasts = [np.diff(each / 255, axis=0).std() for each in images]
    assert (np.diff(contrasts) > 0.03 * contrasts[0]).all()
    assert psnr(images[0] / 255, SOFT / 255) > 48


@pytest.mark.parametrize("kernel", [None, "disk:3"])
def test_grain_keeps_that_fraction_of_the_noise(kernel):
    scene = with_subject(np.full_like(SHARP, 0.5), SHARP)
    image = under(parametric.disk(3), scene, sigma=0.02)
    noises = [deblur.restore(image, kernel, grain=each).image[4:36].std() for each in (0.5, 1)]
    assert noises == pytest.approx([0.01, 0.02], abs=0.004)


@pytest.mark.parametrize("kernel", [None, "motion:9,45"])
def test_a_region_is_restored_within_a_picture_that_is_otherwise_as_it_was(kernel):
    image = bytes_of(with_subject(GRASS, under(parametric.motion(9, 45))))
    result = deblur.restore(image, kernel, region="56,60,140,130")
    outside = np.ones(image.shape, bool)
    outside[60:190, 56:196] = False
    np.testing.assert_array_equal(result.image[outside], image[outside])
    assert gain(result.image, image, np.s_[72:178, 68:184]) > 2
    change = np.abs(result.image / 255 - image / 255)
    assert change[60, 70:180].mean() < 0.2 * change[75, 70:180].mean()


def test_a_region_overrules_sharp_and_must_lie_inside():
    image = bytes_of(SHARP)
    assert deblur.restore(image).method == "none"
    assert deblur.restore(image, region="10,10,100,100").method != "none"
    with pytest.raises(
        deblur.SettingsError, match=r"the region 200,0,100,9 .* does not lie inside"
    ):
        deblur.restore(image, region="200,0,100,9")
    with pytest.raises(deblur.SettingsError, match="--crop and --region exclude each other"):
        deblur.restore(image, region="0,0,99,99", crop="0,0,99,99")


@pytest.mark.parametrize("zoom", [2, 4])
def test_the_tiles_of_a_picture_too_large_to_survey_have_no_seam(monkeypatch, zoom):
    sharp = data.astronaut()[:301, :451] / 255
    image = srgb(under(parametric.disk(3), to_linear(sharp), 0.001).clip(0))
    monkeypatch.setattr(survey, "MOST_PIXELS", 140_000 // zoom**2)
    whole, tiled = (deblur.restore(image, algo="refiner", tile=each) for each in (None, 232))
    assert (whole.tiles, tiled.tiles) == (1, 4)
    assert psnr(whole.image, sharp) > psnr(image, sharp) + 2
    assert np.abs(whole.image - tiled.image).mean(axis=(0, 2)).max() < 0.002


def test_a_long_shake_in_a_large_picture_is_undone_at_the_size_of_the_survey(monkeypatch):
    sharp = ndimage.zoom(SHARP, (2, 2, 1), order=1)
    kernel = ndimage.zoom(parametric.shake(17, 2), 35 / 17, order=1)
    image = under(kernel, sharp)
    monkeypatch.setattr(survey, "MOST_PIXELS", 70_000)
    monkeypatch.setattr("deblur.photo.blind.find._LONG", 4)
    result = deblur.restore(image)
    assert result.method == "refiner"
    assert similarity(kernel, result.psf) > 0.95
    assert psnr(result.image, sharp) > psnr(image, sharp) + 4


def test_a_slight_blur_is_seen_in_a_picture_too_large_to_survey(monkeypatch):
    monkeypatch.setattr(survey, "MOST_PIXELS", 5000)
    assert gain(deblur.restore(SOFT).image, SOFT) > 1
    assert deblur.restore(bytes_of(SHARP)).method == "none"


def test_pytorch_restores_what_the_compiled_core_does(monkeypatch, torch):
    native = deblur.restore(SOFT / 255)
    monkeypatch.setenv("DEBLUR_BACKEND", "torch")
    result = deblur.restore(SOFT / 255)
    assert (result.backend, result.method) == ("torch", "refiner")
    assert psnr(result.image, native.image) > 60


def test_pixels_that_are_not_numbers_stay_so_and_spread_no_further():
    image = SOFT / 255
    image[100:110, 50:60] = np.nan
    np.testing.assert_array_equal(np.isnan(deblur.restore(image).image), np.isnan(image))


def test_the_log_repeats_the_run_and_the_report_shows_the_map(folder, cli):
    Image.fromarray(bytes_of(under(parametric.shake(13, 1)))[:160, :160]).save("in.png")
    cli("run in.png --report --grain 0.2 -o one.png")
    cli("run --config one.png.json -o two.png")
    np.testing.assert_array_equal(*(np.asarray(Image.open(f"{n}.png")) for n in ("one", "two")))
    assert json.loads((folder / "one.png.json").read_text())["settings"]["grain"] == 0.2
    assert '<img class="blur-map"' in (folder / "one.png.html").read_text()


@pytest.mark.parametrize("quality", [70, 93])
def test_a_jpeg_comes_out_at_about_its_own_size(folder, cli, quality):
    Image.fromarray(SOFT).save("in.jpg", quality=quality)
    cli("run in.jpg --algo refiner -o out.jpg")
    assert Image.open("out.jpg").quantization == Image.open("in.jpg").quantization
    assert 1 < (folder / "out.jpg").stat().st_size / (folder / "in.jpg").stat().st_size < 1.5


def test_a_fine_jpeg_that_gains_much_detail_is_coded_more_coarsely(folder, cli):
    Image.fromarray(bytes_of(under(parametric.disk(5), GRASS))).save("in.jpg", quality=95)
    cli("run in.jpg --kernel disk:5 -o out.jpg")
    cli("run in.jpg --kernel disk:5 -o same.jpg --quality 95")
    size, ours, same = ((folder / f"{name}.jpg").stat().st_size for name in ("in", "out", "same"))
    assert size < ours < 1.5 * size < same


@pytest.mark.parametrize("suffix", ["jpg", "webp", "avif"])
def test_quality_trades_size_for_fidelity(folder, cli, suffix):
    Image.fromarray(SOFT[:96, :96]).save("in.png")
    sizes, scores = [], []
    copy = "run in.png --kernel box:1 --algo tv-md --set weight=0"
    for quality in (30, 90):
        cli(f"{copy} --quality {quality} -o o.{suffix}")
        sizes.append((folder / f"o.{suffix}").stat().st_size)
        scores.append(psnr(np.asarray(Image.open(f"o.{suffix}")) / 255, SOFT[:96, :96] / 255))
    assert 1.4 * sizes[0] < sizes[1] and scores[0] + 3 < scores[1] < 55
    assert "--quality was ignored" in cli("run in.png --algo refiner --quality 50").stderr
