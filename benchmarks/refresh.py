"""`python -m benchmarks.refresh [papers] [performance] [sizes]`: measure the manual's times again.

Each result replaces what lies between `<!-- NAME -->` and `<!-- end -->` in its page. The machine
should be doing nothing else.
"""

import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks import size, speed
from benchmarks.common import Rows, data
from deblur import backend
from deblur.evaluate.experiments import markdown, spec
from deblur.evaluate.experiments.measure import Runner
from deblur.io import documents
from docs.generate import replaced

ROOT = Path(__file__).parents[1]


def _put(page: str, name: str, text: str) -> None:
    path = ROOT / page
    path.write_text(replaced(path.read_text(), name, text))
    print(f"{page}, {name}: {text}", flush=True)


def _put_section(section: Callable[[], Rows]) -> None:
    rows = [
        [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in section()
    ]
    _put("docs/results.md", section.__name__, f"\n{markdown.table(rows)}\n\n")


def papers() -> None:
    backend.keep_freed_memory()
    # All four rows of Almeida's would take longer than everything else together.
    for name, rows in (("he", ""), ("almeida-figueiredo", " 40 dB"), ("yun-woo", "")):
        path = ROOT / "configs" / "papers" / f"{name}.yaml"
        (table,) = spec.read(documents.parse(path.read_text()), only=f", time{rows}")[1]
        runner = Runner(data(), path.parent)
        runner.cell(table.rows[0].cases[0])  # pays for the imports
        measured = runner.table(table, lambda _: None)
        _put("docs/reproduction.md", f"{name} times", f"{markdown.render(measured)}\n\n")


def performance() -> None:
    for section in (speed.default, speed.variation, speed.iteration, speed.lucy, speed.startup):
        _put_section(section)


def sizes() -> None:
    for section in (size.colour, size.corners):
        _put_section(section)


if __name__ == "__main__":
    parts = {"papers": papers, "performance": performance, "sizes": sizes}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
