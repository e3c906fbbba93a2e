"""How `--help` is laid out."""

import inspect

import click

# The few options that most people need come first.
GROUPS = {
    "Most used": "kernel output keep strength region algo params config report",
    "The blur": "scene save_kernel refine_kernel optics resolution flip_kernel recenter "
    "clean_kernel",
    "The picture": "grain linear noise gain saturation outliers background mask fill boundary",
    "Reading": "page axes voxel crop",
    "Writing": "out_dir quality dtype extend log reference history skip_existing quiet",
    "Speed and memory": "device threads jobs memory tile scheduler precision",
}


class GroupedCommand(click.Command):
    """A command with many options, which its help lists in groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        records = {option.name: option.get_help_record(ctx) for option in options}
        groups = {
            title: [records.pop(name, None) for name in names.split()]
            for title, names in GROUPS.items()
        }
        for title, group in (groups | {"Other": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(list(filter(None, group)))


def with_whole_summaries(command: click.Command) -> click.Command:
    """Make a list of commands wrap this one's summary, and its subcommands', and not cut it."""
    command.short_help = inspect.cleandoc(command.help or "").partition("\n\n")[0]
    for child in getattr(command, "commands", {}).values():
        with_whole_summaries(child)
    return command
