"""What an experiment file says. `docs/reproduction.md` describes its keys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from deblur import schema
from deblur.errors import SettingsError, unknown
from deblur.evaluate.forward_model import PADDING
from deblur.methods import METHODS
from deblur.settings import Settings

DECIBELS = "isnr", "psnr"
MEASURES = (*DECIBELS, "iterations", "seconds", "ms_per_iteration", "error")
_measure = schema.choice("measure", *MEASURES)


def _names(value: Any) -> tuple[str, ...]:
    return tuple(map(schema.text, value if isinstance(value, list) else [value]))


_CASE_KEYS = {
    "images": _names,
    "kernels": _names,
    "side": schema.whole(),
    "blur": schema.choice("boundary", *PADDING),
    "sigma": schema.number(),
    "bsnr": schema.real,
    "missing": schema.number(0, 0.99),
    "baseline": schema.choice("baseline", "observed", "tapered"),
    "tune": schema.choice(
        "method", *(name for name in METHODS if "weight" in METHODS[name].params)
    ),
}


@dataclass(frozen=True)
class Case:
    """One cell: how its observations are made, and how they are restored."""

    settings: Settings
    images: tuple[str, ...]
    kernels: tuple[str, ...] = ("box:1",)
    side: int | None = None  # of the square that is cut from the middle of each image
    blur: str = "periodic"
    sigma: float = 0.0
    bsnr: float | None = None
    missing: float = 0.0
    baseline: str = "observed"  # the image whose error the ISNR improves on
    tune: str | None = None  # the method by whose best ISNR the weight is chosen


@dataclass(frozen=True)
class Row:
    """A case for each column, and the paper's figures by measure."""

    label: str
    cases: list[Case]
    printed: dict[str, list[float | None]]


@dataclass(frozen=True)
class Finding:
    """A claim that some cells' mean, less or over that of some others, lies in a range."""

    claim: str
    measure: str
    of: str
    against: str
    between: tuple[float, ...]


@dataclass(frozen=True)
class Table:
    title: str
    measures: tuple[str, ...]
    columns: list[str]
    rows: list[Row]
    findings: list[Finding]


def _mapping(name: str, value: Any, allowed: tuple[str, ...] = ()) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise SettingsError(f"{name} must hold names with their values")
    for key in value:
        if allowed and key not in allowed:
            raise unknown(f"key of {name}", key, allowed)
    return value


def _case(*layers: Mapping[str, Any]) -> Case:
    """A cell from the keys of the file, table, row and column; the later ones win."""
    merged = {key: value for layer in layers for key, value in layer.items()}
    own = {
        key: schema.parsed(key, merged[key], parser)
        for key, parser in _CASE_KEYS.items()
        if merged.get(key) is not None
    }
    if "images" not in own:
        raise SettingsError("every cell needs 'images'")
    rest = (
        {key: value for key, value in layer.items() if key not in (*_CASE_KEYS, *MEASURES)}
        for layer in layers
    )
    return Case(Settings.of(*rest), **own)


def _row(label: str, layers: list[Mapping[str, Any]], columns: Mapping[str, Any]) -> Row:
    """`layers` end with the row's own keys. Its `cells` overrule those of the columns they name."""
    *bases, own = layers
    cells = _mapping("cells", own.get("cells", {}), tuple(columns))
    own = {key: value for key, value in own.items() if key != "cells"}
    form = ",".join(["NUMBER"] * len(columns))
    parser = schema.several(form, lambda value: None if value is None else schema.real(value))
    printed = {
        key: list(schema.parsed(key, value, parser))
        for key, value in own.items()
        if key in MEASURES
    }
    cases = [
        _case(*bases, own, _mapping(name, column), _mapping(name, cells.get(name, {})))
        for name, column in columns.items()
    ]
    return Row(label, cases, printed)


def _pattern(name: str, value: Any) -> str:
    pattern = schema.parsed(name, value, schema.text)
    try:
        re.compile(pattern)
    except re.error as error:
        raise SettingsError(f"{name} must be a regular expression: {error}") from None
    return pattern


def _finding(value: Any) -> Finding:
    stated = _mapping("a finding", value, ("claim", "measure", "of", "against", "between"))
    claim = schema.parsed("claim", stated.get("claim"), schema.text)
    of, against = (_pattern(key, stated.get(key)) for key in ("of", "against"))
    interval = schema.several("LOW,HIGH", schema.real)
    between = schema.parsed("between", stated.get("between", "0,1e9"), interval)
    return Finding(claim, _measure(stated.get("measure")), of, against, between)


def _table(title: str, value: Any, base: Mapping[str, Any], only: str) -> Table:
    stated = _mapping(title, value, ("measures", "base", "columns", "rows", "findings"))
    columns = _mapping("columns", stated.get("columns"))
    layers = [base, _mapping("base", stated.get("base", {}))]
    rows = [
        _row(label, [*layers, _mapping(label, row)], columns)
        for label, row in _mapping("rows", stated.get("rows")).items()
        if only.lower() in f"{title} {label}".lower()
    ]
    names = schema.parsed("measures", stated.get("measures", "isnr"), _names)
    measures = tuple(map(_measure, names))
    findings = stated.get("findings", [])
    if not isinstance(findings, list):
        raise SettingsError(f"the findings of {title} must be a list")
    return Table(title, measures, list(columns), rows, list(map(_finding, findings)))


def read(document: Mapping[str, Any], only: str = "") -> tuple[str, list[Table]]:
    """The paper's name, and the tables that have a row with the text `only`."""
    _mapping("an experiment", document, ("paper", "base", "tables"))
    base = _mapping("base", document.get("base", {}))
    stated = _mapping("tables", document.get("tables"))
    tables = [_table(title, table, base, only) for title, table in stated.items()]
    paper = schema.parsed("paper", document.get("paper"), schema.text)
    return paper, [table for table in tables if table.rows]
