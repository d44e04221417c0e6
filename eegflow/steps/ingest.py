"""The ingest step: source files become stored signals and rows of the catalog."""

import logging
from dataclasses import replace
from typing import Any

from upath import UPath

from eegflow.core.errors import UsageError
from eegflow.core.urls import refuse_credentials
from eegflow.corpora import Corpus, absolute, scan
from eegflow.options.ingest import IngestOptions
from eegflow.steps.cluster import connect
from eegflow.steps.intake import IngestResult, Intake
from eegflow.steps.sources import source_name
from eegflow.steps.tasks import on_demand
from eegflow.store.catalog import Catalog, Source, census, read_catalog
from eegflow.store.workspace import Location, Workspace

log = logging.getLogger(__name__)

NAMED_IN_A_NOTE = 3
NOTES_SHOWN = 40


def ingest(source: Location, workspace: Location, **options: Any) -> IngestResult:
    """Bring a workspace up to date with a corpus, which is only read. Bad files are skipped and reported."""
    settings = IngestOptions.parse(options)
    refuse_credentials(source, workspace, settings.annotations)
    roots = _lasting_roots(workspace, source, settings)
    corpora = _scan(source, roots, settings)  # first, so that a wrong path makes no workspace
    space = Workspace.open_or_create(workspace)
    result = IngestResult(space.url)
    with space.lock("eegflow ingest"), on_demand(connect(settings, [source, space.url])) as client:
        catalog = read_catalog(space)
        if catalog.tag is None:
            catalog.commit()  # from here on, a missing catalog means damage
        for root, parts in corpora.items():
            for part in parts:
                result.skipped |= part.unreadable
            name = source_name(catalog, max(parts, key=lambda part: len(part.files)), settings.name, client)
            entry = _source_entry(catalog, name, root, settings)
            if (entry.corpus, entry.annotations) != (settings.corpus, _table(settings)):
                scope = source if str(absolute(source)).startswith(root) else root
                again = scan(scope, entry.corpus, entry.annotations, [root, *roots])
                parts = [part for part in again if str(part.root) == root]
            catalog.sources[name] = replace(entry, notes=[note for part in parts for note in part.notes])
            result.sources.append(name)
            for part in parts:
                Intake(catalog, part, name, client, result, settings.restore).run()
            _forget_what_is_gone(catalog, root)
            catalog.commit()
    _finish(result, catalog)
    return result


def _lasting_roots(workspace: Location, source: Location, settings: IngestOptions) -> list[str]:
    """The known roots that keep their files. One below the source may turn out to have been a patient's folder."""
    try:
        catalog = read_catalog(Workspace.open(workspace))
    except UsageError:  # there is no workspace yet
        return []
    with_people = {recording.source for recording in catalog.recordings.values() if recording.subject}
    table, below = _table(settings), f"{absolute(source)}/"

    def is_taken_over(name: str, known: Source) -> bool:
        bare = known.annotations is None and name not in with_people
        return known.root.startswith(below) and (bare or (table is not None and known.annotations in (None, table)))

    return [
        known.root
        for name, known in catalog.sources.items()
        if settings.name in (None, name) and not is_taken_over(name, known)
    ]


def _scan(source: Location, roots: list[str], settings: IngestOptions) -> dict[str, list[Corpus]]:
    """The corpora by root. One root may hold a known corpus and other files beside it."""
    corpora: dict[str, list[Corpus]] = {}
    for corpus in scan(source, settings.corpus, settings.annotations, roots):
        corpora.setdefault(str(corpus.root), []).append(corpus)
    if settings.name and len(corpora) > 1:
        raise UsageError(f"{source} holds {len(corpora)} corpora, and --name can name only one; ingest each by itself")
    return corpora


def _table(settings: IngestOptions) -> str | None:
    return str(absolute(settings.annotations)) if settings.annotations else None


def _source_entry(catalog: Catalog, name: str, root: str, settings: IngestOptions) -> Source:
    """A later run reads a source as the first did: without its table it would lose every label."""
    known, table = catalog.sources.get(name), _table(settings)
    if known is None:
        # One table's subjects are the same people in every source that it labels.
        sharing = (other.people for other in catalog.sources.values() if table and other.annotations == table)
        return Source(root, settings.corpus, next(sharing, name), table)
    if known.annotations and not table:
        moved_along = known.annotations.startswith(f"{known.root}/")
        table = root + known.annotations.removeprefix(known.root) if moved_along else known.annotations
        if not UPath(table).exists():
            raise UsageError(f"{table}: the table of the source {name!r} is gone; name it with --annotations")
    return Source(root, known.corpus if settings.corpus == "auto" else settings.corpus, known.people, table)


def _forget_what_is_gone(catalog: Catalog, root: str) -> None:
    """Skipped files that were deleted, and sources below this root whose recordings it took over."""
    for path in [path for path in catalog.skipped if path.startswith(root) and not UPath(path).exists()]:
        del catalog.skipped[path]
    used = {recording.source for recording in catalog.recordings.values()}
    for name in [name for name, known in catalog.sources.items() if known.root.startswith(f"{root}/")]:
        if name not in used:
            del catalog.sources[name]


def _finish(result: IngestResult, catalog: Catalog) -> None:
    result.totals = census(catalog.recordings.values())
    for names in result.added, result.replaced, result.relabelled, *result.notes.values():
        names.sort()
    for note, about in list(result.notes.items())[:NOTES_SHOWN]:
        more = f" and {len(about) - NAMED_IN_A_NOTE} more" if len(about) > NAMED_IN_A_NOTE else ""
        log.warning("%s%s: %s", ", ".join(about[:NAMED_IN_A_NOTE]), more, note)
    if len(result.notes) > NOTES_SHOWN:
        log.warning("%d more notes are in --json and in eegflow.recordings()", len(result.notes) - NOTES_SHOWN)
