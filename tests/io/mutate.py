"""Damage a file in many seeded ways, and run `deblur run` on each under a cap on memory.

    python tests/io/mutate.py COUNT FILE...

It prints a line for each run that neither succeeds nor ends in one clear line with no output.
A crash or a hang of a library kills it, and the last "trying" line then names the case.
"""

import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from deblur.cli.main import main

MEMORY = 3 << 30
CPU_SECONDS = 10
HUGE = b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\xff\xff\xff\xff", b"\0\0\1\0", b"9999", bytes(4)


def mutated(content, seed):
    """Cut short, or with a few bytes or a huge number written over it, mostly near either end."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        return content[: rng.integers(1, len(content))]
    reach = min(len(content), rng.choice([64, 400, 3000, len(content)]))
    at = rng.integers(reach) if rng.random() < 0.75 else len(content) - 1 - rng.integers(reach)
    junk = HUGE[rng.integers(len(HUGE))] if seed % 2 else rng.bytes(rng.integers(1, 5))
    return content[:at] + junk + content[at + len(junk) :]


def fault_of(path, folder):
    """What is wrong with how a run on `path` ends, if anything."""
    line = ["run", str(path), "--kernel", "box:1", "--algo", "wiener", "--noise", "1"]
    line += ["--crop", "0,0,1,1", "--threads", "1", "--quiet", "--out-dir", str(folder)]
    with tempfile.TemporaryFile() as printed:
        saved = os.dup(2)
        os.dup2(printed.fileno(), 2)
        result = CliRunner().invoke(main, line)
        os.dup2(saved, 2)
        os.close(saved)
        printed.seek(0)
        lines = (result.output + printed.read().decode(errors="replace")).splitlines()
    left = list(folder.glob("*"))
    shutil.rmtree(folder, ignore_errors=True)
    if result.exit_code == 0:
        return lines
    is_clear = len(lines) == 1 and lines[0].startswith(f"Error: {path}: ")
    return None if is_clear and not left else [*lines, *left, result.exception]


def run(count, names):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    for name in map(Path, names):
        files = sorted(each for each in name.rglob("*") if each.is_file()) or [name]
        for seed in range(int(os.environ.get("FIRST_SEED", 0)), count):
            print("trying", name, seed, flush=True)
            used = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
            resource.setrlimit(resource.RLIMIT_CPU, (int(used) + CPU_SECONDS, -1))
            victim = files[seed // 4 % len(files)]
            content = victim.read_bytes()
            victim.write_bytes(mutated(content, seed))
            if fault := fault_of(name, Path("outputs")):
                print("FAULT", name, seed, fault, flush=True)
            victim.write_bytes(content)


if __name__ == "__main__":
    run(int(sys.argv[1]), sys.argv[2:])
