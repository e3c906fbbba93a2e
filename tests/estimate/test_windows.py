import numpy as np
import pytest

from deblur.estimate.windows import grid

BOUNDS = slice(10, 510), slice(0, 5000)


def coverage(boxes):
    counts = np.zeros((520, 5010), int)
    for box in boxes:
        counts[box] += 1
    return counts


@pytest.mark.parametrize("most", [2, 9, 100])
def test_windows_lie_apart_and_go_from_end_to_end(most):
    boxes = grid(BOUNDS, (384, 384), most)
    counts = coverage(boxes)
    assert min(most, 13) * 0.8 < len(boxes) <= most
    assert counts.max() == 1
    assert counts[BOUNDS].sum() == len(boxes) * 384**2
    assert counts[260, [0, 4999]].all()


def test_overlapping_windows_leave_no_gap():
    assert coverage(grid(BOUNDS, (256, 256), 200, overlap=True))[BOUNDS].all()


def test_centred_windows_keep_away_from_the_border():
    assert grid((slice(0, 100),), (10,), 2, centred=True) == [(slice(20, 30),), (slice(70, 80),)]
