import re

import numpy as np
import pytest
from click.testing import CliRunner
from support import flags, star_field

from deblur.cli.main import main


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


def test_advice_says_where_to_find_an_option_that_its_command_lacks(cli):
    np.save("stars.npy", star_field(fwhm=1.2)[0])
    assert "(`deblur run` has --resolution)" in cli("kernel estimate stars.npy -o k2.npy").stderr
    assert "(`deblur run` has" not in cli("run stars.npy").stderr


def test_the_shell_completes_commands_options_and_choices():
    def completions(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        env = {"_DEBLUR_COMPLETE": "bash_complete"} | words
        printed = CliRunner().invoke(main, prog_name="deblur", env=env).stdout
        return [each.partition(",")[2] for each in printed.splitlines()]

    assert completions("deblur kernel e") == ["estimate", "extract"]
    assert completions("deblur run --ref") == ["--refine-kernel", "--reference"]
    assert completions("deblur run --algo lpa") == ["lpama", "lpama-h"]
    assert completions("deblur run --scene s") == ["sky"]
