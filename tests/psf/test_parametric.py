import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian

from deblur import DeblurError, SettingsError
from deblur.psf import descriptions


def centre_line(description):
    kernel = descriptions.make(description)
    line = kernel[(*(n // 2 for n in kernel.shape[:-1]), slice(kernel.shape[-1] // 2, None))]
    return line / line[0]


def test_gaussian_and_box():
    np.testing.assert_allclose(descriptions.make("gaussian:1.6,9"), gaussian(1.6, 9))
    np.testing.assert_allclose(descriptions.make("box:4"), np.full((4, 4), 1 / 16))


def test_a_disk_has_the_area_of_a_circle():
    kernel = descriptions.make("disk:4.3")
    assert 1 / kernel.max() == pytest.approx(np.pi * 4.3**2, rel=1e-3)


def test_motion_has_the_spread_of_a_line_and_rises_to_the_right():
    kernel = descriptions.make("motion:21,30")
    down, across = np.indices(kernel.shape).reshape(2, -1)
    spread, directions = np.linalg.eigh(np.cov(across, -down, aweights=kernel.ravel(), bias=True))
    assert spread[1] == pytest.approx(21**2 / 12, rel=0.02)
    assert np.degrees(np.arctan(directions[1, 1] / directions[0, 1])) == pytest.approx(30, abs=0.5)
    np.testing.assert_allclose(descriptions.make("motion:5").sum(axis=0)[2:-2], 0.2)


def test_shake_follows_its_seed():
    assert np.array_equal(
        descriptions.make("shake:21,3"), descriptions.make("shake:size=21,seed=3")
    )
    assert not np.allclose(descriptions.make("shake:21,3"), descriptions.make("shake:21,4"))


def test_airy_and_moffat():
    assert centre_line("airy:10")[10] < 1e-12
    assert centre_line("airy:10")[10:18].max() == pytest.approx(0.0175, abs=5e-4)
    assert centre_line("moffat:6,3")[3] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gausian:2", "did you mean 'gaussian'"),
        ("box:1e9", "limit"),
        ("disk:-1", "positive"),
        ("motion", "LENGTH"),
    ],
)
def test_a_wrong_description_is_explained(text, words):
    with pytest.raises(SettingsError, match=words):
        descriptions.make(text)


@given(
    st.sampled_from(list(descriptions.SHAPES)),
    st.lists(
        st.sampled_from(
            ["1", "2", "0", "1e-5", "0.4", "-3", "nan", "", "x", "size=4", "9e9", "300"]
        ),
        max_size=5,
    ),
)
def test_any_description_gives_a_kernel_or_a_clear_error(name, parts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEBLUR_MAX_KERNEL_PIXELS", "1e5")
        try:
            kernel = descriptions.make(f"{name}:{','.join(parts)}")
        except DeblurError:
            return
    assert kernel.sum() == pytest.approx(1)
