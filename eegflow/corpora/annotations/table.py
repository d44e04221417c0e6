"""Tables as people, Windows and spreadsheets save them: CSV, TSV or XLSX, with anything above the header."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.workbook import EITHER_MARK, Cells, sheets
from eegflow.corpora.files import limits
from eegflow.corpora.files.read import lines_of, quoted, read_small

_ROWS_ABOVE_HEADER = 50
_DELIMITERS = ",\t;|"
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

_COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)|```")  # but not #12, or a spreadsheet's #REF!


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # only those that hold something
    others: dict[str, str] = field(default_factory=dict)  # by title and as written: `none` or `-` may be a value there
    failed: tuple[str, ...] = ()  # the columns that are empty because a spreadsheet's look-up found nothing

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
    others: list[str] = field(default_factory=list)  # the titles that match no pattern, if they were asked for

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
        number = self._number(row, text, what, self._decimal_mark)
        if number is None:
            raise self.fault(row, f"{what} is neither seconds nor h:mm:ss")
        return number * (unit or column.unit or 1)

    def numbers(self, title: str, rows: Iterable[Row]) -> list[float | None]:
        """The cells of one of the other columns as numbers, with None for each that is text."""
        cells = [(row, row.others[title].replace("−", "-")) for row in rows]
        mark = _common_mark(text for _, text in cells) or self._decimal_mark
        return [self._number(row, text, f"{title} {quoted(text)}", mark) for row, text in cells]

    def _number(self, row: Row, text: str, what: str, usual_mark: str | None) -> float | None:
        mark = _decimal_mark(text) or usual_mark
        if mark is None and EITHER_MARK.fullmatch(text):
            mark = "," if self.delimiter == ";" else "."  # semicolons are what a decimal comma calls for
            if mark not in text:
                raise self.fault(
                    row, f"{what} could hold a decimal mark or a thousands mark; write it without, or add a 0"
                )
        if mark and _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        elif _GROUPED["."].fullmatch(text) and "," not in text:
            text = re.sub(r"[^-+\d.]", "", text)
        return float(text) if _PLAIN.fullmatch(text := text.replace(",", ".")) else None

    @cached_property
    def _decimal_mark(self) -> str | None:
        return _common_mark(_without_unit(row[name])[0] for row in self.rows for name in self.timed)


def _common_mark(numbers: Iterable[str]) -> str | None:
    """The decimal mark that every telling number uses, if there is one."""
    marks = set(map(_decimal_mark, numbers)) - {None}
    return marks.pop() if len(marks) == 1 else None


def _without_unit(text: str) -> tuple[str, float | None]:
    number = text.lower().rstrip("abcdefghijklmnopqrstuvwxyz")
    unit = _UNITS.get(text.lower()[len(number) :])
    return (number.strip() if unit else text).replace("−", "-"), unit


def _decimal_mark(number: str) -> str | None:
    """The decimal mark of a number that can be read in one way only."""
    marks = [character for character in number if character in ".,"]
    if not marks or ":" in number or EITHER_MARK.fullmatch(number):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."]


def read_table(
    path: UPath,
    titles: Mapping[str, str],
    needs: Iterable[str],
    timed: Iterable[str] = (),
    content: bytes | None = None,
    others: bool = False,
) -> Table:
    """Read the columns whose titles match the patterns in `titles`, given in lower case with single spaces.

    Each of `needs` is a column that the header must have, or several joined by " or ". A pattern's alternatives
    may be ranked with " > ", for tables that have more than one of them. With `others`, the header must have two
    titles at least, and the columns that match no pattern are read too.
    """
    content = read_small(path) if content is None else content
    needs, timed = list(needs), tuple(timed)
    nearest: tuple[int, int, list[str]] = (0, 0, needs)
    tables = []
    for delimiter, rows in _readings(path, content):
        for line, cells in islice(rows, _ROWS_ABOVE_HEADER):
            if others and sum(map(bool, cells)) < 2:
                continue
            matches = _matches(cells, titles, timed)
            missing = [need for need in needs if not any(name in matches for name in need.split(" or "))]
            if len(needs) - len(missing) > nearest[0]:
                nearest = len(needs) - len(missing), line, missing
            if not missing:
                columns = {name: _only(path, line, name, found) for name, found in matches.items()}
                rest = _other_columns(path, line, cells, columns) if others else {}
                filled = list(_rows(path, rows, cells, columns, rest, delimiter))
                every_title = [_words(title) for title in cells[: limits.TABLE_COLUMNS]]
                tables.append(Table(path, columns, filled, delimiter, timed, every_title, list(rest)))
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


def _other_columns(path: UPath, line: int, header: list[str], columns: dict[str, Column]) -> dict[str, int]:
    if any(header[limits.TABLE_COLUMNS :]):
        raise BadFileError(path, f"more columns than the limit of {limits.TABLE_COLUMNS}")
    taken = {column.index for column in columns.values()}
    others: dict[str, int] = {}
    for index, title in enumerate(header[: limits.TABLE_COLUMNS]):
        if title and index not in taken and others.setdefault(title, index) != index:
            raise BadFileError(path, f"line {line}: two columns have the title {quoted(title)}; rename one")
    return others


def _rows(
    path: UPath,
    rows: Iterator[Cells],
    header: list[str],
    columns: dict[str, Column],
    others: dict[str, int],
    delimiter: str,
) -> Iterator[Row]:
    width = max(index for index, title in enumerate(header) if title) + 1
    titles, titled = {index: title for title, index in others.items()}, header[:width]
    places = [column.index for column in columns.values()]
    for line, cells in rows:
        if cells[:width] == titled:
            continue  # joining files repeats the header
        if _COMMENT.match(cells[0]):
            # In a column of free text, the sign may begin a note on a row that is otherwise whole.
            is_whole = delimiter != " " and len(cells) > max(places) and any(cells[place] for place in places)
            if 0 in places or not is_whole:
                continue
        spilt = any(cells[len(header) :]) or _has_numbers(cells[width:])
        if spilt and delimiter in (",", " ") and _has_numbers(cells[1:]):
            cause = f"more cells than the {width} titles; a decimal comma needs quotes or another separator"
            raise BadFileError(path, f"line {line}: {cause}")
        if others and any(cells[len(header) :]) and delimiter:
            raise BadFileError(path, f"line {line}: more cells than the {width} titles; put text in quotes")
        rest = {titles[index]: text for index, text in enumerate(cells) if text and index in titles} if others else {}
        found = {name: cells[column.index] for name, column in columns.items() if column.index < len(cells)}
        filled = {name: text for name, text in found.items() if not _is_blank(name, text)}
        if filled or rest:
            yield Row(line, filled, rest, tuple(name for name, text in found.items() if text.upper() == "#N/A"))


def is_gap(text: str) -> bool:
    """Whether it is one of the ways to write that a value is missing."""
    return text.lower() in _BLANK


def _is_blank(name: str, text: str) -> bool:
    """`none` is an answer to what kind of seizure a row is, and a gap anywhere else."""
    return is_gap(text) or (text.lower() == "none" and name not in ("type", "class"))


def _has_numbers(cells: list[str]) -> bool:
    return any(cell[:1].isdigit() for cell in cells)


def _readings(path: UPath, content: bytes) -> Iterator[tuple[str, Iterator[Cells]]]:
    """Each way to read the file as rows: a workbook's sheets, or text split at each delimiter."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadFileError(path, "an old or password-protected Excel workbook; save it as plain XLSX or CSV")
    if content.startswith(b"PK\x03\x04"):
        yield from (("", iter(sheet)) for sheet in sheets(path, content))
        return
    lines = lines_of(path, content)
    present = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in lines)]
    for delimiter in (*(present or ","), " "):
        yield delimiter, _split(path, lines, delimiter)


def _split(path: UPath, lines: list[str], delimiter: str) -> Iterator[Cells]:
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
