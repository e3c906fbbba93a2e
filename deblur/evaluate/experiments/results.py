"""A table's figures, compared with the printed ones."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur.evaluate.experiments.spec import DECIBELS, Finding, Table

TOLERANCE = 0.25  # dB below the printed figure


@dataclass(frozen=True)
class Cell:
    """The mean figures of a cell, and the parameters and history of its first run."""

    figures: dict[str, float]  # NaN if the iteration diverged
    params: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)


def is_miss(measure: str, ours: float, printed: float | None) -> bool:
    """Whether a figure in dB falls short of print by more than the tolerance, or diverged."""
    if measure not in DECIBELS or printed is None:
        return False
    return not round(ours, 2) >= printed - TOLERANCE - 1e-9


@dataclass(frozen=True)
class Measured:
    """A table, and its cells by row and column."""

    table: Table
    cells: dict[tuple[str, str], Cell]

    def _mean(self, measure: str, pattern: str) -> float | None:
        """Over the cells whose `row / column` matches, or None if none does.

        A run that diverged scores 0 dB. It has no time or count, so no claim about those holds.
        """
        figures = [
            cell.figures[measure]
            for labels, cell in self.cells.items()
            if re.search(pattern, " / ".join(labels))
        ]
        if not figures:
            return None
        return float(np.mean(np.nan_to_num(figures) if measure in DECIBELS else figures))

    def tested_findings(self) -> list[tuple[Finding, float, bool]]:
        """Each finding that these rows can test, with its difference in dB or its ratio."""
        found = []
        for finding in self.table.findings:
            measure, (low, high) = finding.measure, finding.between
            first, second = self._mean(measure, finding.of), self._mean(measure, finding.against)
            if first is not None and second is not None:
                figure = first - second if measure in DECIBELS else first / (second or np.nan)
                found.append((finding, figure, low <= figure <= high))
        return found

    def histories(self) -> dict[str, list[dict[str, Any]]]:
        """Those of the first row."""
        row = self.table.rows[0].label
        return {f"{row}: {name}": self.cells[row, name].history for name in self.table.columns}

    def record(self) -> dict[str, Any]:
        """The table as JSON-ready values."""
        cells = []
        for row in self.table.rows:
            for at, column in enumerate(self.table.columns):
                cell = self.cells[row.label, column]
                paper = {key: values[at] for key, values in row.printed.items()}
                miss = any(is_miss(key, cell.figures[key], value) for key, value in paper.items())
                figures = {"ours": cell.figures, "paper": paper, "miss": miss}
                cells.append({"row": row.label, "column": column, **figures, "params": cell.params})
        findings = [
            {"claim": each.claim, "figure": figure, "holds": holds}
            for each, figure, holds in self.tested_findings()
        ]
        return {"title": self.table.title, "cells": cells, "findings": findings}
