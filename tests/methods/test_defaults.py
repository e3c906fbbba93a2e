import numpy as np
import pytest
from skimage.data import brick
from support import LOPSIDED, convolve, gaussian, observe, psnr, scene

import deblur
from deblur.methods import METHODS
from deblur.psf import descriptions

DEBLURRING = [name for name, method in METHODS.items() if method.deblurs and method.solve]


@pytest.mark.parametrize("channels", [0, 3])
# two-channel models stars and keeps the noise, so it is scored on star fields.
@pytest.mark.parametrize("algo", [name for name in DEBLURRING if name != "two-channel"])
def test_every_method_improves_a_picture_with_no_settings(algo, channels):
    blurred, sharp = observe(scene(channels=channels))
    if algo.endswith("-bc"):
        blurred, sharp = blurred[14:-14, 14:-14], sharp[14:-14, 14:-14]
        blurred = observe(np.pad(sharp, [(1, 1), (2, 2), (0, 0)][: sharp.ndim], "wrap"))[0]
    assert (
        psnr(deblur.restore(blurred, LOPSIDED, algo=algo).image, sharp) > psnr(blurred, sharp) + 2
    )


@pytest.mark.parametrize("algo", DEBLURRING)
def test_no_method_or_boundary_moves_the_picture(algo):
    kernel, sharp = np.pad(gaussian(0.8, 5), [(1, 0), (3, 0)]), np.full((32, 37), 0.3)
    sharp[12:17, 20:25] = 0.8
    blurred = convolve(sharp, kernel, "wrap")
    for boundary in METHODS[algo].boundaries:
        image = deblur.restore(blurred, kernel, algo=algo, boundary=boundary, noise=0.003).image
        light = (image - 0.4).clip(0)
        assert [np.average(at, weights=light) for at in np.indices(image.shape)] == pytest.approx(
            [14, 22], abs=0.1
        )


@pytest.mark.parametrize(
    "algo", [name for name in DEBLURRING if METHODS[name].boundaries[0] == "unknown"]
)
def test_masked_pixels_have_no_say(algo):
    blurred, _ = observe(scene((40, 44)))
    seen = np.random.default_rng(0).random(blurred.shape) > 0.05
    first, second = (
        deblur.restore(np.where(seen, blurred, junk), LOPSIDED, algo=algo, mask=seen).image
        for junk in (0.0, 1e6)
    )
    np.testing.assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize(
    "algo", ["learned", "tv-md", "lpama", "wiener", "richardson-lucy", "ape-sba"]
)
def test_strength_sharpens(algo):
    blurred, _ = observe(scene(), gaussian())
    detail = [
        np.abs(np.diff(deblur.restore(blurred, gaussian(), algo=algo, strength=x).image)).mean()
        for x in (0.3, 3)
    ]
    assert detail[1] > 1.03 * detail[0]


def test_nonlocal_tv_wins_on_repeating_texture():
    kernel = descriptions.make("shake:13,3")
    blurred, sharp = observe(brick()[:120, :120] / 255, kernel)
    local, linked = (
        deblur.restore(blurred, kernel, algo="lpama", params={"regularizer": kind}).image
        for kind in ("local", "nonlocal")
    )
    assert psnr(linked, sharp) > psnr(local, sharp) + 1


def test_richardson_lucy_is_the_textbook_iteration():
    counts = convolve(scene((30, 34)), LOPSIDED, "wrap")
    params = {"accelerate": False, "max_iter": 7}
    ours = deblur.restore(
        counts,
        LOPSIDED,
        algo="richardson-lucy",
        boundary="periodic",
        background=0,
        noise=1e-6,
        params=params,
    )
    image = convolve(counts, LOPSIDED[::-1, ::-1], "wrap")
    for _ in range(7):
        image = image * convolve(
            counts / convolve(image, LOPSIDED, "wrap"), LOPSIDED[::-1, ::-1], "wrap"
        )
    np.testing.assert_allclose(ours.image, image, atol=1e-5)


@pytest.mark.parametrize("algo", ["c-salsa", "bayes-tv"])
def test_an_inner_projection_lets_the_iteration_settle(algo):
    blurred, _ = observe(scene(), gaussian(), sigma=0.05)
    assert deblur.restore(blurred, gaussian(), algo=algo).converged


def test_a_diverging_iteration_is_an_error():
    with pytest.raises(deblur.DeblurError, match="diverged"):
        deblur.restore(
            observe(scene())[0], LOPSIDED, algo="lpama", params={"step": 50, "regularizer": "local"}
        )
