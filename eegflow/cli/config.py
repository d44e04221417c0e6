"""The configuration file."""

import tomllib
from collections.abc import Mapping
from keyword import iskeyword
from pathlib import Path
from typing import Any

from eegflow.core.errors import UsageError

STAGES_OF = dict.fromkeys(["run", "demo", "serve"], ("ingest", "extract", "evaluate"))


def read_config(path: Path, command: str, keys: Mapping[str, set[str]]) -> dict[str, Any]:
    """The values for one command. One file serves all commands: a table named after one overrides the top level."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None
    tables = {name: value for name, value in content.items() if name in keys and isinstance(value, dict)}
    top = {name: value for name, value in content.items() if name not in tables}
    values = _checked(path, top, set().union(*keys.values()), "")
    if command == "remove":
        values = {}  # the cube that a file names for other commands must not be deleted for that
    tables = {name: _checked(path, table, keys[name], f" in [{name}]") for name, table in tables.items()}
    for name in (*STAGES_OF.get(command, ()), command):
        values |= tables.get(name, {})
    return {key: value for key, value in values.items() if key in keys[command]}


def _checked(path: Path, table: dict[str, Any], known: set[str], where: str) -> dict[str, Any]:
    for key in table:
        if _option(key) not in known:
            raise UsageError(f"{path}: unknown key {key!r}{where}")
    return {_option(key): value for key, value in table.items()}


def _option(key: str) -> str:
    """A key is spelt as its flag or as its Python keyword, such as `from` or `from_`."""
    return f"{key}_" if iskeyword(key) else key.replace("-", "_")
