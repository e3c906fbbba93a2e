"""Load YAML within limits. Values stay text, for the settings' own parsers to read.

YAML 1.1 would take `1e-4` for text, `010` for eight and `no` for false.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from deblur import limits
from deblur.errors import DeblurError, SettingsError
from deblur.io import text


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, and refuses a key that is given twice."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's way to start afresh)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            name = str(key.value).replace("-", "_")
            if name in seen:
                raise SettingsError(
                    f"line {key.start_mark.line + 1}: {key.value!r:.60} is given twice"
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("^(~|null|Null|NULL|)$"), None)
_Loader.add_implicit_resolver("tag:yaml.org,2002:merge", re.compile("^<<$"), None)


def _check_size(source: str) -> None:
    """Count the nodes as if every alias were written out, without building any."""
    sizes: dict[str | None, float] = {}
    opened: list[tuple[str | None, float]] = []
    count = 0.0
    for event in yaml.parse(source, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in opened):
                raise SettingsError(f"the alias *{event.anchor} contains itself without end")
            count += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, count))
            count += 1
        limits.enforce("DEBLUR_MAX_YAML_DEPTH", len(opened), "its depth", SettingsError)
        limits.enforce("DEBLUR_MAX_YAML_NODES", count, "its number of values", SettingsError)


def read_text(path: Path, allowance: int = 1) -> str:
    """At most `allowance` times the limit on YAML's length."""
    most = int(limits.limit("DEBLUR_MAX_YAML_BYTES")) * allowance
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
        size = max(len(data), path.stat().st_size) if len(data) > most else 0
        limits.enforce("DEBLUR_MAX_YAML_BYTES", size, "its length")
        return text.decode(data)
    except (OSError, DeblurError) as error:
        raise SettingsError(getattr(error, "strerror", None) or str(error)) from error


def parse(source: str) -> dict[str, Any]:
    """The one mapping in a YAML text. Any fault raises `SettingsError`, with its line if known."""
    limits.enforce("DEBLUR_MAX_YAML_BYTES", len(source), "its length", SettingsError)
    try:
        _check_size(source)
        found = [each for each in yaml.load_all(source, _Loader) if each is not None]
    except SettingsError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces" if "'\\t'" in str(error.problem) else ""
        raise SettingsError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, IndexError) as error:
        raise SettingsError(f"not valid YAML: {' '.join(str(error).split())[:200]}") from None
    if len(found) > 1:
        raise SettingsError("it holds several YAML documents; keep one")
    if found and not isinstance(found[0], dict):
        raise SettingsError("it must hold names and values, such as 'algo: tv-md'")
    return found[0] if found else {}
