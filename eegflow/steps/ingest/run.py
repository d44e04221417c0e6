"""The ingest step: source files become stored signals and rows of the catalog."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from upath import UPath

from eegflow.cluster.connect import on_demand
from eegflow.core.errors import DamagedStoreError, UsageError
from eegflow.core.paths import PathLike, absolute, refuse_credentials
from eegflow.corpora import Corpus, scan
from eegflow.corpora.bids_roots import data_set_of
from eegflow.options.ingest import IngestOptions
from eegflow.options.keywords import takes
from eegflow.steps.ingest.channel_tables import ChannelTables, remembered_tables
from eegflow.steps.ingest.reconcile import Reconciler
from eegflow.steps.ingest.result import IngestResult, add_notes, log_notes
from eegflow.steps.ingest.sources import source_name
from eegflow.steps.ingest.starts import OVERLAP, judge_starts
from eegflow.store.catalog import Catalog, Source, census, read_catalog
from eegflow.store.labels.stored import tidy_labels
from eegflow.store.workspace import Workspace

BRIEF_FILES, BRIEF_BYTES = 50, 100 << 20  # about a second of one core


@takes(IngestOptions)
def ingest(source: PathLike, workspace: PathLike, **options: Any) -> IngestResult:
    """Bring a workspace up to date with a corpus, which is only read. Bad files are skipped and reported.

    >>> eegflow.ingest("/data/chbmit", "work/").skipped
    """
    settings = IngestOptions.parse(options)
    refuse_credentials(source, workspace, settings.annotations, settings.channels)
    roots, movable = _known_roots(workspace, source, settings)
    corpora = _scan(source, roots, movable, settings)  # first, so that a wrong path makes no workspace
    space = Workspace.open_or_create(workspace)
    result = IngestResult(space.url)
    sizes = [file.size for parts in corpora.values() for part in parts for file in part.files]
    brief = len(sizes) <= BRIEF_FILES and sum(sizes) <= BRIEF_BYTES
    with space.lock("eegflow ingest"), on_demand(settings, [source, space.url], brief=brief) as client:
        catalog = read_catalog(space)
        if catalog.tag is None:
            catalog.commit()  # from here on, a missing catalog means damage
        overlapping = _overlapping(catalog)
        _drop_what_was_mistaken(
            catalog, {path for parts in corpora.values() for p in parts for path in p.left_out}, result
        )
        channels = str(absolute(settings.channels)) if settings.channels else None
        channel_table = next(iter(corpora.values()))[0].channel_table
        for root, parts in corpora.items():
            for part in parts:
                result.skipped |= part.unreadable
            name = source_name(catalog, max(parts, key=lambda part: len(part.files)), settings.name, client)
            entry = _source_entry(catalog, name, root, settings, {part.kind for part in parts})
            entry = replace(entry, channels=remembered_tables(catalog, name, root, str(absolute(source)), channels))
            entry = replace(entry, former_people=_former_people(catalog, entry))
            if (entry.corpus, entry.annotations) != (settings.corpus, _table(settings)):
                scope = source if str(absolute(source)).startswith(root) else root
                again = scan(scope, entry.corpus, entry.annotations, [root, *roots], movable=movable)
                parts = [part for part in again if str(part.root) == root]
            tables = ChannelTables(entry.channels, parts, channels, channel_table)
            catalog.sources[name] = replace(entry, notes=[note for part in parts for note in part.notes])
            result.sources.append(name)
            for part in parts:
                Reconciler(catalog, part, name, tables, client, result, settings.restore).run()
            _forget_what_is_gone(catalog, root)
            judge_starts(catalog)
            catalog.commit()
        with suppress(DamagedStoreError):  # `verify` reports it
            tidy_labels(catalog)
    if channel_table:
        add_notes(result, channel_table.notes(), ", ".join(result.sources))
    for subject in _overlapping(catalog) - overlapping:
        add_notes(result, [OVERLAP], subject)
    _finish(result, catalog)
    return result


def _known_roots(workspace: PathLike, source: PathLike, settings: IngestOptions) -> tuple[list[str], list[str]]:
    """Those that keep their files, and those below the source that may turn out to have been a patient's folder."""
    try:
        catalog = read_catalog(Workspace.open(workspace))
    except UsageError:  # there is no workspace yet
        return [], []
    with_people = {recording.source for recording in catalog.recordings.values() if recording.subject}
    table, below = _table(settings), f"{absolute(source)}/"

    def is_taken_over(name: str, known: Source) -> bool:
        bare = known.annotations is None and name not in with_people
        return known.root.startswith(below) and (bare or (table is not None and known.annotations in (None, table)))

    lasting = [
        known
        for name, known in catalog.sources.items()
        if settings.name in (None, name) and not is_taken_over(name, known)
    ]
    movable = [known.root for known in lasting if known.root.startswith(below) and known.annotations is None]
    return [known.root for known in lasting if known.root not in movable], movable


def _scan(source: PathLike, roots: list[str], movable: list[str], settings: IngestOptions) -> dict[str, list[Corpus]]:
    """The corpora by root. One root may hold a known corpus and other files beside it."""
    corpora: dict[str, list[Corpus]] = {}
    for corpus in scan(source, settings.corpus, settings.annotations, roots, settings.channels, movable):
        corpora.setdefault(str(corpus.root), []).append(corpus)
    if settings.name and len(corpora) > 1:
        raise UsageError(f"{source} holds {len(corpora)} corpora, and --name can name only one; ingest each by itself")
    return corpora


def _drop_what_was_mistaken(catalog: Catalog, left_out: set[str], result: IngestResult) -> None:
    """An earlier version took some derivatives of a BIDS data set for more people."""
    mistaken = [r for r in catalog.recordings.values() if not r.sign and r.path in left_out]
    for recording in mistaken:
        del catalog.recordings[recording.id]
        add_notes(result, ["changed: dropped, since it is derived from a recording or is no EEG"], recording.id)
    for name in {r.source for r in mistaken} - {r.source for r in catalog.recordings.values()}:
        del catalog.sources[name]


def _overlapping(catalog: Catalog) -> set[str]:
    return {recording.subject for recording in catalog.recordings.values() if OVERLAP in recording.notes}


def _table(settings: IngestOptions) -> str | None:
    return str(absolute(settings.annotations)) if settings.annotations else None


def _source_entry(catalog: Catalog, name: str, root: str, settings: IngestOptions, kinds: set[str]) -> Source:
    """A later run reads a source as the first did: without its table it would lose every label."""
    known, table = catalog.sources.get(name), _table(settings)
    # One table's subjects are the same people in every source that it labels.
    outside = [other for other in catalog.sources.values() if not other.root.startswith(f"{root}/")]
    sharing = (other.people for other in outside if table and other.annotations == table)
    if known is None:
        # So are those of a BIDS data set and of its derivatives.
        kin = (other.people for other in catalog.sources.values() if data_set_of(other.root) == data_set_of(root))
        return Source(root, settings.corpus, next(sharing, next(kin, name) if "bids" in kinds else name), table)
    if table != known.annotations and (people := next(sharing, known.people)) != known.people:
        known = replace(known, people=people, former_people=[*known.former_people, known.people])
    if known.annotations and not table:
        moved_along = known.annotations.startswith(f"{known.root}/")
        table = root + known.annotations.removeprefix(known.root) if moved_along else known.annotations
        if not UPath(table).exists():
            raise UsageError(f"{table}: the table of the source {name!r} is gone; name it with --annotations")
    corpus = known.corpus if settings.corpus == "auto" else settings.corpus
    return replace(known, root=root, corpus=corpus, annotations=table)


def _former_people(catalog: Catalog, entry: Source) -> list[str]:
    """The sources below the root whose subjects are renamed as it takes them over."""
    below = [other for other in catalog.sources.values() if other.root.startswith(f"{entry.root}/")]
    sharing = [other for other in below if entry.annotations and other.annotations == entry.annotations]
    names = {name for other in sharing for name in (other.people, *other.former_people)}
    return sorted(names.union(entry.former_people) - {entry.people})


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
    log_notes(result)
