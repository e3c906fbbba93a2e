"""The manual's headline figures, each guarded on a fixed part of its benchmark.

Those of star fields and planets are in tests/astro. The values are as last measured.
"""

import numpy as np
import pytest
from PIL import Image
from skimage.data import astronaut
from support import data

import deblur
from benchmarks import blind, bursts, quality, specimens
from benchmarks.common import restored
from benchmarks.merge import shifted_psnr

MARGIN = 0.2  # dB


@pytest.mark.parametrize(
    ("algo", "protocol", "recorded"),
    [
        ("auto", 0, 31.97),
        ("auto", 1, 28.19),
        ("auto", 2, 35.10),
        ("tv-md", 0, 29.20),
        ("tv-md", 1, 26.12),
        ("tv-md", 2, 35.26),
    ],
)
def test_the_psnr_with_a_given_kernel(algo, protocol, recorded):
    data()
    cases, score = quality.headline_protocols(every=13)[protocol]
    assert quality.mean_score(cases, score, algo=algo) > recorded - 0.03


def test_the_psnr_of_levin_s_captures_with_no_kernel():
    data()
    figures = dict(zip(*blind.levin(every=13), strict=True))
    assert figures["restored"] > 34.74 - MARGIN


@pytest.mark.parametrize(
    ("name", "part", "recorded"),
    [
        ("realblur/fig01", (), 0.77),
        ("realblur/fig02", (), 3.25),
        ("gopro/0374_00_802", np.s_[200:520, 440:840], 8.90),
        ("dpdd/00", (), 1.13),
        ("kohler/1_2", (), 4.37),
    ],
)
def test_the_gain_on_a_real_photograph(name, part, recorded):
    assert blind.pair_gain(data("pairs", f"{name}_blur.webp"), part) > recorded - MARGIN


@pytest.mark.parametrize(
    "name", ["camera/blossom", "camera/bridge", "bsd/test001", "bsd/test007", "classic/house256"]
)
def test_a_sharp_photograph_is_untouched(name):
    image = np.asarray(Image.open(data(f"{name}.png")))
    np.testing.assert_array_equal(restored(image), image)


def test_the_error_of_a_widefield_stack():
    microscope = specimens.INSTRUMENTS["widefield water"]
    counts, truth = specimens.stack("cells", microscope, (32, 96, 96), 5000, seed=0)
    image = deblur.restore(counts, microscope.psf(31, 95), dtype="float32").image
    assert specimens.error(image, truth) < 0.254 * 10 ** (MARGIN / 20)


def test_the_psnr_of_a_merged_handheld_burst():
    truth = astronaut()[20:260, 110:350] / 255
    image = deblur.merge(bursts.burst(truth, 100), threads=1).image
    assert shifted_psnr(image / 255, truth) > 26.32 - MARGIN
