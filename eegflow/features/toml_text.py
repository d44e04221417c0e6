"""Writes a bank's description as TOML. It has no null, so an empty table stands for one."""

import json
import os
from collections.abc import Iterable
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.features.declaration import Feature
from eegflow.features.user_code import plain_function


def bank_to_toml(described: dict[str, Any], features: Iterable[Feature]) -> str:
    files = dict.fromkeys(_file(feature) for feature in features if not (feature.built_in or feature.installed))
    head = {key: value for key, value in described.items() if key != "columns"} | (
        {"modules": [*files]} if files else {}
    )
    tables = [_lines(head), *(f"[[columns]]\n{_lines(column)}" for column in described["columns"])]
    return "\n".join(tables)


def restore_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: restore_nulls(item) for key, item in value.items()} or None
    return [restore_nulls(item) for item in value] if isinstance(value, list) else value


def _file(feature: Feature) -> str:
    function = plain_function(feature.function)
    file = getattr(getattr(function, "__code__", None), "co_filename", "")
    if function.__module__ == "__main__" or not os.path.isfile(file):
        raise UsageError(f"a bank file cannot refer to the feature {feature.name}; move it to a module of its own")
    return os.path.abspath(file)


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{key} = {_text(value)}\n" for key, value in table.items())


def _text(value: Any) -> str:
    if value is None:
        return "{}"
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else _text(key)} = {_text(v)}" for key, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
