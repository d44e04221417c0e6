"""Which columns say whom a row is about. A title may mislead: `patient` can be 0 or 1, and `path` a lesion."""

import re

from eegflow.core.errors import BadFileError
from eegflow.corpora.annotations.keys import KEY_TITLES, SubjectIndex
from eegflow.corpora.annotations.table import Table
from eegflow.corpora.files.read import quoted
from eegflow.steps.mining.label_match import Matcher
from eegflow.steps.mining.label_table import LabelFile
from eegflow.store.catalog import Catalog

_PEOPLE = (*KEY_TITLES["subject"].split(" > "), "id")  # `id` comes last, since it may only count the rows
_NOT_ALWAYS_FILES = "path", "recording", "record", "edf"
_ANSWERS = {"0", "1", "yes", "no", "y", "n", "true", "false"}


def keyed_table(file: LabelFile, catalog: Catalog, source: str | None, notes: list[str]) -> Table:
    """The titles decide, unless a column's cells plainly hold something else and another column does match."""
    keys = {name: KEY_TITLES[name] for name in ("file", "subject")}
    try:
        table = file.keyed_by(keys)
    except BadFileError:  # only now, since beside a file or a subject an `id` may be anything
        table = file.keyed_by(keys := keys | {"subject": " > ".join(_PEOPLE)})
    if "file" in table.columns and not _holds_no_files(table, catalog, source):
        if "subject" in table.columns and _title(table, "subject") != "subject" and _holds_answers(table):
            table = file.keyed_by({"file": keys["file"]})
        return table
    titles = [title for pattern in _PEOPLE for title in table.titles if re.fullmatch(pattern, title)]
    if not titles or (len(titles) == 1 and "file" not in table.columns):
        return table
    index = SubjectIndex(r.subject for r in catalog.recordings.values() if source in (None, r.source))

    def reach(table: Table) -> int:
        return len({subject for name in _cells(table, "subject") for subject in index.match(name)})

    chosen = file.keyed_by({"subject": re.escape(titles[0])})
    if len(titles) > 1 and _holds_classes(chosen):
        other = max((file.keyed_by({"subject": re.escape(title)}) for title in titles[1:]), key=reach)
        chosen = other if reach(other) >= max(reach(chosen), 1) else chosen
    notes.append(f"the rows are matched by the column {key_title(chosen)}")
    return chosen


def key_title(table: Table) -> str:
    return quoted(table.columns["file" if "file" in table.columns else "subject"].title)


def _title(table: Table, key: str) -> str:
    return table.titles[table.columns[key].index]


def _cells(table: Table, key: str) -> list[str]:
    return [row[key] for row in table.rows if row[key]]


def _holds_no_files(table: Table, catalog: Catalog, source: str | None) -> bool:
    if _title(table, "file") not in _NOT_ALWAYS_FILES or "onset" in table.columns:
        return False
    if any(re.search(r"[/\\]|\.[a-z]{3,4}$", cell.lower()) for cell in _cells(table, "file")):
        return False
    return not any(match.row["file"] for match in Matcher(table, catalog, source).matches)


def _holds_answers(table: Table) -> bool:
    cells = {cell.lower() for cell in _cells(table, "subject")}
    return cells <= _ANSWERS and bool(cells - {"1"})


def _holds_classes(table: Table) -> bool:
    cells = _cells(table, "subject")
    return _holds_answers(table) or len(set(cells)) < min(3, len(cells))
