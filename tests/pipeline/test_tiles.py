import numpy as np
import pytest
from skimage.data import camera
from support import LOPSIDED, from_camera, observe, scene

import deblur
from deblur.image.colour import SRGB
from deblur.psf import descriptions

KERNEL = np.pad(LOPSIDED, [(4, 4), (3, 3)]) + np.eye(11) / 22
BLURRED = observe(scene((250, 270)), KERNEL)[0]


def worst_line(tiled, whole):
    difference = np.abs(tiled.image - whole.image) / 0.01
    return max(difference.mean(axis=0).max(), difference.mean(axis=1).max())


@pytest.mark.parametrize("algo", ["learned", "tv-md", "richardson-lucy", "wiener"])
def test_tiles_leave_no_seam(algo):
    whole, tiled = (deblur.restore(BLURRED, KERNEL, algo=algo, tile=side) for side in (None, 128))
    assert (whole.tiles, tiled.tiles) == (1, 6)
    assert tiled.params == whole.params
    difference = np.abs(tiled.image - whole.image) / 0.01
    # A classical solver has not quite settled on the frame's outermost, barely observed pixels.
    inner = np.s_[:] if algo == "learned" else np.s_[4:-4]
    assert 0 < max(difference.mean(axis)[inner].max() for axis in (0, 1)) < 0.1
    assert worst_line(tiled, whole) < 0.3


def test_tiles_share_the_tone_curve_the_noise_and_the_outliers():
    kernel = descriptions.make("disk:3.5")
    light = SRGB.to_linear(camera()[40:300, 140:400] / 255)
    blurred = SRGB.from_linear(observe(light, kernel, 0)[0])
    blurred += np.random.default_rng(0).normal(0, 0.01, blurred.shape)
    # Some lie on the cuts, and so in several tiles.
    blurred[[30, 127, 128, 200], [128, 60, 127, 190]] += 0.3
    whole, tiled = (from_camera(blurred, kernel, tile=side) for side in (None, 128))
    assert (tiled.tiles, tiled.linear, tiled.outlier_pixels) == (4, True, 4)
    assert tiled.noise_sigma == whole.noise_sigma
    assert worst_line(tiled, whole) < 0.1


@pytest.mark.parametrize("algo", ["learned", "tv-md", "richardson-lucy", "wiener"])
def test_large_tiles_agree_at_the_frames_edge_too(algo, monkeypatch):
    # Or each tile's margin would take in the whole of this small picture.
    monkeypatch.setattr("deblur.pipeline.tiling._FURTHEST", (192, 192))
    # The opposite edges differ, as sky and ground do, and so pull on each other.
    ramp = np.add.outer(np.linspace(0, 0.4, 540), np.linspace(0, 0.4, 560))
    kernel = descriptions.make("shake:25,1")
    blurred = observe(0.6 * scene(ramp.shape) + ramp, kernel)[0]
    # At its own tolerance, tv-md has not quite settled on the outermost pixels.
    params = {"tol": 0, "max_iter": 40} if algo == "tv-md" else {}
    whole, tiled = (
        deblur.restore(blurred, kernel, algo=algo, params=params, tile=side) for side in (None, 280)
    )
    assert tiled.tiles == 4
    assert 0 < worst_line(tiled, whole) < 0.1


def fences_at_the_cuts():
    rows, columns = np.mgrid[:200, :600]
    near = (np.abs(columns - 230) < 20) | (np.abs(columns - 376) < 20)
    return 0.3 + 0.4 * (rows // 40 % 2) + 0.3 * (columns // 4 % 2 - 0.5) * near


@pytest.mark.parametrize(
    "sharp", [scene((300, 600)), fences_at_the_cuts()], ids=["uneven contrast", "busy cuts"]
)
def test_tiles_stop_where_the_whole_image_does(sharp):
    kernel = descriptions.make("gaussian:2")
    blurred = observe(sharp, kernel)[0]
    whole, tiled = (deblur.restore(blurred, kernel, algo="tv-md", tile=n) for n in (None, 296))
    assert tiled.iterations == whole.iterations
    assert worst_line(tiled, whole) < 0.1


def blocks(shape):
    return np.kron(np.random.default_rng(1).random(np.floor_divide(shape, 4)), np.ones((4, 4)))


def seam(sharp, kernel, side):
    blurred = observe(sharp, kernel)[0]
    whole, tiled = (deblur.restore(blurred, kernel, algo="wiener", tile=n) for n in (None, side))
    return np.abs(tiled.image - whole.image).mean(axis=0)[side - 52 : side + 48].max() / 0.01


def test_margins_outreach_the_ringing_of_a_kernel_with_deep_dips(monkeypatch):
    case = blocks((40, 700)), np.ones((1, 9)) / 9, 352
    wide = seam(*case)
    monkeypatch.setattr("deblur.pipeline.tiling._FURTHEST", (8, 8))
    assert wide < 0.1 < seam(*case)


@pytest.mark.parametrize("draw", [scene, blocks])
def test_a_wide_kernels_ringing_is_followed_further(monkeypatch, draw):
    # The blocks still miss a tenth of the noise, a limit that docs/research.md states.
    case = draw((200, 1500)), descriptions.make("shake:61,4"), 752
    wide = seam(*case)
    monkeypatch.setattr("deblur.pipeline.tiling._FURTHEST", (192, 192))
    assert wide < seam(*case) / 2


def test_a_volume_in_tiles():
    kernel = np.multiply.outer([0.3, 0.4, 0.3], LOPSIDED)
    blurred = observe(scene((20, 50, 70)), kernel)[0]
    whole, tiled = (deblur.restore(blurred, kernel, algo="tv-md", tile=side) for side in (None, 32))
    assert tiled.tiles == 6
    assert np.abs(tiled.image - whole.image).mean() < 0.1 * 0.01


def test_a_long_strip_is_cut_to_fit_the_caches_and_comes_out_the_same():
    strip = np.tile(BLURRED[:24], (1, 36))
    cut, whole = (deblur.restore(strip, KERNEL, algo="wiener", tile=n) for n in (None, 10_000))
    assert (cut.tiles, whole.tiles) == (3, 1)
    assert np.abs(cut.image - whole.image).mean(axis=0).max() < 0.1 * whole.noise_sigma


def test_little_memory_means_tiles_and_too_little_a_refusal():
    assert deblur.restore(np.tile(BLURRED, (4, 4)), KERNEL, algo="wiener", memory="260MB").tiles > 1
    with pytest.raises(deblur.DeblurError, match="raise --memory"):
        deblur.restore(BLURRED, KERNEL, memory="100MB")


def test_a_crop_is_that_part_of_the_whole():
    whole, part = (deblur.restore(BLURRED, KERNEL, crop=box) for box in (None, (100, 90, 40, 30)))
    assert part.origin == [90, 100]
    assert np.abs(part.image - whole.image[90:120, 100:140]).mean() < 0.1 * 0.01
