"""`deblur reproduce`"""

from functools import partial
from pathlib import Path

import click

from deblur.cli import options, terminal
from deblur.errors import SettingsError, about
from deblur.evaluate.experiments import markdown, spec
from deblur.evaluate.experiments.measure import Runner
from deblur.evaluate.report import figures
from deblur.io import atomic, documents, strict_json


@click.command()
@click.argument("experiment", type=options.PATH, metavar="EXPERIMENT.yaml")
@click.option(
    "--data",
    type=options.PATH,
    envvar="DEBLUR_DATA",
    required=True,
    metavar="DIR",
    help="The folder of test images that docs/data.md describes. Default: $DEBLUR_DATA.",
)
@click.option(
    "--only", default="", metavar="TEXT", help="Only the rows whose title or label has this text."
)
@click.option(
    "--json", "json_path", type=options.PATH, metavar="FILE", help="Also write the figures as JSON."
)
@click.option(
    "--plots", type=options.PATH, metavar="DIR", help="Draw each table's convergence there."
)
def reproduce(
    experiment: Path, data: Path, only: str, json_path: Path | None, plots: Path | None
) -> None:
    """Run a paper's experiment, and print its tables beside ours."""
    with about(experiment):
        paper, tables = spec.read(documents.parse(documents.read_text(experiment)), only)
    if not tables:
        raise SettingsError(f"no table or row of {experiment} has {only!r} in its name")
    drawings = [plots / f"{experiment.stem}-{at + 1}.png" for at in range(len(tables)) if plots]
    guard = atomic.OverwriteGuard(experiment)
    for path in filter(None, [json_path, *drawings]):
        guard.reserve(path)
        atomic.check_writable(path)
    if plots:
        figures.require()
    runner = Runner(data, experiment.parent, history=bool(plots))
    records = []
    terminal.print_text(f"## {paper}")
    with terminal.Bar(len(tables)) as bar:
        for at, table in enumerate(tables):
            measured = runner.table(table, partial(bar.advance, at))
            records.append(measured.record())
            with bar.aside():
                terminal.print_text(markdown.render(measured))
            if plots:
                with atomic.replacing(drawings[at]) as file:
                    figures.draw_convergence(table.title, measured.histories(), file)
    if json_path:
        atomic.write_text(json_path, strict_json.to_json({"paper": paper, "tables": records}))
