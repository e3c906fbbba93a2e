"""Parse a table of numbers as people, spreadsheets, NumPy and MATLAB write them."""

import csv
import re
import unicodedata

import numpy as np

from deblur.arrays import Array
from deblur.errors import DeblurError

# A spreadsheet's error, such as #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"""(^["']?|\s)(%|//|!|```).*|#(?![A-Z/0]+[!?]|N/A|#*[,;]).*""")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
Rows = dict[int, list[str]]


def _lines(text: str) -> dict[int, str]:
    """By line number, without comments. Brackets and MATLAB's semicolons end rows."""
    lines = [_COMMENT.sub("", line) for line in text.split("\n")]
    joined = "\n".join(lines)
    if bracketed := re.fullmatch(r"[^\[\]]*\[(.*)\][\s);]*", joined, re.DOTALL):
        inside = bracketed[1]
        nested = "[" in inside
        lines = re.findall(r"\[([^\[\]]*)\]", inside) if nested else re.split("[;\n]", inside)
    return {at: line for at, line in enumerate(lines, 1) if line.strip(' \t,;|"')}


def _separator(lines: list[str]) -> str:
    """From the last rows, since a title may hold anything."""
    sample = [line.strip().rstrip(";") for line in lines[-max(len(lines) // 2, 1) :]]
    bare = re.sub('"[^"]*"', "0", "\n".join(sample))
    for separator in ";|":
        if separator in bare:
            return separator
    words = bare.split()
    spaced = len(words) > len(sample) and all(map(_DECIMAL_COMMA.fullmatch, words))
    if "," in bare and not spaced and not ("\t" in bare and not re.search(r",\s", bare)):
        return ","
    return "\t" if "\t" in bare and not re.search(r"\S +\S|\t\t\S", bare) else " "


def _cells(line: str, separator: str) -> list[str]:
    """A line's cells, without quotes or empty cells at its end."""
    line = line.rstrip().rstrip(";")
    reader = csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True)
    cells = line.split() if separator == " " else next(reader)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _value(cell: str) -> float | None:
    parts = cell.lower().replace(",", ".").replace("d", "e").split("/")
    if len(parts) > 2 or not all(map(_NUMBER.fullmatch, parts)):
        return None
    divisor = float(parts[1]) if len(parts) == 2 else 1.0
    return float(parts[0]) / divisor if divisor else None


def _counts_up(cells: list[str]) -> bool:
    runs = ([str(at + first) for at in range(len(cells))] for first in (0, 1))
    return len(cells) > 1 and cells in runs


def _without_titles(rows: Rows) -> tuple[Rows, list[str]]:
    """Also the last title. A full row that is mostly numbers is data, with a typo or not."""
    width = len(rows[max(rows)])
    title = []
    for at, cells in list(rows.items()):
        numbers = sum(_value(cell) is not None for cell in cells)
        worded = any(re.search(r"[^\W\d_]", cell) and _value(cell) is None for cell in cells)
        if not worded or (len(cells) == width and 2 * numbers > width):
            break
        title = rows.pop(at)
    return rows, title


def _without_labels(rows: Rows, title: list[str]) -> Rows:
    """Drop the numbered header and index that a data frame is saved with, and empty margins."""
    while rows and all(cells[:1] == [""] for cells in rows.values()):
        rows = {at: cells[1:] for at, cells in rows.items()}
        title = title[1:]
    if len(rows) < 2:
        return rows
    (first, top), *rest = rows.items()
    if top[:1] == [""] and _counts_up(top[1:]):
        return {at: cells[1:] for at, cells in rest}
    has_index_column = title and (not title[0] or len(top) == len(rows) + 1)
    if has_index_column and _counts_up([cells[0] for cells in rows.values() if cells]):
        return {at: cells[1:] for at, cells in rows.items()}
    if _counts_up(top) and len(top) > 2:
        if not all(cell.isdigit() for _, cells in rest for cell in cells):
            return dict(rest)
        if len(rest) == len(top):
            raise DeblurError(f"line {first} may be column numbers; delete it, or write 1.0 for 1")
    return rows


def _check_decimals(rows: Rows, separator: str) -> None:
    """Refuse a comma or a point that could be read in two ways."""
    cells = [cell for row in rows.values() for cell in row]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if commas and (points or all(map(_GROUPED.fullmatch, commas))):
        cell = commas[0]
        raise DeblurError(f"the comma in {cell!r:.30} may mark decimals or thousands; use points")
    # Rows such as 0,25 or 0,25,0,5 are likely to be numbers below 1.
    widths = {len(row) for row in rows.values()}
    is_paired = widths == {2} or (len(cells) > 5 and all(width % 2 == 0 for width in widths))
    if separator == "," and is_paired and set(cells[::2]) == {"0"} and all(map(str.isdigit, cells)):
        raise DeblurError("its commas may mark decimals or columns; use points for decimals")
    # Among whole numbers in the hundreds, 1.643 is likely to be 1643.
    hundreds = any(cell.isdigit() and len(cell) == 3 for cell in cells)
    if points and hundreds and all(map(_GROUPED.fullmatch, points)):
        raise DeblurError(
            f"the point in {points[0]!r} may mark decimals or thousands; "
            f"write {points[0]}0 or {points[0].replace('.', '')}"
        )


def parse(text: str) -> Array:
    """A plane, or a volume if the text is square blocks between blank lines."""
    lines = _lines(unicodedata.normalize("NFKC", text))
    if not lines:
        raise DeblurError("it holds no numbers")
    separator = _separator(list(lines.values()))
    rows, title = _without_titles({at: _cells(line, separator) for at, line in lines.items()})
    rows = _without_labels(rows, title)
    if not any(rows.values()):
        raise DeblurError("it holds no table of numbers, and is no kernel file of a known format")
    _check_decimals(rows, separator)
    first = min(rows)
    for at, cells in rows.items():
        for cell in (cell for cell in cells if _value(cell) is None):
            raise DeblurError(f"line {at}: {cell!r:.30} is not a number")
        if len(cells) != len(rows[first]):
            raise DeblurError(
                f"line {at} has {len(cells)} values, but line {first} has {len(rows[first])}"
            )
    values = np.array([[_value(cell) for cell in cells] for cells in rows.values()], np.float64)
    width = values.shape[1]
    starts = [index for index, at in enumerate(rows) if at - 1 not in rows]
    stacked = width > 2 and len(starts) > 1 and starts == list(range(0, len(values), width))
    return values.reshape(-1, width, width) if stacked and len(values) % width == 0 else values
