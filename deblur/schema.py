"""How a setting is described and checked, whether it comes from YAML, a flag or Python.

A parser returns the checked value, or raises ValueError with the words for what it wanted.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from deblur.errors import SettingsError, unknown
from deblur.solvers.statistics import Statistics

Parser = Callable[[Any], Any]
Rule = Callable[[Statistics, Mapping[str, Any]], float]
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}


def number(low: float = 0, high: float = math.inf, *, above: bool = False) -> Parser:
    """A finite number from `low`, or `above` it, to `high`."""
    wanted = "a number" + (
        f" {'above' if above else 'of at least'} {low:g}" if low > -math.inf else ""
    )
    wanted += f" and at most {high:g}" if high < math.inf else ""

    def parse(value: Any) -> float:
        try:
            readable = isinstance(value, str | numbers.Real) and not isinstance(value, bool)
            parsed = float(value) if readable else math.nan
        except (ValueError, OverflowError):
            parsed = math.nan
        if not (math.isfinite(parsed) and low <= parsed <= high) or (above and parsed == low):
            raise ValueError(wanted)
        return parsed

    return parse


positive = number(above=True)
real = number(-math.inf)


def whole(low: int = 1, high: float = math.inf, *, odd: bool = False) -> Parser:
    def parse(value: Any) -> int:
        parsed = number(low, high)(value)
        if not parsed.is_integer() or (odd and parsed % 2 == 0):
            raise ValueError("an odd number" if odd else "a whole number")
        return int(parsed)

    return parse


def truth(value: Any) -> bool:
    if str(value).lower() not in _TRUTHS:
        raise ValueError("true or false")
    return _TRUTHS[str(value).lower()]


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError("text")
    return str(value)


def index_or_name(value: Any) -> int | str:
    is_number = not isinstance(value, str) or re.fullmatch(r"\s*[-+]?[\d.]+\s*", value)
    return whole(0)(value) if is_number else text(value)


def choice(kind: str, *names: Any) -> Parser:
    """One of `names`. `kind` says in an error what they are."""

    def parse(value: Any) -> Any:
        value = getattr(value, "__name__", value)  # of a type, such as numpy.uint8
        for name in names:
            if str(value).strip().lower() in (str(name), f"{name}.0"):
                return name
        raise unknown(kind, value, map(str, names))

    return parse


def words_or(parser: Parser, *words: str) -> Parser:
    """One of `words`, or else what `parser` takes."""

    def parse(value: Any) -> Any:
        # YAML reads a bare `off` as false.
        word = "off" if value is False else str(value).strip().lower()
        try:
            return word if word in words else parser(value)
        except ValueError as error:
            raise ValueError(f"{', '.join(words)} or {error}") from None

    return parse


def level(value: Any) -> float | str:
    """A number, or a percentage, which stays text."""
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            return f"{number()(value.strip()[:-1])}%"
        return number()(value)
    except ValueError as error:
        raise ValueError(f"{error}, or a percentage such as 1%") from None


def several(form: str, parser: Parser) -> Parser:
    """As many values as `form` names, as a list or separated by commas."""

    def parse(value: Any) -> tuple[Any, ...]:
        parts = value.split(",") if isinstance(value, str) else value
        if not isinstance(parts, list | tuple) or len(parts) != len(form.split(",")):
            raise ValueError(form)
        try:
            return tuple(parser(part) for part in parts)
        except ValueError as error:
            raise ValueError(f"{form}, each {error}") from None

    return parse


def byte_count(value: Any) -> int:
    """The bytes in a size such as 500MB or 2GiB."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d*)?) *([kmgt]?)(i?)b?", str(value).strip().lower())
    if not match:
        raise ValueError("a size such as 500MB or 2GB")
    unit = _BYTES[match[2]]
    return int(float(match[1]) * (1024 ** round(math.log10(unit) / 3) if match[3] else unit))


def parsed(name: str, value: Any, parser: Parser) -> Any:
    """The checked value, or an error that names the setting."""
    try:
        return parser(value)
    except SettingsError:
        raise
    except ValueError as error:
        raise SettingsError(f"{name} must be {error}, not {value!r:.60}") from None


@dataclass(frozen=True)
class Param:
    """A method's parameter. If `default` is a rule, the user sees `auto`."""

    default: Rule | float | str | bool
    parser: Parser
    help: str
    in_levels: bool = False  # it is a share of the image's full scale
    strength: float = 0.0  # the power of --strength that multiplies it

    @property
    def shown(self) -> Any:
        return "auto" if callable(self.default) else self.default

    def parse(self, name: str, value: Any) -> Any:
        return parsed(
            name, value, words_or(self.parser, "auto") if callable(self.default) else self.parser
        )
