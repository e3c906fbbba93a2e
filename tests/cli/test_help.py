import re

import pytest
from support import flags


@pytest.mark.parametrize("group", ["", "kernel"])
def test_no_summary_is_cut_off(cli, group):
    assert "..." not in cli(f"{group} --help").stdout.partition("Commands:")[2]


def test_run_begins_with_examples_and_lists_each_option_once_in_a_group(cli):
    examples, _, groups = cli("run --help").stdout.partition("Most used:")
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", groups, re.MULTILINE)
    assert "deblur run photo.jpg" in examples
    assert listed[0] == "--kernel"
    assert sorted(listed[:-1]) == sorted(set(flags()["run"]) - {"-o", "--no-linear"})
    assert groups.partition("Other:")[2].split()[:2] == ["-h,", "--help"]


def test_a_report_says_where_it_is(cli):
    assert "img.deblurred.png.html" in cli("run img.png --kernel k.npy --report").stderr
