import pytest


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--kernel disk:4000", "DEBLUR_MAX_KERNEL_SIDE"),
        ("--kernel gaussian:1000", "DEBLUR_MAX_KERNEL_SIDE"),
        ("--kernel k.npy --noise 1e300", "absurd"),
        ("--kernel k.npy --noise 1e30%", "absurd"),
        ("--kernel k.npy --gain 1e-300", "absurd"),
        ("--kernel k.npy --background -1e300", "absurd"),
    ],
)
def test_an_absurd_number_is_a_usage_error(cli, line, words):
    assert words in cli(f"run img.png {line}", status=2).stderr
