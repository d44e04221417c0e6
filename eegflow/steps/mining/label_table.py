"""Reads a table of labels: which columns say whom a row is about, and what the values of the others are."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from upath import UPath

from eegflow.core.errors import BadFileError, UsageError
from eegflow.core.paths import PathLike, absolute
from eegflow.corpora.annotations.keys import KEY_TITLES
from eegflow.corpora.annotations.table import Row, Table, is_gap, read_table
from eegflow.corpora.files.read import quoted, read_small
from eegflow.store.labels.join import RESERVED, label_name
from eegflow.store.labels.values import GAPS, capped, is_code, usual_spellings

_TIMES = ("onset", "end", "duration")
_TIME_TITLE = "((t|time|epoch|segment|trial|window|sample) ?)?({})( ?(time|in|s|secs?|seconds|ms|min|samples?|index))*"


class LabelFile(NamedTuple):
    path: UPath
    content: bytes

    def keyed_by(self, keys: dict[str, str]) -> Table:
        """`keys` has the patterns of the titles of `file` and `subject`, or of one."""
        table = read_table(self.path, keys, ["subject or file"], content=self.content, others=True)
        if "file" in table.columns:  # without one, an onset or a duration is that of a disease
            times = {name: KEY_TITLES[name] for name in _TIMES}
            timed = read_table(self.path, keys | times, ["file"], _TIMES, self.content, others=True)
            if "onset" in timed.columns:
                if not timed.columns.keys() & {"end", "duration"}:
                    raise BadFileError(self.path, "the header has an onset, but no column for end or duration")
                return timed
        _refuse_unread_times(table)
        return table


def read_label_file(given: PathLike | pd.DataFrame) -> LabelFile:
    if isinstance(given, pd.DataFrame):
        return LabelFile(UPath("DataFrame"), _as_csv(given))
    if not isinstance(given, str | os.PathLike | UPath):
        raise UsageError(f"a table of labels is a path or a DataFrame, not a {type(given).__name__}")
    return LabelFile(path := absolute(given), read_small(path))


def _refuse_unread_times(table: Table) -> None:
    """Or what a row says of a stretch would hold for whole recordings."""

    def titled(words: str) -> list[str]:
        return [title for title in table.titles if re.fullmatch(_TIME_TITLE.format(words), title)]

    has_file = "file" in table.columns  # a person may have scores at t0 and t1, and a disease's onset and duration
    starts = titled("start|begin|onset|from|t ?min" + "|t ?[01]|latency|time" * has_file)
    ends = titled("end|stop|offset|to|t ?max" + "|t ?[12]" * has_file)
    if has_file or not titled("onset"):
        ends += titled("duration|dur")
    if pair := next(([start, end] for start in starts for end in ends if start != end), None):
        raise BadFileError(
            table.path,
            f"{' and '.join(map(quoted, pair))} look like the times of stretches, which need the columns file, onset, "
            "and end or duration; if they are labels, give them other titles",
        )


def label_titles(table: Table) -> dict[str, str]:
    """The title of each label, by its name."""
    titles: dict[str, str] = {}
    for title in table.others:
        name = label_name(title)
        if name in RESERVED or not name:
            raise BadFileError(
                table.path, f"every cube has a {quoted(name)} of its own; give that column another title"
            )
        if titles.setdefault(name, title) != title:
            raise BadFileError(table.path, f"{quoted(titles[name])} and {quoted(title)} name one label; rename one")
    if not titles:
        raise BadFileError(table.path, "it has no column of labels beside those that say whom a row is about")
    return titles


def column_values(table: Table, title: str, rows: list[Row], known: Iterable[str], notes: list[str]) -> dict[int, str]:
    """The column's values by line, without gaps, and with one spelling of each number and word: a `known` one first."""
    cells = {row.line: " ".join(row.others[title].split()) for row in rows if title in row.others}
    has_plus = "+" in cells.values()  # as in a column of test results
    cells = {line: text for line, text in cells.items() if not is_gap(text) or (has_plus and text == "-")}
    cells = {line: text for line, text in cells.items() if text not in GAPS}
    if broken := next((row for row in rows if re.fullmatch(r"#[A-Z/0]+[!?]", cells.get(row.line, ""))), None):
        raise table.fault(broken, f"{title} is the spreadsheet's error {cells[broken.line]}; correct it or clear it")
    filled = [row for row in rows if row.line in cells]
    numbers = dict(zip(cells, table.numbers(title, filled), strict=True))
    cap = capped(set(cells.values()))
    words = [line for line, number in numbers.items() if number is None and cells[line] != cap]
    odd = words or _codes(title, cells)[:1]
    if not odd:
        values = {line: cells[line] if number is None else _number_text(number) for line, number in numbers.items()}
        notes += _merged_numbers(title, cells, values)
        return values
    if not words or len(words) <= len(cells) / 2:
        notes.append(f"{title} is taken as classes, not numbers, since line {odd[0]} has {quoted(cells[odd[0]])}")
    texts = [text for text, _ in Counter(cells.values()).most_common()]
    usual = usual_spellings([*known, *texts])
    notes += [f"{title}: {quoted(text)} is taken as {quoted(usual[text])}" for text in texts if usual[text] != text]
    return {line: usual[text] for line, text in cells.items()}


def span_of(table: Table, row: Row) -> tuple[float, float] | None:
    """The seconds that a row is about; None for a whole recording."""
    if not any(row[name] for name in _TIMES):
        return None
    onset = table.seconds(row, "onset")
    if row["end"] or "duration" not in table.columns:
        end = table.seconds(row, "end")
        if row["duration"] and abs(onset + table.seconds(row, "duration") - end) > 1:
            raise table.fault(row, f"the end, {quoted(row['end'])}, and the duration disagree")
    else:
        end = onset + table.seconds(row, "duration")
    if not 0 <= onset < end:
        raise table.fault(row, f"a stretch cannot run from {onset:.10g} s to {end:.10g} s")
    return round(onset, 6), round(end, 6)  # so that a sum of decimals meets the next onset exactly


def _codes(title: str, cells: dict[int, str]) -> list[int]:
    """The lines that show the cells to be codes such as 01, 02 and 10."""
    are_alike = all(map(str.isdigit, cells.values())) and len(set(map(len, cells.values()))) == 1
    return [line for line, text in cells.items() if are_alike and is_code(title, text)]


def _merged_numbers(title: str, cells: dict[int, str], values: dict[int, str]) -> list[str]:
    """345.1 and 345.10 are one number, but two diagnoses."""
    first: dict[str, str] = {}
    for line, text in cells.items():
        if (other := first.setdefault(values[line], text)) != text:
            both = f"{quoted(other)} and {quoted(text)}"
            return [f"{title}: {both} are taken as one number; if they are codes, put a letter before each"]
    return []


def _number_text(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def _as_csv(frame: pd.DataFrame) -> bytes:
    """A DataFrame is read as a file would be, so its first row is line 2."""
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame.columns])

    def text(value: object) -> str:
        if isinstance(value, pd.Timedelta):
            value = value.total_seconds()
        if pd.isna(value) is True:
            return ""
        if isinstance(value, float | np.floating):
            return _number_text(float(value)) if np.isfinite(value) else ""
        return " ".join(str(value).split())

    file = io.StringIO()
    csv.writer(file).writerows([map(text, frame.columns), *(map(text, row) for row in frame.to_numpy(object))])
    return file.getvalue().encode()
