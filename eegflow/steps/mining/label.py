"""The label step: a table's columns become labels of a workspace. No feature is recomputed."""

import logging
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pandas as pd

from eegflow.core.errors import BadFileError, UsageError, unknown_choice
from eegflow.core.paths import PathLike
from eegflow.core.text import count, some
from eegflow.corpora.annotations.table import Table
from eegflow.options.keywords import takes
from eegflow.options.mining import LabelTableOptions
from eegflow.steps.mining.label_key import key_title, keyed_table
from eegflow.steps.mining.label_match import Matcher, gather
from eegflow.steps.mining.label_table import LabelFile, column_values, label_titles, read_label_file
from eegflow.store.catalog import Catalog, read_catalog
from eegflow.store.labels.join import (
    by_recording,
    counted_values,
    describe_labels,
    joined_labels,
    label_line,
    label_name,
)
from eegflow.store.labels.stored import Label, Stretch, read_labels, write_labels
from eegflow.store.workspace import Workspace

log = logging.getLogger(__name__)


@dataclass
class LabelResult:
    labels: list[dict[str, Any]] = field(default_factory=list)  # those of the table, as `info` lists them
    replaced: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    unmatched: list[dict[str, Any]] = field(default_factory=list)  # the line of each such row, and whom it names
    without_value: dict[str, list[str]] = field(default_factory=dict)  # label -> recordings
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    def summary(self) -> str:
        lines = [f"Removed the label {name}" for name in self.removed] + list(map(label_line, self.labels))
        if self.replaced:
            lines.append(f"Replaced the earlier values of {', '.join(self.replaced)}; --add would keep them")
        return "\n".join(lines)

    def warnings(self) -> list[str]:
        lines = list(self.notes)
        if rows := [f"{row['name']!r} (line {row['line']})" for row in self.unmatched]:
            lines.append(f"nothing in the workspace matches {count(len(rows), 'row')}: {some(rows)}")
        names_of: dict[tuple[str, ...], list[str]] = {}
        for name, recordings in self.without_value.items():
            names_of.setdefault(tuple(recordings), []).append(name)
        for lacking, names in names_of.items():
            lines.append(f"no {', '.join(names)} for {count(len(lacking), 'recording')}: {some(lacking)}")
        return lines


@takes(LabelTableOptions)
def label(workspace: PathLike, table: PathLike | pd.DataFrame | None = None, **options: Any) -> LabelResult:
    """Make each column of a table a label, which `open_cube` gives for every window.

    Rows are keyed by `subject`, by `file`, or by `file` with `onset` and `end` or `duration`. A label's earlier values
    in the sources that the table names are replaced, unless `add` is set. `remove` names labels to delete.

    >>> eegflow.label("work/", "subjects.csv")
    """
    settings = LabelTableOptions.parse(options)
    if table is None and not settings.remove:
        raise UsageError("give a table of labels, or name labels with --remove")
    space, result = Workspace.open(workspace), LabelResult()
    given = None if table is None else read_label_file(table)
    with space.lock("eegflow label"):
        catalog = read_catalog(space)
        if settings.source is not None and settings.source not in catalog.sources:
            raise unknown_choice("source", settings.source, catalog.sources)
        labels = read_labels(catalog)
        for name in dict.fromkeys(map(label_name, settings.remove)):
            _remove(catalog, labels, name)
            result.removed.append(name)
        names = [] if given is None else _apply(given, catalog, labels, settings, result)
        write_labels(catalog, labels)
        joined = joined_labels(catalog)
        result.labels = [facts for facts in describe_labels(catalog) if facts["name"] in names]
    for name in names:
        result.notes += [f"{name}: {note}" for note in joined[name].notes]
        if lacking := sorted(catalog.recordings.keys() - joined[name].given.keys()):
            result.without_value[name] = lacking
    for warning in result.warnings():
        log.warning("%s", warning)
    return result


def _remove(catalog: Catalog, labels: dict[str, Label], name: str) -> None:
    if labels.pop(name, None) is not None:
        return
    if name in joined_labels(catalog):
        raise UsageError(f"the label {name!r} comes from the corpus, so it cannot be removed; a table overrides it")
    raise unknown_choice("label", name, labels) if labels else UsageError(f"no table has given a label {name!r}")


def _apply(
    file: LabelFile, catalog: Catalog, labels: dict[str, Label], settings: LabelTableOptions, result: LabelResult
) -> list[str]:
    """Put the table's columns among `labels`, and return their names."""
    table = keyed_table(file, catalog, settings.source, result.notes)
    titles, matcher = label_titles(table), Matcher(table, catalog, settings.source)
    result.unmatched = [{"line": row.line, "name": row["file"] or row["subject"]} for row in matcher.unmatched]
    if not matcher.matches:
        kind = "id" if "file" in table.columns else "subject"
        known = some(sorted({getattr(recording, kind) for recording in catalog.recordings.values()} - {""}), 3)
        named = some([repr(row["name"]) for row in result.unmatched], 3)
        fault = f"no row matches the workspace: the table has {named}; the workspace, {known}"
        raise BadFileError(table.path, f"{fault}. The rows are matched by the column {key_title(table)}")
    sources = {recording.source for match in matcher.matches for recording in match.recordings}
    rows, names = [match.row for match in matcher.matches], []
    for name, title in titles.items():
        old = labels.get(name, Label())
        kept = old if settings.add else _outside(old, sources, catalog)
        spellings = counted_values(by_recording(kept, catalog).values())
        new = gather(table, title, matcher.matches, column_values(table, title, rows, spellings, result.notes))
        if not new:
            result.notes.append(f"the column {title!r} has no value for this workspace, and is left out")
            continue
        if settings.add:
            _refuse_other_values(table, name, old, new, catalog)
        labels[name] = _laid_over(kept, new, catalog)
        if not by_recording(old, catalog).items() <= by_recording(labels[name], catalog).items():
            result.replaced += [] if settings.add else [name]
        names.append(name)
    if not names:
        raise BadFileError(table.path, "the rows that match the workspace have no values")
    return names


def _outside(label: Label, sources: set[str], catalog: Catalog) -> Label:
    """What a label says of the other sources."""
    inside = {key: recording.subject for key, recording in catalog.recordings.items() if recording.source in sources}
    people = set(inside.values())
    return Label(
        {subject: value for subject, value in label.subjects.items() if subject not in people},
        {key: value for key, value in label.recordings.items() if key not in inside},
        {key: stretches for key, stretches in label.stretches.items() if key not in inside},
    )


def _laid_over(old: Label, new: Label, catalog: Catalog) -> Label:
    taken = by_recording(new, catalog)
    stretches = {key: _united([*old.stretches.get(key, []), *own]) for key, own in new.stretches.items()}
    return Label(
        old.subjects | new.subjects,
        {key: value for key, value in old.recordings.items() if key not in taken} | new.recordings,
        {key: own for key, own in old.stretches.items() if key not in taken} | stretches,
    )


def _united(stretches: list[Stretch]) -> list[Stretch]:
    """In order, and with those of one value joined where they overlap."""
    united: list[Stretch] = []
    for stretch in sorted(stretches):
        if united and stretch.onset < united[-1].end and stretch.value == united[-1].value:
            united[-1] = united[-1]._replace(end=max(stretch.end, united[-1].end))
        else:
            united.append(stretch)
    return united


def _refuse_other_values(table: Table, name: str, old: Label, new: Label, catalog: Catalog) -> None:
    before = by_recording(old, catalog)
    for key, now in by_recording(new, catalog).items():
        was = before.get(key, now)
        if isinstance(was, list) and isinstance(now, list):
            both = _united([*was, *now])
            agrees = all(first.end <= second.onset for first, second in pairwise(both))
        else:
            agrees = was == now
        if not agrees:
            raise BadFileError(table.path, f"{key} has another {name} already; leave out --add to replace the label")
