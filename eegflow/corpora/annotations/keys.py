"""The columns by which a user's table names files, people and times, and what their cells mean."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from eegflow.corpora.annotations.table import Row, Table
from eegflow.corpora.files.listing import SourceFile, folded
from eegflow.corpora.files.read import quoted

EVENT = "(seizure|sz|event) ?"
KEY_TITLES = {
    "file": "(edf |eeg )?(file ?(name|path)?|path) > edf|(recording|record)( name| id| file)?",
    "subject": "(subject|patient|participant|person) ?(id|code|no|number)? > case( id)?|subj|sub|pid",
    "onset": f"{EVENT}(onset|start|begin)( ?time)? > onset( ?time)? > (start|begin)( ?time)?|from",
    "end": f"{EVENT}(end|stop|offset)( ?time)? > (end|stop|offset)( ?time)?|to",
    "duration": f"{EVENT}(duration|length) > duration|dur > length",
}
_PREFIX = re.compile(r"^(sub|subject|patient|participant) ")


def subject_key(subject: str) -> str:
    """One key for `P01`, `p1` and `P-01`: people and spreadsheets respell ids, and two ids for a person leak."""
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", folded(subject))) or subject


class SubjectIndex:
    """Finds the subjects that a name means: with or without the source (`lab/P01`) or BIDS's `sub-`, however spelt."""

    def __init__(self, subjects: Iterable[str]) -> None:
        self._by_form: list[dict[str, set[str]]] = [{}, {}, {}, {}]
        for subject in set(subjects) - {""}:
            own = subject_key(subject.partition("/")[2] or subject)
            forms = subject, subject_key(subject), own, _PREFIX.sub("", own)
            for found, form in zip(self._by_form, forms, strict=True):
                found.setdefault(form, set()).add(subject)

    def match(self, name: str) -> list[str]:
        """Those that fit best. Several are different people, as `a/P1` and `b/P1` are."""
        key = subject_key(name)
        forms = name, key if "/" in name else "", key, _PREFIX.sub("", key)
        return next(
            (sorted(found[form]) for found, form in zip(self._by_form, forms, strict=True) if form in found), []
        )


class FileIndex:
    """Finds the file that a name means: a path from anywhere, a bare name, or a stem."""

    def __init__(self, files: Sequence[SourceFile], rows: Sequence[Row]) -> None:
        self._subjects = {subject_key(subject) for subject in {row["subject"] for row in rows} if subject}
        foreign = {parts for parts in map(_parts, {row["file"] for row in rows}) if _is_absolute(parts)}
        self._foreign_endings = Counter(parts[-depth:] for parts in foreign for depth in range(1, len(parts[:30])))
        self._by_ending: dict[tuple[str, ...], list[SourceFile]] = {}
        for file in files:
            parts = _parts(file.path.path)
            stem = posixpath.splitext(parts[-1])[0]
            for name in {parts[-1], stem, stem.lstrip("0") if stem.isdigit() else stem}:  # spreadsheets drop zeros
                for depth in range(1, len(parts) + 1):
                    self._by_ending.setdefault((*parts[-depth:-1], name), []).append(file)

    def match(self, table: Table, row: Row) -> SourceFile | None:
        """The file of a row's `file` and `subject`. A name that fits two is a fault of the table."""
        parts = _parts(row["file"])
        found = self._by_ending.get(parts, [])
        if not found:  # a path on the machine where the table was written
            endings = (parts[-depth:] for depth in range(min(len(parts) - 1, 30), 0, -1))
            found = next((files for ending in endings if (files := self._ending_at_root(ending, parts))), [])
        if len(found) == len(parts) == 1 and self._is_anothers(found[0], row["subject"]):
            return None
        if len(found) > 1:
            whole = [file for file in found if _parts(file.relative) == parts]
            subject = subject_key(row["subject"])
            owned = [file for file in found if subject in map(subject_key, file.folder.split("/"))] if subject else []
            found = owned or whole or found
        if len(found) > 1:
            first, second = (file.relative for file in found[:2])
            raise table.fault(row, f"{quoted(row['file'])} could be {first} or {second}; give its folder and extension")
        return found[0] if found else None

    def _is_anothers(self, file: SourceFile, subject: str) -> bool:
        """Whether it lies in another subject's folder: p1's `a.edf` is not p2's, even while p1's folder is absent."""
        folders = {subject_key(folder) for folder in _parts(file.path.path)[-file.relative.count("/") - 2 : -1]}
        return bool(subject and subject_key(subject) not in folders and folders & self._subjects)

    def _ending_at_root(self, ending: tuple[str, ...], parts: tuple[str, ...]) -> list[SourceFile]:
        """Files whose whole path from the root is in the ending, so that `p2/a.edf` never means `p1/a.edf`."""
        if ".." in parts or self._foreign_endings[ending] > 1 or (len(ending) == 1 and not _is_absolute(parts)):
            return []
        return [file for file in self._by_ending.get(ending, []) if file.relative.count("/") < len(ending)]


def _is_absolute(parts: tuple[str, ...]) -> bool:
    return parts[0] == "" or parts[0].endswith(":")


def _parts(name: str) -> tuple[str, ...]:
    first, *rest = folded(name).replace("\\", "/").split("/")
    return tuple(part for part in (first, *filter(None, rest)) if part != ".") or ("",)
