"""One input file, from its name to its written image, log and report."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from deblur.arrays import Progress
from deblur.cli import options
from deblur.cli.inputs import Inputs
from deblur.errors import about
from deblur.image.observation import Observation
from deblur.io import atomic, formats, images, kernels, logs
from deblur.pipeline.cluster import Cluster
from deblur.pipeline.result import Result
from deblur.pipeline.run import run
from deblur.settings import RunSettings


@dataclass(frozen=True)
class Task:
    input: Path
    settings: RunSettings

    def output(self, observation: Observation | None = None) -> Path:
        """The picture matters only if its own format cannot be written back."""
        settings = self.settings
        folder = self.settings.out_dir
        if settings.output:
            return Path(settings.output)
        name = images.default_name(self.input, observation, settings.dtype)
        return Path(folder or self.input.parent) / name

    def files(self, output: Path) -> dict[str, Path]:
        log = (
            {} if self.settings.log == "-" else {"log": Path(self.settings.log or f"{output}.json")}
        )
        report = {"report": Path(f"{output}.html")} if self.settings.report else {}
        kernel = {"kernel": Path(self.settings.save_kernel)} if self.settings.save_kernel else {}
        return {"image": output, **log, **report, **kernel}

    def reserve(self, guard: atomic.OverwriteGuard) -> None:
        formats.for_output(self.output())
        if self.settings.save_kernel:
            kernels.check_name(Path(self.settings.save_kernel))
        for path in self.files(self.output()).values():
            guard.reserve(path, self.input)

    def perform(
        self,
        inputs: Inputs,
        guard: atomic.OverwriteGuard,
        cluster: Cluster | None,
        jobs: int,
        progress: Progress,
    ) -> Result:
        started = time.perf_counter()
        settings = self.settings
        observation = images.read(self.input, settings.page)
        with about(self.input):
            observation = observation.with_axes(settings.axes)
            files = self.files(self.output(observation))
            for path in set(files.values()) - set(self.files(self.output()).values()):
                guard.reserve(path, self.input)
            output = images.Output.at(files.pop("image"), observation, settings.dtype)
            for path in files.values():
                atomic.check_writable(path)
            work = inputs.job(observation, output.dtype, jobs, for_page=settings.report)
            result = inputs.annotate(
                run(work, output.allocate, cluster, progress), self.input, observation
            )
        # The image takes its name last, so that make never finds it without its log.
        with output.staged(
            replace(observation, pixels=result.image, origin=tuple(result.origin))
        ) as lost:
            seconds = time.perf_counter() - started
            warnings = [*result.warnings, *lost]
            if "kernel" in files:
                warnings += kernels.write_used(files["kernel"], result.psf)
            result = replace(
                result, output=str(output.path), seconds_total=seconds, warnings=warnings
            )
            if "report" in files:
                from deblur.evaluate.report import page, view

                command = options.command_line(self.input, result.settings)
                entry = view.entry(result.method, command, work, result)
                atomic.write_text(
                    files["report"],
                    page.render(str(self.input), observation.metadata.text, [entry]),
                )
            if "log" in files:
                atomic.write_text(files["log"], logs.to_json(result.log()))
        return replace(result, image=None, psf=None)
