"""The ingest step: source files become stored signals and rows of the catalog."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client
from upath import UPath

from eegflow.core.errors import UsageError
from eegflow.corpora import Corpus, scan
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
    corpora = _scan(source, workspace, settings)  # first, so that a wrong path makes no workspace
    space = Workspace.open_or_create(workspace)
    result = IngestResult(space.url)
    with space.lock("eegflow ingest"), on_demand(connect(settings, [source, space.url])) as client:
        catalog = read_catalog(space)
        if catalog.tag is None:
            catalog.commit()  # from here on, a missing catalog means damage

        for parts in corpora:
            _take_in(catalog, parts, source, settings, client, result)
            catalog.commit()
    _finish(result, catalog)
    return result


def _scan(source: Location, workspace: Location, settings: IngestOptions) -> list[list[Corpus]]:
    """The corpora by root. One root may hold a known corpus and other files beside it."""
    roots = []
    with suppress(UsageError):  # there is no workspace yet
        roots = _lasting_roots(read_catalog(Workspace.open(workspace)), f"{UPath(source).absolute()}/")
    corpora: dict[str, list[Corpus]] = {}
    for corpus in scan(source, settings.corpus, settings.annotations, () if settings.name else roots):
        corpora.setdefault(str(corpus.root), []).append(corpus)
    if settings.name and len(corpora) > 1:
        raise UsageError(f"{source} holds {len(corpora)} corpora, and --name can name only one; ingest each by itself")
    return list(corpora.values())


def _lasting_roots(catalog: Catalog, source: str) -> list[str]:
    """Known roots keep their ids, except a bare folder of files below the source: it turns out to be a patient's."""
    with_people = {recording.source for recording in catalog.recordings.values() if recording.subject}
    return [
        known.root
        for name, known in catalog.sources.items()
        if name in with_people or known.annotations or not known.root.startswith(source)
    ]


def _take_in(
    catalog: Catalog,
    parts: list[Corpus],
    source: Location,
    settings: IngestOptions,
    client: Callable[[], Client],
    result: IngestResult,
) -> None:
    corpus = max(parts, key=lambda part: len(part.files))
    name = source_name(catalog, corpus, settings.name, client)
    root, known = str(corpus.root), catalog.sources.pop(name, None)
    table = str(UPath(settings.annotations).absolute()) if settings.annotations else None
    kind = known.corpus if known and settings.corpus == "auto" else settings.corpus
    if known and known.annotations and not table:  # without its table, a later run would lose every label
        moved_along = known.annotations.startswith(f"{known.root}/")
        table = root + known.annotations.removeprefix(known.root) if moved_along else known.annotations
    if kind != settings.corpus or (table and not settings.annotations):
        scope = source if str(UPath(source).absolute()).startswith(root) else root
        parts = [part for part in scan(scope, kind, table, [root]) if str(part.root) == root]
    catalog.sources[name] = Source(root, kind, table, [note for part in parts for note in part.notes])
    result.sources.append(name)
    for path in [path for path in catalog.skipped if path.startswith(root) and not UPath(path).exists()]:
        del catalog.skipped[path]
    for part in parts:
        for note in part.notes:
            result.notes.setdefault(note, []).append(name)
        Intake(catalog, part, name, client, result, settings.restore).run()


def _finish(result: IngestResult, catalog: Catalog) -> None:
    result.totals = census(catalog.recordings.values())
    for names in result.added, result.replaced, result.relabelled, *result.notes.values():
        names.sort()
    for note, about in list(result.notes.items())[:NOTES_SHOWN]:
        more = f" and {len(about) - NAMED_IN_A_NOTE} more" if len(about) > NAMED_IN_A_NOTE else ""
        log.warning("%s%s: %s", ", ".join(about[:NAMED_IN_A_NOTE]), more, note)
    if len(result.notes) > NOTES_SHOWN:
        log.warning("%d more notes are in --json and in eegflow.recordings()", len(result.notes) - NOTES_SHOWN)
