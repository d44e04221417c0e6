"""A probed file and what its corpus says of it, as a row of the catalog."""

from dataclasses import replace

from eegflow.corpora import Corpus, SourceFile
from eegflow.corpora.files.listing import Listing, place_of
from eegflow.corpora.formats.corrections import corrected
from eegflow.corpora.formats.edf_annotations import MarkFile
from eegflow.corpora.formats.mark_files import with_marks
from eegflow.corpora.tusz import Tusz
from eegflow.steps.amplitude import amplitude_notes
from eegflow.steps.ingest.channel_tables import ChannelTables
from eegflow.steps.ingest.reading import reading_of
from eegflow.steps.ingest.sources import recording_ids
from eegflow.steps.ingest.worker import Probe
from eegflow.store.catalog import Catalog, Recording


class Labeller:
    def __init__(self, catalog: Catalog, corpus: Corpus, source: str, tables: ChannelTables) -> None:
        self._corpus, self._source, self._tables = corpus, source, tables
        self._people, self._former_people = catalog.sources[source].people, catalog.sources[source].former_people
        self.ids = recording_ids(catalog, source, corpus)
        self.mark_files: dict[str, dict[str, MarkFile]] = {}  # by the recording's path from the root, then by name

    def for_workers(self) -> Corpus | None:
        """The corpus without its files, where each recording's labels lie beside it and depend on no other's."""
        root = self._corpus.root
        return Tusz(Listing(root), place_of(root), []) if isinstance(self._corpus, Tusz) else None

    def subject_ids(self, file: SourceFile) -> set[str]:
        """Each id that the file's person has had."""
        name, is_global = self._corpus.subject(file)
        return {name} if is_global or not name else {f"{own}/{name}" for own in (self._people, *self._former_people)}

    def recording(self, file: SourceFile, probe: Probe, known: Recording | None) -> Recording:
        """`known` is the row that the same content has had so far. A bad annotation file raises BadFileError."""
        corpus, own, notes = self._corpus, probe.header, list[str]()
        marks = self.mark_files.get(file.relative, {})
        labels = probe.labels
        if labels is None or marks or file.relative in corpus.entries:
            labels = corpus.label(file, with_marks(own, list(marks.values()), notes) if marks else own)
        corpus.channel_table = self._tables.of(file)
        header = corrected(own, corpus.corrections(file, own, notes), corpus.start(file, own))
        warnings = probe.amplitude_notes
        if warnings is None or header.channels is not own.channels:
            warnings = amplitude_notes(header, probe.spreads)
        is_as_filed = (header.channels, header.start) == (own.channels, own.start)
        is_bare = labels.subject_is_global or not labels.subject
        return Recording(
            id=self.ids[file.relative],
            source=self._source,
            corpus=corpus.kind,
            path=probe.path,
            size=file.size,
            mtime_ns=file.mtime_ns,
            fingerprint=probe.fingerprint,
            signal=probe.signal,
            header=header,
            subject=labels.subject if is_bare else f"{self._people}/{labels.subject}",
            split=labels.split,
            start_trusted=labels.start_trusted,
            seizures=labels.seizures,
            notes=(*labels.notes, *notes, *warnings),
            facts=corpus.facts(file),
            file_header=None if is_as_filed else replace(own, notes=header.notes),
            reading=reading_of(probe.fingerprint, own, header, known),
            companions=probe.companions,
            mark_files=tuple(sorted(marks)),
            sign=probe.sign,
            spreads=probe.spreads,
        )


def as_probed(recording: Recording, file: SourceFile, path: str) -> Probe:
    """What a worker would find in a file that holds this recording."""
    r = recording
    return Probe(path, file.relative, r.fingerprint, r.uncorrected, r.companions, r.sign, r.spreads, r.signal)
