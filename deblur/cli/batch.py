"""Work through many files: some at once, under one bar, and on past any that fails."""

import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from deblur.cli import terminal
from deblur.cli.inputs import Inputs
from deblur.cli.task import Task
from deblur.errors import DeblurError, about
from deblur.io import atomic
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.result import Result
from deblur.planning.plan import UNCHANGED
from deblur.settings import RunSettings

_OUTCOMES = "restored", "left unchanged", "skipped", "failed"


def _summary(result: Result) -> str:
    """The terminal's line for one restored file."""
    steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    scores = {"PSNR": result.psnr, "ISNR": result.isnr}
    scored = "".join(
        f", {name} {value:.2f} dB" for name, value in scores.items() if value is not None
    )
    found = f"{result.blur['summary']}; " if result.blur and result.blur["summary"] else ""
    if result.method == UNCHANGED:
        return f"{result.output}: {found}left unchanged"
    noise = f"{found}{result.method}, noise {result.noise_sigma:.3g}"
    return f"{result.output}: {noise}, {steps}, {result.seconds:.2f} s{scored}"


def announce(result: Result, settings: RunSettings, subject: Path, more: str = "") -> None:
    """Print the log if it goes to stdout, the warnings about `subject`, and a line of summary."""
    if settings.log == "-":
        terminal.print_json(result.log())
    if not settings.quiet:
        terminal.warn(result.warnings, subject)
        terminal.say(_summary(result) + more)
        if settings.report:
            terminal.say(f"The report is {result.output}.html")


@dataclass
class Batch:
    """The tasks of one command, with what became of each."""

    tasks: list[Task]
    inputs: Inputs
    guard: atomic.OverwriteGuard
    outcomes: dict[int, str] = field(default_factory=dict)
    _stop: threading.Event = field(default_factory=threading.Event)

    def run(self, cluster: Cluster | None) -> bool:
        """Whether all went well. With one file, its error is raised instead."""
        settings = self.inputs.settings
        with terminal.Bar(len(self.tasks), settings.quiet) as bar:
            earlier = self._earlier_outputs() if settings.skip_existing else set()
            due = [at for at in range(len(self.tasks)) if self._is_due(at, earlier, bar)]
            jobs = min(settings.jobs or (cluster.slots if cluster else 1), len(due))
            if jobs <= 1:
                for at in due:
                    self._perform(at, cluster, 1, bar)
            else:
                with ThreadPoolExecutor(jobs) as pool:
                    try:
                        list(pool.map(lambda at: self._perform(at, cluster, jobs, bar), due))
                    finally:
                        self._stop.set()
        outcomes = sorted(self.outcomes.items())
        failed = [str(self.tasks[at].input) for at, outcome in outcomes if outcome == "failed"]
        counts = Counter(self.outcomes.values())
        if failed or (not settings.quiet and (len(self.tasks) > 1 or counts["skipped"])):
            totals = ", ".join(f"{counts[kind]} {kind}" for kind in _OUTCOMES)
            terminal.say(totals + (f": {', '.join(failed)}" if failed else ""))
        return not failed

    def _earlier_outputs(self) -> set[str]:
        """The real paths of the default outputs, which a glob's second pass takes in as inputs."""
        tasks = (task for task in self.tasks if not task.settings.output)
        return {os.path.realpath(path) for task in tasks for path in task.possible_outputs()}

    def _is_due(self, at: int, earlier: set[str], bar: terminal.Bar) -> bool:
        """Whether the task is to be performed. If not, its outcome is recorded."""
        task = self.tasks[at]
        try:
            with about(task.input):
                is_output = os.path.realpath(task.input) in earlier
                exists = is_output or (task.settings.skip_existing and task.is_done())
                # An earlier output among the inputs is not at risk, since it will not be written.
                is_harmless = self.guard.is_input(task.output()) and not task.settings.output
                if not (is_output or (exists and is_harmless)):
                    task.reserve(self.guard)
        except DeblurError as error:
            self._fail(at, error, bar)
            return False
        if exists:
            self.outcomes[at] = "skipped"
            bar.advance(at, 1)
        return not exists

    def _fail(self, at: int, error: Exception, bar: terminal.Bar) -> None:
        """Report one file's error and go on; with only one file, raise it."""
        if len(self.tasks) == 1:
            raise error
        self.outcomes[at] = "failed"
        subject = "" if isinstance(error, DeblurError) else f"{self.tasks[at].input}: "
        with bar.aside():
            terminal.say(f"Error: {subject}{terminal.describe(error)}")
        bar.advance(at, 1)

    def _perform(self, at: int, cluster: Cluster | None, jobs: int, bar: terminal.Bar) -> None:
        """Restore one file, and print its warnings and summary."""

        def progress(fraction: float) -> None:
            if self._stop.is_set():
                raise KeyboardInterrupt
            bar.advance(at, fraction)

        task = self.tasks[at]
        try:
            result = task.perform(self.inputs, self.guard, cluster, jobs, progress)
        except Exception as error:  # whatever one file does, the rest go on
            self._fail(at, error, bar)
            return
        self.outcomes[at] = "left unchanged" if result.method == UNCHANGED else "restored"
        with bar.aside():
            announce(result, task.settings, task.input)
