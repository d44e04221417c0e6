"""The tables in which a corpus describes its people or sessions, one to a row."""

import re
from collections.abc import Mapping

from upath import UPath

from eegflow.corpora.annotations.table import is_gap, read_table
from eegflow.corpora.files.read import read_small

_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})")


def read_facts(path: UPath, key: str, titles: Mapping[str, str], others: bool) -> dict[str, dict[str, str]]:
    """Each row's cells, by its cell of the column `key` in lower case. What two rows disagree on is left out."""
    content = read_small(path)
    table = read_table(path, titles, [key], content=content)
    if others and sum(map(bool, table.titles)) > len(table.columns):
        table = read_table(path, titles, [key], content=content, others=True)
    said: dict[str, dict[str, set[str]]] = {}
    for row in table.rows:
        for name, text in (row.others | row.cells).items():
            if name != key and not is_gap(text):
                value = text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
                said.setdefault(row[key].lower(), {}).setdefault(name, set()).add(value)
    return {row: {name: min(texts) for name, texts in cells.items() if len(texts) == 1} for row, cells in said.items()}
