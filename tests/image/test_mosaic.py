import numpy as np
import pytest
from PIL import Image
from specimens import bayer
from support import gaussian, observe, scene, star_field

from deblur.image import mosaic

RNG = np.random.default_rng(0)
GREY = observe(scene((120, 130)), gaussian())[0]


@pytest.mark.parametrize("pattern", mosaic.PATTERNS)
def test_interpolation_keeps_the_samples_and_is_exact_on_ramps(pattern):
    rows, columns = np.indices((15, 18))
    ramps = np.dstack([rows + 2.0 * columns, 50.0 - rows, 7.0 + columns])
    found = mosaic.interpolate(bayer(ramps, pattern), pattern)
    np.testing.assert_allclose(found[2:-2, 2:-2], ramps[2:-2, 2:-2], atol=1e-9)
    samples = RNG.integers(0, 65536, (2, 7, 9), np.uint16)
    back = mosaic.sample(mosaic.interpolate(samples, pattern), pattern)
    np.testing.assert_array_equal(back, samples, strict=True)


def test_a_bad_sample_does_not_spread():
    samples = np.ones((8, 8))
    samples[3, 3] = 1e6
    samples[4, 5] = np.nan
    found = mosaic.interpolate(samples, "RGGB", samples != 1e6)
    assert np.argwhere(found != 1).tolist() == [[3, 3, 2], [4, 5, 1]]


@pytest.mark.parametrize("pattern", mosaic.PATTERNS)
@pytest.mark.parametrize("gains", [(0.5, 1, 0.7), (1.04, 1, 0.96)])
def test_a_mosaic_s_greens_are_found(pattern, gains):
    found = mosaic.detect(bayer(GREY[..., None] * gains, pattern))
    assert found == ("GRBG" if pattern[0] == "G" else "RGGB")


ROWS, COLUMNS = np.indices(GREY.shape)


@pytest.mark.parametrize(
    "plane",
    [
        GREY,
        star_field()[0],
        np.ones((64, 64)),
        np.full((64, 64), np.nan),
        ROWS + 2.0 * COLUMNS,
        GREY + 0.1 * (COLUMNS % 2),
        GREY + 0.1 * (ROWS % 2),
        GREY + 0.1 * ((ROWS + COLUMNS) % 2),
        np.kron(GREY, np.ones((2, 2))),
    ],
    ids=["scene", "stars", "flat", "empty", "ramp", "columns", "rows", "chequers", "doubled"],
)
def test_other_patterns_are_no_mosaic(plane):
    assert mosaic.detect(plane) is None


def test_an_undeclared_mosaic_stays_one_plane_with_its_colours(run):
    samples = np.rint(bayer(GREY[..., None] * (100, 250, 160))).astype(np.uint8)
    Image.fromarray(samples).save("in.png")
    log = run("in.png --kernel gaussian:1.6 --algo wiener")
    written = np.asarray(Image.open(log["output"]))
    for site in (np.s_[::2, ::2], np.s_[::2, 1::2], np.s_[1::2, 1::2]):
        assert written[site].mean() == pytest.approx(samples[site].mean(), rel=0.01)
    assert run("in.png --kernel gaussian:1.6 --algo wiener --axes YX")["axes"] == "YX"
