"""Which rows of a user's table are seizures, by the words in its columns of types and of classes."""

from eegflow.corpora.annotations.free_text import (
    Meaning,
    denies_seizure,
    is_kind_of_seizure,
    is_other_event,
    meaning_of,
    type_in,
    unflagged,
)
from eegflow.corpora.annotations.seizures import is_background, known_type
from eegflow.corpora.annotations.table import Row, Table
from eegflow.corpora.files.read import quoted

TITLES = {
    "type": "(seizure|sz) ?type > type",
    "class": "label > class > (event|trial) ?type > (is ?|has ?)?(seizure|ictal) > event( name)? > annotation"
    " > category > description",
}


class Words:
    """A column of types describes seizures. One of classes may tell them from other events, so it is not guessed at."""

    def __init__(self, table: Table) -> None:
        self._table = table
        classes = {row["class"].lower() for row in table.rows} - {""}
        title = table.columns["class"].title.lower() if classes else ""
        is_count = title in ("seizure", "event") and all(map(str.isdigit, classes)) and not classes <= {"0", "1"}
        self._is_prose = title == "description"
        has_classes = any(known_type(word) or meaning_of(word) is Meaning.BACKGROUND for word in classes)
        self._uses_classes = not is_count and (has_classes or not self._is_prose)
        self._names_seizures = any(_says_seizure(unflagged(word)) for word in classes)
        self._passed_over: set[str] = set()
        self._assumed: set[str] = set()

    def type_of(self, row: Row) -> str | None:
        """The seizure's type; empty if the row has no word, and None if it is of something else."""
        written = row["class"] if self._uses_classes else ""
        group = unflagged(written)
        for word, shown in (group, written), (row["type"], row["type"]):
            if _is_other(word):
                if row["onset"] and word.lower() not in ("bckg", "background"):
                    self._passed_over.add(shown)
                return None
        if group and self._names_seizures and not _is_seizure(group) and not _is_seizure(row["type"]):
            raise self._table.fault(
                row,
                f"{quoted(written)} may or may not be a seizure; write seizure or bckg, "
                "or title the column 'seizure type' if every row is one",
            )
        word = row["type"] or (type_in(group) if self._is_prose and group else group)
        if word and not _is_seizure(word) and not _is_seizure(group):
            self._assumed.add(word)
        return known_type(word) or " ".join(word.lower().split())

    def names_another_event(self, row: Row) -> bool:
        """An artefact or a postictal state does not say that its recording has no seizure, as `bckg` does."""
        return any(_is_other(word) and not is_background(word) for word in (row["class"], row["type"]))

    def notes(self) -> list[str]:
        found = {"these types count as seizures too": self._assumed, "these are not seizures": self._passed_over}
        return [f"{say}: {', '.join(map(quoted, sorted(words)[:10]))}" for say, words in found.items() if words]


def _says_seizure(word: str) -> bool:
    return meaning_of(word) in (Meaning.SEIZURE, Meaning.ONSET)  # as in "focal onset seizure"


def _is_seizure(word: str) -> bool:
    return _says_seizure(word) or is_kind_of_seizure(word)


def _is_other(word: str) -> bool:
    return is_background(word) or denies_seizure(word) or is_other_event(word)
