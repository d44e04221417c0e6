"""A bank's description as TOML, which has no null, so an empty table stands for one. And the limits of such files."""

import json
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.features.framework.declaration import Feature
from eegflow.features.framework.user_code import plain_function

# Each is for a file together with all that it includes.
MOST_BYTES = 4 << 20
MOST_PARTS = 64  # included banks and Python modules
MOST_COLUMNS = 10_000
MOST_RHYTHMS = 100
DEEPEST = 16  # of includes, of brackets, and of a dotted key

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.?|"{1,2}+(?=[^"]))*+"{0,5}|"(?:[^"\\\n]++|\\.?)*+"?|#[^\n]*+'
    r"|'''(?:[^']++|'{1,2}+[^'])*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)


@dataclass
class Budget:
    """What has been read so far for one bank."""

    n_bytes: int = 0
    parts: int = 0
    columns: int = 0
    rhythms: int = 0

    def spend(self, n_bytes: int = 0, parts: int = 0, columns: int = 0, rhythms: int = 0) -> None:
        self.n_bytes, self.parts = self.n_bytes + n_bytes, self.parts + parts
        self.columns, self.rhythms = self.columns + columns, self.rhythms + rhythms
        for spent, most, what in [
            (self.n_bytes, MOST_BYTES, "bytes"),
            (self.parts, MOST_PARTS, "included banks and modules"),
            (self.columns, MOST_COLUMNS, "columns"),
            (self.rhythms, MOST_RHYTHMS, "rhythms"),
        ]:
            if spent > most:
                raise UsageError(f"a bank file, with all that it includes, may have at most {most:,} {what}")


def read_table(path: Path, budget: Budget) -> dict[str, Any]:
    with open(path, "rb") as file:
        content = file.read(MOST_BYTES + 1)
    budget.spend(n_bytes=len(content))
    text = content.decode("utf-8-sig")
    # The parser recurses into brackets, and its memory grows with the square of a key's parts.
    bare = _TEXT_OR_COMMENT.sub("_", text)
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > DEEPEST or re.search(rf"(?:\.[\w \t-]++){{{DEEPEST}}}", bare):
        raise UsageError(f"its brackets or keys are nested more than {DEEPEST} deep")
    return tomllib.loads(text)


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
