"""Tables as people, Windows and spreadsheets save them: CSV, TSV or XLSX, with anything above the header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import time, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.corpora import limits
from eegflow.corpora.files import lines_of, plain, quoted, read_small

_ROWS_ABOVE_HEADER = 50
_DELIMITERS = ",\t;| "
_BLANK = {"", "n/a", "na", "nan", "#n/a", "null", "-", "--", "–", "—"}
_UNITS = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "h": 3600.0, "hours": 3600.0}
_UNITS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_UNITS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_CLOCK_FORM = re.compile(r"(?: h{1,2})? mm? ss$| hms$")
_ELAPSED = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d{1,9})?)", re.ASCII)
_PLAIN = re.compile(r"[-+]?(?:\d{1,15}(?:\.\d{0,30})?|\.\d{1,30})(?:e[-+]?\d\d?)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit

_COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)|```")  # but not #12, or a spreadsheet's #REF!

_Cells = tuple[int, list[str]]


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # only those that hold something

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: float | None  # seconds, where the title names a unit
    minutes_first: bool  # the title says mm:ss


@dataclass(frozen=True)
class Table:
    path: UPath
    columns: dict[str, Column]
    rows: list[Row]
    delimiter: str  # empty for a workbook
    timed: tuple[str, ...]
    titles: list[str]  # of every column, as lower-case words

    def fault(self, row: Row, cause: str) -> BadFileError:
        return BadFileError(self.path, f"line {row.line}: {cause}")

    def seconds(self, row: Row, name: str) -> float:
        """A cell of a timed column: a number of seconds, or h:mm:ss."""
        text, column = row[name], self.columns[name]
        if not text:
            raise self.fault(row, f"{column.title} is missing")
        what = f"{column.title} {quoted(text)}"
        if found := _ELAPSED.fullmatch(text):
            if found[1] is None and not column.minutes_first:
                raise self.fault(row, f"{what} could be h:mm or mm:ss; write h:mm:ss or seconds")
            if found[1] is not None and column.minutes_first:
                raise self.fault(row, f"{what} is not the mm:ss that its title says; write h:mm:ss in both")
            if found[1] is None or int(found[2]) < 60:
                return int(found[1] or 0) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
        text, unit = _without_unit(text)
        mark = _decimal_mark(text) or self._decimal_mark
        if mark is None and _EITHER.fullmatch(text):
            mark = "," if self.delimiter == ";" else "."  # semicolons are what a decimal comma calls for
            if mark not in text:
                raise self.fault(
                    row, f"{what} could hold a decimal mark or a thousands mark; write it without, or add a 0"
                )
        if mark and _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        elif _GROUPED["."].fullmatch(text) and "," not in text:
            text = re.sub(r"[^-+\d.]", "", text)
        if not _PLAIN.fullmatch(text := text.replace(",", ".")):
            raise self.fault(row, f"{what} is neither seconds nor h:mm:ss")
        return float(text) * (unit or column.unit or 1)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that every telling number in the table uses, if there is one."""
        marks = {_decimal_mark(_without_unit(row[name])[0]) for row in self.rows for name in self.timed} - {None}
        return marks.pop() if len(marks) == 1 else None


def _without_unit(text: str) -> tuple[str, float | None]:
    number = text.lower().rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = _UNITS.get(text.lower()[len(number) :])
    return (number.strip() if unit else text).replace("−", "-"), unit


def _decimal_mark(number: str) -> str | None:
    """The decimal mark of a number that can be read in one way only."""
    marks = [character for character in number if character in ".,"]
    if not marks or ":" in number or _EITHER.fullmatch(number):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."]


def read_table(
    path: UPath,
    titles: Mapping[str, str],
    needs: Iterable[str],
    timed: Iterable[str] = (),
    content: bytes | None = None,
) -> Table:
    """Read the columns whose titles match the patterns in `titles`, given in lower case with single spaces.

    Each of `needs` is a column that the header must have, or several joined by " or ". A pattern's alternatives
    may be ranked with " > ", for tables that have more than one of them.
    """
    content = read_small(path) if content is None else content
    needs, timed = list(needs), tuple(timed)
    nearest: tuple[int, int, list[str]] = (0, 0, needs)
    tables = []
    for delimiter, rows in _readings(path, content):
        for line, cells in islice(rows, _ROWS_ABOVE_HEADER):
            matches = _matches(cells, titles, timed)
            missing = [need for need in needs if not any(name in matches for name in need.split(" or "))]
            if len(needs) - len(missing) > nearest[0]:
                nearest = len(needs) - len(missing), line, missing
            if not missing:
                columns = {name: _only(path, line, name, found) for name, found in matches.items()}
                filled = list(_rows(path, rows, cells, columns, delimiter))
                every_title = [_words(title) for title in cells[: limits.TABLE_COLUMNS]]
                tables.append(Table(path, columns, filled, delimiter, timed, every_title))
                break
        if tables and delimiter:
            break
    if len(tables) > 1:
        raise BadFileError(path, f"{len(tables)} sheets hold such a table; keep one, or join them")
    if not tables:
        found, line, missing = nearest
        where = f"line {line}: the header has no column for" if found else "no header row names the columns"
        raise BadFileError(path, f"{where} {', '.join(missing)}")
    return tables[0]


def _words(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:100]).lower()))


def _matches(cells: list[str], titles: Mapping[str, str], timed: tuple[str, ...]) -> dict[str, list[Column]]:
    ranked: dict[str, dict[int, list[Column]]] = {}
    for index, title in enumerate(cells[: limits.TABLE_COLUMNS]):
        words = _words(title)
        form = _CLOCK_FORM.search(words)
        measure, _, last = words.rpartition(" ")
        unit = None if form else _UNITS.get(last)
        measure = (words[: form.start()] if form else measure if unit else words).removesuffix(" in")
        for name, patterns in titles.items():
            for rank, pattern in enumerate(patterns.split(" > ")):
                if re.fullmatch(pattern, measure if name in timed else words):
                    column = Column(index, " ".join(title.split())[:60], unit, bool(form and "h" not in form[0]))
                    ranked.setdefault(name, {}).setdefault(rank, []).append(column)
                    break
    return {name: ranks[min(ranks)] for name, ranks in ranked.items()}


def _only(path: UPath, line: int, name: str, columns: list[Column]) -> Column:
    if len(in_seconds := [column for column in columns if column.unit == 1]) == 1:
        return in_seconds[0]
    if len(columns) > 1:
        first, second = (quoted(column.title) for column in columns[:2])
        raise BadFileError(path, f"line {line}: both {first} and {second} could be the {name}; rename one")
    return columns[0]


def _rows(
    path: UPath, rows: Iterator[_Cells], header: list[str], columns: dict[str, Column], delimiter: str
) -> Iterator[Row]:
    width = max(index for index, title in enumerate(header) if title) + 1
    for line, cells in rows:
        if cells[:width] == header[:width] or _COMMENT.match(cells[0]):
            continue  # joining files repeats the header
        spilt = any(cells[len(header) :]) or _has_numbers(cells[width:])
        if spilt and delimiter in (",", " ") and _has_numbers(cells[1:]):
            cause = f"more cells than the {width} titles; a decimal comma needs quotes or another separator"
            raise BadFileError(path, f"line {line}: {cause}")
        found = {name: cells[column.index] for name, column in columns.items() if column.index < len(cells)}
        if filled := {name: text for name, text in found.items() if not _is_blank(name, text)}:
            yield Row(line, filled)


def _is_blank(name: str, text: str) -> bool:
    """`none` is an answer to what kind of seizure a row is, and a gap anywhere else."""
    return text.lower() in _BLANK or (text.lower() == "none" and name not in ("type", "class"))


def _has_numbers(cells: list[str]) -> bool:
    return any(cell[:1].isdigit() for cell in cells)


def _readings(path: UPath, content: bytes) -> Iterator[tuple[str, Iterator[_Cells]]]:
    """Each way to read the file as rows: a workbook's sheets, or text split at each delimiter."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadFileError(path, "an old or password-protected Excel workbook; save it as plain XLSX or CSV")
    if content.startswith(b"PK\x03\x04"):
        yield from (("", iter(sheet)) for sheet in _sheets(path, content))
        return
    lines = lines_of(path, content)
    for delimiter in _DELIMITERS:
        yield delimiter, _split(path, lines, delimiter)


def _split(path: UPath, lines: list[str], delimiter: str) -> Iterator[_Cells]:
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it in silence.
            if reader.line_num > line and any(
                part.count(delimiter) > 1 and _has_numbers(part.split(delimiter)[1:])
                for cell in cells
                for part in cell.split("\n")[1:]
            ):
                raise BadFileError(path, f"line {line}: a quotation mark is not closed")
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadFileError(path, f"line {line}: {error}") from None


def _sheets(path: UPath, content: bytes) -> list[list[_Cells]]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
                raise BadFileError(path, f"it unpacks to more than the limit of {limits.UNPACKED_WORKBOOK_BYTES} bytes")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return [list(_sheet_rows(path, *pair)) for pair in pairs if pair[0].sheet_state == "visible"]
    except BadFileError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or cell code, each in its own way
        raise BadFileError(path, f"not a readable XLSX workbook ({type(error).__name__})") from error


def _sheet_rows(path: UPath, values: Any, formulas: Any) -> Iterator[_Cells]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the size that a sheet claims is often wrong
    width = seen = 0
    for line, (row, written) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        seen += len(row) + 10  # empty rows and cells take time too, and a sheet can claim billions
        if seen > limits.WORKBOOK_CELLS:
            raise BadFileError(path, f"a sheet spans more cells than the limit of {limits.WORKBOOK_CELLS}")
        if row.count(None) == len(row) == written.count(None):
            continue
        if line > limits.TABLE_ROWS:
            raise BadFileError(path, f"more rows than the limit of {limits.TABLE_ROWS}")
        pairs = islice(zip(row, written, strict=True), limits.TABLE_COLUMNS)
        # A formula that no spreadsheet has worked out has no value. It must not pass for an empty cell.
        if any(cells := [_cell_text(formula if value is None else value) for value, formula in pairs]):
            width = max(width, len(cells))
            yield line, cells + [""] * (width - len(cells))


def _cell_text(value: object) -> str:
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        text = f"{value:.15g}"
        return text + "0" if _EITHER.fullmatch(text) else text  # a true number has no thousands mark
    return "" if value is None else plain(str(value)).strip()
