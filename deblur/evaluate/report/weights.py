"""The page of a merge: each frame's weight. Whatever came from a user passes through `escape`."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import PurePath
from typing import Any

_COLUMNS = {
    "sharpness": ("sharpness", ".3f"),
    "blur": ("blur (px)", ".2f"),
    "shift": ("shift down, across (px)", "+.2f"),
    "rotation": ("rotation (°)", "+.2f"),
    "flow": ("flow (px)", ".2f"),
    "exposure": ("exposure", ".3f"),
    "outliers": ("outliers", ".2%"),
}
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
  body { margin: 24px; background: #15181c; color: #dde2e8; font: 15px/1.45 system-ui, sans-serif; }
  h1 { font-size: 20px; overflow-wrap: anywhere; }
  svg { width: 100%; max-width: 900px; height: 140px; fill: #5ab0ff; background: #1d2228; }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-top: 20px; }
  th, td { padding: 3px 20px 3px 0; text-align: left; border-bottom: 1px solid #39414b; }
  .out { color: #9aa5b1; }
</style>
"""

Record = Mapping[str, Any]


def _chart(frames: Sequence[Record]) -> str:
    """A bar for each frame, in their order."""
    top = max(frame["weight"] for frame in frames)
    bars = "".join(
        f'<rect x="{at + 0.1}" y="{1 - frame["weight"] / top:.3f}" width="0.8" height="1"/>'
        for at, frame in enumerate(frames)
        if frame["weight"]
    )
    box = f'viewBox="0 0 {len(frames)} 1" preserveAspectRatio="none"'
    return f'<svg {box} role="img" aria-label="The weight of each frame">{bars}</svg>'


def _row(frame: Record) -> str:
    # Pages are passed on, so they name no folder.
    name = f"<td>{escape(PurePath(frame['name']).name)}</td>"
    if frame["left_out"]:
        reason = f'<td colspan="{len(_COLUMNS) + 1}">left out: {escape(frame["left_out"])}</td>'
        return f'<tr class="out">{name}{reason}</tr>'
    cells = [f"{frame['weight']:.2%}"]
    for key, (_, form) in _COLUMNS.items():
        values = frame[key] if isinstance(frame[key], list) else [frame[key]]
        cells.append(", ".join(format(value, form) for value in values))
    return f"<tr>{name}<td>{'</td><td>'.join(cells)}</td></tr>"


def render(title: str, frames: Sequence[Record]) -> str:
    """Return the page for the log's `frames`."""
    used = sum(not frame["left_out"] for frame in frames)
    headings = "frame", "weight", *(heading for heading, _ in _COLUMNS.values())
    return (
        f"{_HEAD}<title>{escape(title)}</title>\n<h1>{escape(title)}</h1>\n"
        f"<p>{used} of {len(frames)} frames were merged. The bars are their weights.</p>\n"
        f"{_chart(frames)}\n<table><tr><th>{'</th><th>'.join(headings)}</th></tr>\n"
        + "\n".join(map(_row, frames))
        + "\n</table>\n</html>\n"
    )
