"""What a stack shows of its own optics. The blurs come from psfmodels where it has them."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal

import deblur
from benchmarks.specimens import error, specimen
from deblur.psf import descriptions

psfmodels = pytest.importorskip("psfmodels")

OIL = {"modality": "widefield", "na": 1.4, "immersion_index": 1.515, "emission": 520}
OIL |= {"pixel": 0.11, "step": 0.3}
SHEET = {"modality": "light-sheet", "na": 1.0, "immersion_index": 1.33, "emission": 520}
SHEET |= {"pixel": 0.145, "step": 0.4}
FRAME = 20, 48, 48
ONE_STEP = {"algo": "poisson-tv", "params": {"max_iter": 1}}


@cache
def in_water(depth, planes=39, index=1.33):
    """An oil lens's PSF, `depth` um into the sample, centred on its brightest plane."""
    params = {"NA": 1.4, "ni": 1.515, "ni0": 1.515, "ns": index}
    optics = {"dxy": 0.11, "pz": depth, "wvl": 0.52, "params": params}
    scan = np.arange(depth - 0.5, 1.4 * depth + 0.5, 0.01)
    focus = scan[psfmodels.vectorial_psf(scan, nx=3, **optics)[:, 1, 1].argmax()]
    psf = psfmodels.vectorial_psf(focus + 0.3 * (np.arange(planes) - planes // 2), nx=49, **optics)
    return psf / psf.sum()


def dye(shape=FRAME, kind="fibres"):
    return specimen(kind, shape, 2.7, np.random.default_rng(3))


def recorded(light, peak=2000):
    return np.random.default_rng(0).poisson(peak / light.max() * light.clip(0)) + 100.0


def blurred(sharp, psf):
    return recorded(signal.fftconvolve(sharp, psf, "same"))


def restored(stack, optics, **settings):
    """The result, and the values that were fitted."""
    result = deblur.restore(stack, optics=optics, axes="ZYX", threads=1, **settings)
    used = result.blur["optics"][0]
    del used["name"]
    return result, {key: it["value"] for key, it in used.items() if it["source"] == "fitted"}


@pytest.mark.parametrize(("direction", "sign"), [("inward", 1), ("outward", -1)])
def test_an_unstated_mismatch_is_restored_nearly_as_with_the_true_psf(direction, sign):
    psf = in_water(4)[::sign]
    stack = blurred(dye(), psf)
    result, fitted = restored(stack, OIL)
    assert fitted == {
        "depth": pytest.approx(4, 0.25),
        "direction": direction,
        "aberration": "uniform",
    }
    assert f"z direction {direction}" in result.blur["summary"]
    assert error(result.image, dye()) < 1.1 * error(deblur.restore(stack, psf).image, dye())


@pytest.mark.parametrize("kind", ["fibres", "tissue", "noise", "blank"])
def test_no_aberration_is_invented(kind):
    stack = {"noise": recorded(np.ones(FRAME)), "blank": np.ones(FRAME)}.get(kind)
    if stack is None:
        stack = blurred(dye(kind=kind), in_water(0, index=1.515))
    assert restored(stack, OIL, **ONE_STEP)[1] == {}


def test_photon_noise_that_gathers_in_one_cell_is_not_taken_for_aberration():
    y, x = np.mgrid[:96, :96]
    light = ndimage.gaussian_filter(0.02 + 8.0 * (np.hypot(y - 40, x - 55) < 13), 1.5)
    optics = OIL | {"modality": "confocal", "pixel": 0.06, "step": 0.15}
    for seed in range(6):
        stack = np.random.default_rng(seed).poisson(light, (16, 96, 96))
        assert restored(stack, optics, **ONE_STEP)[1] == {}


def test_a_psf_that_is_only_wider_than_the_model_is_seldom_taken_for_aberration():
    """A small stack may hold one thing that is lopsided itself, such as the cap of a membrane."""
    underfilled = descriptions.make("widefield:1.0,520,110,300,depth=39")
    dyes = [
        specimen(kind, FRAME, 2.7, np.random.default_rng(seed))
        for kind in ("puncta", "cells", "membranes")
        for seed in range(4)
    ]
    assert sum(bool(restored(blurred(it, underfilled), OIL, **ONE_STEP)[1]) for it in dyes) <= 1


@pytest.mark.parametrize(
    ("stated", "found"),
    [
        ({"sample_index": 1.515}, set()),
        ({"sample_index": 1.33, "depth": 4, "aberration": "uniform"}, {"direction"}),
        ({"direction": "inward"}, set()),
    ],
)
def test_what_is_stated_is_not_fitted(stated, found):
    stack = blurred(dye(), in_water(4)[::-1])
    assert set(restored(stack, OIL | stated, **ONE_STEP)[1]) == found


def test_a_sample_that_nearly_matches_the_lens_is_searched_without_fault():
    stack = blurred(dye(), in_water(4))
    assert restored(stack, OIL | {"sample_index": 1.51}, **ONE_STEP)[1]["depth"] > 100


@cache
def thick_stack():
    """Spots from the coverslip to 10 um, each slab under the PSF of its own depth."""
    sharp = dye((40, 48, 48), "puncta")
    slabs = np.arange(40)[:, None, None] // 5
    depths = (5 * np.arange(8) + 2) * 0.3 * 1.33 / 1.515
    parts = (
        signal.fftconvolve(sharp * (slabs == at), in_water(depth), "same")
        for at, depth in enumerate(depths)
    )
    return recorded(sum(parts)), sharp


def test_a_thick_stack_gets_a_psf_that_varies_with_depth(cli):
    stack, sharp = thick_stack()
    short = {"params": {"max_iter": 25}}
    result, fitted = restored(stack, OIL, **short)
    uniform = restored(stack, OIL | {"aberration": "uniform"}, **short)[0]
    assert (fitted["aberration"], fitted["depth"]) == ("varying", pytest.approx(5.1, 0.2))
    assert error(result.image, sharp) < 0.95 * error(uniform.image, sharp)
    np.save("stack.npy", stack)
    np.save("psf.npy", result.psf)
    cli("run stack.npy --axes ZYX --kernel psf.npy --set max_iter=25 -o again.npy")
    np.testing.assert_allclose(np.load("again.npy"), result.image, rtol=1e-3)


def test_a_varying_psf_goes_through_tiles_along_z_and_pytorch(monkeypatch):
    stack = np.concatenate([thick_stack()[0][:, :24, :24]] * 3)
    optics = OIL | {"modality": "confocal", "sample_index": 1.33, "aberration": "varying"}
    settings = {"algo": "poisson-tv", "params": {"max_iter": 5}}
    whole = restored(stack, optics, **settings)[0]
    monkeypatch.setenv("DEBLUR_BACKEND", "torch")
    tiled = deblur.restore(stack, whole.psf, axes="ZYX", tile=40, threads=1, **settings)
    assert (tiled.tiles, tiled.backend) == (3, "torch")
    assert (tiled.image - whole.image).std() < 0.02 * whole.image.std()


def test_a_flat_nucleus_off_the_middle_keeps_its_thickness_and_its_flux():
    z, y, x = np.mgrid[:24, :48, :48]
    texture = 1 + 2 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=z.shape), 1)
    sharp = ((np.abs(z - 9.5) < 3) & (np.hypot(y - 24, x - 24) < 10)) * texture
    stack = blurred(sharp, descriptions.make("widefield:0.9,520,500,500,1.333,depth=47"))
    optics = {"modality": "widefield", "na": 0.9, "immersion_index": 1.333}
    result = restored(stack, optics | {"pixel": 0.5, "step": 0.5})[0]
    profile = result.image[:, 20:28, 20:28].mean(axis=(1, 2)) - 100
    assert np.flatnonzero(profile > profile.max() / 2).tolist() == list(range(7, 13))
    assert (result.image - 100).sum() == pytest.approx((stack - 100).sum(), rel=0.05)
    assert any("520 nm was assumed" in each for each in result.warnings)


def sheet_psf(thickness):
    params = {"NA": 1.0, "ni": 1.33, "ni0": 1.33, "ns": 1.33}
    z = 0.4 * np.arange(-10, 11)
    psf = psfmodels.vectorial_psf(z, nx=41, dxy=0.145, wvl=0.52, params=params)
    return psf * 0.5 ** np.square(2 * z / thickness)[:, None, None]


@pytest.mark.parametrize(("kind", "thickness"), [("cells", 1.0), ("fibres", 2.0)])
def test_a_light_sheets_thickness_is_fitted(kind, thickness):
    stack = blurred(dye(kind=kind), sheet_psf(thickness))
    assert restored(stack, SHEET, **ONE_STEP)[1] == {"sheet": pytest.approx(thickness, rel=0.3)}


@pytest.mark.parametrize(("shift", "words"), [((0, 2.4), "2.4"), ((-1.5, 0), "1.5")])
def test_a_sheared_stack_is_refused_with_the_way_out(shift, words):
    light = signal.fftconvolve(dye(kind="puncta"), sheet_psf(1.5), "same")
    moved = [
        ndimage.shift(it, np.multiply(z, shift), mode="grid-wrap") for z, it in enumerate(light)
    ]
    with pytest.raises(deblur.SettingsError, match=f"sheared by {words} pixels a plane; deskew"):
        restored(recorded(np.array(moved)), SHEET)


@pytest.mark.parametrize(
    ("modality", "key"),
    [("light-sheet", "sheet"), ("sted", "resolution"), ("two-photon", "excitation")],
)
def test_what_neither_the_file_nor_the_stack_shows_is_asked_for_by_name(modality, key):
    with pytest.raises(deblur.SettingsError, match=f"--optics {key}="):
        restored(recorded(np.ones(FRAME)), SHEET | {"modality": modality})
