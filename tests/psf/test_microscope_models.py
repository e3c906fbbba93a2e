from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import signal, special

from deblur.errors import SettingsError
from deblur.image.measures import full_widths
from deblur.psf import descriptions
from deblur.psf.diffraction import Objective
from deblur.psf.microscope_models import Microscope, widefield

OIL = Objective(1.4, 1.515, 1.515)


def test_a_low_aperture_gives_an_airy_disk_in_focus_and_a_sinc_along_its_axis():
    kernel = descriptions.make("widefield:0.2,500,100,2000,index=1,size=41,depth=31")
    kernel /= kernel.max()
    phase = 2 * np.pi / 500 * 0.2 * 100 * np.arange(1, 21)
    np.testing.assert_allclose(
        kernel[15, 20, 21:], (2 * special.j1(phase) / phase) ** 2, atol=0.007
    )
    axis = np.sinc(2000 * np.arange(16) * 0.2**2 / 1000) ** 2
    np.testing.assert_allclose(kernel[15:, 20, 20], axis, atol=0.015)


@pytest.mark.parametrize(
    ("na", "immersion", "sample", "depth"),
    [(1.4, 1.515, 1.515, 0), (1.4, 1.515, 1.33, 2), (1.2, 1.333, 1.4, 8), (0.75, 1.0, 1.33, 10)],
)
def test_the_widefield_psf_is_that_of_psfmodels(na, immersion, sample, depth):
    psfmodels = pytest.importorskip("psfmodels")
    objective = Objective(na, immersion, sample, 1000 * depth)
    ours = Microscope(objective, "widefield", 520, 520, 0).psf(80, 300, 11, 31)
    params = {"NA": na, "ni": immersion, "ni0": immersion, "ns": sample}
    model = partial(psfmodels.vectorial_psf, dxy=0.08, pz=depth, wvl=0.52, params=params)
    scan = np.arange(-1, 2 * depth + 1, 0.01)
    theirs = model(scan[model(scan, nx=3)[:, 1, 1].argmax()] + 0.3 * np.arange(-5, 6), nx=31)
    np.testing.assert_allclose(ours, theirs / theirs.sum(), atol=0.02 * ours.max())


def test_polarisation_widens_the_spot_at_a_high_aperture():
    radii = np.arange(200.0)
    profile = OIL.intensity(520, np.zeros(1), radii)[0]
    scalar_width = 0.514 * 520 / 1.4
    assert 1.05 < 2 * radii[profile > profile[0] / 2].max() / scalar_width < 1.15


@pytest.mark.parametrize("description", ["1.4,520,90,250", "0.75,600,300,900,index=1"])
def test_a_described_psf_holds_its_cone_of_light(description):
    planes = descriptions.make(f"widefield:{description}").sum(axis=(1, 2))
    assert planes.min() > 0.97 * planes.max()


@pytest.mark.parametrize("pinhole", [0, 0.5, 1, 2])
def test_a_confocal_psf_is_the_excitation_times_the_light_through_the_pinhole(pinhole):
    emitted, lit = (widefield(1.4, each, 20, 300, size=121, depth=3) for each in (520, 488))
    offsets = (np.arange(49 * 5) - 122) / 5
    inside = np.hypot(offsets[:, None], offsets) <= pinhole * 0.61 * 520 / 1.4 / 20
    hole = inside.reshape(49, 5, 49, 5).mean(axis=(1, 3))
    expected = (lit * signal.fftconvolve(emitted, hole[None], "same"))[:, 30:-30, 30:-30]
    ours = descriptions.make(f"confocal:1.4,520,20,300,1.515,{pinhole},488,size=61,depth=3")
    np.testing.assert_allclose(ours, expected / expected.sum(), atol=0.01 * ours.max())


def test_a_spinning_disc_lets_defocused_light_through_its_other_pinholes():
    far = {}
    for modality in ("confocal", "spinning-disc", "widefield"):
        planes = Microscope(OIL, modality, 520, 488, 1).psf(130, 2000, 5, 171).sum(axis=(1, 2))
        far[modality] = planes[0] / planes[2]
    open_share = np.pi * 25**2 / (250**2 * np.sqrt(3) / 2)
    assert far["confocal"] < 0.01 < open_share < far["spinning-disc"] < 2.5 * open_share
    assert far["widefield"] == pytest.approx(1, abs=0.02)


def test_a_pixel_far_wider_than_the_spot_gets_nearly_all_of_it():
    assert Microscope(OIL, "widefield", 520, 520, 0).psf(3000, 1, 1, 5)[0, 2, 2] > 0.94


def test_a_psf_too_deep_to_compute_is_refused():
    with pytest.raises(SettingsError, match="too many wavelengths"):
        Microscope(Objective(1.4, 1.515, 1.0, 5e5), "widefield", 520, 520, 0).psf(100, 300, 9, 9)


@pytest.mark.parametrize("modality", ["widefield", "spinning-disc"])
def test_a_deep_stack_of_coarse_voxels_gets_a_psf_that_holds_its_light(modality):
    microscope = Microscope(Objective(0.75, 1, 1), modality, 450, 405, 1)
    planes = microscope.psf(1300, 5000, *microscope.natural_shape(1300, 5000, 101)).sum(axis=(1, 2))
    # The cone is computed by diffraction up to 6 planes from the focus, and then only grows.
    np.testing.assert_allclose(planes[28:44], planes[44], rtol=0.04)


def widths(microscope, pixel, step):
    """The lateral and the axial FWHM, in nm."""
    axial, _, lateral = full_widths(microscope.psf(pixel, step, 81, 81))
    return pixel * lateral, step * axial


@pytest.mark.parametrize("na", [0.8, 1.0])
def test_the_two_photon_spot_has_the_widths_of_zipfels_formulae(na):
    microscope = Microscope(Objective(na, 1.33, 1.33), "two-photon", 520, 920, 0)
    radii = 0.325 / na**0.91, 0.532 / (1.33 - np.sqrt(1.33**2 - na**2))
    expected = np.multiply(radii, 920 * np.sqrt(2 * np.log(2)))
    np.testing.assert_allclose(widths(microscope, 20, 100), expected, rtol=0.05)


def test_the_light_sheets_psf_is_that_of_psfmodels():
    psfmodels = pytest.importorskip("psfmodels")
    grid = {"nx": 31, "nz": 41, "dxy": 0.1, "dz": 0.15, "em_wvl": 0.52}
    lit, _, theirs = psfmodels._core.tot_psf(**grid, ex_params={"NA": 0.15})
    sheet = 150 * full_widths(lit[:, 15])[0]
    microscope = Microscope(Objective(1.1, 1.33, 1.33), "light-sheet", 520, 488, 0, sheet)
    ours = microscope.psf(100, 150, 41, 31)
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=0.03)


def test_the_doughnut_is_that_of_a_vortex_in_a_scalar_pupil():
    frequencies = np.fft.fftfreq(1024, 100)
    pupil = frequencies + 1j * frequencies[:, None]
    field = np.fft.ifft2(np.exp(1j * np.angle(pupil)) * (np.abs(pupil) < 0.2 / 600))
    expected = np.abs(field[0, :40]) ** 2
    ours = Objective(0.2, 1, 1).intensity(600, np.zeros(1), 100.0 * np.arange(40), vortex=True)[0]
    np.testing.assert_allclose(ours / ours.max(), expected / expected.max(), atol=0.02)


@pytest.mark.parametrize("resolution", [40, 90])
def test_sted_has_its_stated_width_a_lorentzian_core_and_the_confocals_depth(resolution):
    confocal = Microscope(OIL, "confocal", 670, 640, 1)
    sted = replace(confocal, modality="sted", resolution=resolution)
    assert widths(sted, 4, 30) == pytest.approx((resolution, widths(confocal, 4, 30)[1]), rel=0.04)
    left = (sted.psf(4, 30, 1, 41) / confocal.psf(4, 30, 1, 41))[0, 20, 20:]
    assert np.corrcoef(1 / left, np.arange(21) ** 2)[0, 1] > 0.999
