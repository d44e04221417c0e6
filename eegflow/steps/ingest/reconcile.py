"""Brings the catalog up to date with one corpus: what is new, changed, moved, copied or withdrawn."""

import logging
import posixpath
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from distributed import Client
from upath import UPath

from eegflow.cluster.tasks import BYTES_PER_TASK, map_files
from eegflow.core.errors import BadFileError
from eegflow.core.progress import progress
from eegflow.corpora import Corpus, SourceFile
from eegflow.corpora.files.listing import Listing, place_of
from eegflow.corpora.formats.edf_annotations import MarkFile, read_mark_file
from eegflow.corpora.formats.edf_header import ONLY_ANNOTATIONS
from eegflow.corpora.formats.mark_files import named_in, read_with_partner
from eegflow.corpora.formats.names import has_companions, stem_of
from eegflow.steps.amplitude import IMPLAUSIBLE
from eegflow.steps.ingest.channel_tables import ChannelTables
from eegflow.steps.ingest.labelling import Labeller, as_probed
from eegflow.steps.ingest.reading import stores_alike
from eegflow.steps.ingest.result import IngestResult, add_notes, changes
from eegflow.steps.ingest.starts import as_labelled, judge_starts
from eegflow.steps.ingest.worker import Order, Probe, joined_sign, take_file
from eegflow.store.catalog import Catalog, Copy, Recording, tombstone

log = logging.getLogger(__name__)

SECONDS_BETWEEN_COMMITS = 3.0
WORK_PER_COMMIT = 30  # a commit rewrites the catalog, so its share of the time is bounded too

_UNDECODED = re.compile("[\ud800-\udfff]")


class _Seen(NamedTuple):
    file: SourceFile
    probe: Probe


class Reconciler:
    def __init__(
        self,
        catalog: Catalog,
        corpus: Corpus,
        name: str,
        tables: ChannelTables,
        client: Callable[[], Client],
        result: IngestResult,
        restore: bool,
    ) -> None:
        self._catalog, self._corpus, self._name = catalog, corpus, name
        self._client, self._result, self._restore = client, result, restore
        self._by_fingerprint = {recording.fingerprint: recording for recording in catalog.recordings.values()}
        self._labeller, self._listing = Labeller(catalog, corpus, name, tables), Listing(corpus.root)
        self._overwritten: set[str] = set()  # ids whose file now has other content
        self._repeats: list[_Seen] = []  # files whose content another has; judged last, when all is known
        self._refused: list[tuple[SourceFile, BadFileError]] = []  # also judged last: it may belong to a recording
        self._parts: set[str] = set()  # the paths of recordings' companions and files of marks
        self._next_commit = time.monotonic() + SECONDS_BETWEEN_COMMITS

    def run(self) -> None:
        add_notes(self._result, self._corpus.notes, self._name)
        # A file that is probably known or will be refused is only probed at first.
        doubted = set(self._catalog.skipped)
        namesakes = {(posixpath.basename(r.path), r.size) for r in self._catalog.recordings.values()}
        unread = list(self._unread_files())
        store = [(file.name, file.size) not in namesakes and str(file.path) not in doubted for file in unread]
        with progress(f"Ingesting {self._name}", len(unread)) as advance:
            unread = self._read(unread, store, advance)
            while unread:
                unread = self._read(unread, [True] * len(unread), advance)
        while self._repeats:
            repeats, self._repeats = self._repeats, []
            orphans = [seen.file for seen in repeats if not self._settle(seen)]
            while orphans:
                orphans = self._read(orphans, [True] * len(orphans), lambda _: None)
        self._judge_the_refused()
        if self._catalog.skipped:  # half of a recording may have been named before the rest arrived
            paths = (str(file.path) for file in self._corpus.files)
            for path in self._parts.union(f"{stem_of(path)}.json" for path in paths) - self._result.skipped.keys():
                self._catalog.skipped.pop(path, None)

    def _unread_files(self) -> Iterator[SourceFile]:
        """Relabel the files that have not changed, without opening them, and yield the others."""
        catalog = self._catalog
        by_path = {recording.path: recording for recording in catalog.recordings.values()}
        files = [(file, str(file.path)) for file in self._corpus.files]
        knowns = [(file, catalog.recordings.get(self._id(file)) or by_path.get(path)) for file, path in files]
        marking = {(file.folder, name) for file, known in knowns if known for name in known.mark_files}
        stems = self._stems(marking) if marking else {}
        for file, known in knowns:
            if known:
                self._recall_parts(file, known, stems.get(file.folder, set()))
        for file, path in files:
            key = self._id(file)
            catalog.skipped.pop(path, None)
            if _UNDECODED.search(path):
                self._skip(file, BadFileError(path, "its name is not valid UTF-8; rename it"))
            elif not (path in self._parts or self._is_withdrawn(file)):
                known, copy = catalog.recordings.get(key) or by_path.get(path), catalog.copies.get(path)
                original = copy and self._by_fingerprint.get(copy.fingerprint)
                if known and known.sign == self._sign(file, known.companions):
                    self._relabel(_Seen(file, as_probed(known, file, path)), known)
                elif copy and original and original.sign and copy.sign == self._sign(file, copy.companions):
                    probe = as_probed(original, file, path)._replace(sign=copy.sign, companions=tuple(copy.companions))
                    self._repeats.append(_Seen(file, probe))
                else:
                    if known and known.id != key and catalog.sources[known.source].root != str(self._corpus.root):
                        self._put(replace(known, id=key, source=self._name), instead_of=known)
                    yield file

    def _stems(self, marking: set[tuple[str, str]]) -> dict[str, set[str]]:
        """Those of each folder's files, read or not, but for the files of marks, given by folder and name."""
        stems: dict[str, set[str]] = {}
        for file in self._corpus.files:
            if (file.folder, file.name) not in marking:
                stems.setdefault(file.folder, set()).add(file.stem)
        return stems

    def _recall_parts(self, file: SourceFile, known: Recording, beside: set[str]) -> None:
        for name in known.mark_files:
            if named_in(stem_of(name), beside) not in (None, file.stem):  # its own recording has arrived since
                continue
            with suppress(BadFileError):  # it is gone, or will be named as a file of its own
                marks = read_mark_file(file.path.parent / name)
                self._labeller.mark_files.setdefault(file.relative, {})[name] = marks
                self._parts.add(str(file.path.parent / name))
        if known.companions and known.sign == self._sign(file, known.companions):
            self._parts.update(str(file.path.parent / name) for name in known.companions)

    def _sign(self, file: SourceFile, companions: Sequence[str]) -> str:
        folder = posixpath.dirname(place_of(file.path)) if companions else ""
        return joined_sign([file.sign, *(self._listing.stat(posixpath.join(folder, name))[2] for name in companions)])

    def _read(self, files: list[SourceFile], store: list[bool], advance: Callable[[int], None]) -> list[SourceFile]:
        """Have workers probe the files and store some. Returns those that turn out to need storing too."""
        if not files:
            return []
        orders = [Order(str(file.path), file.relative, wanted) for file, wanted in zip(files, store, strict=True)]
        sizes = [max(file.size, BYTES_PER_TASK // 4) if has_companions(file.name) else file.size for file in files]
        tombstones = frozenset(() if self._restore else self._catalog.tombstones)
        shared = self._corpus.root, self._catalog.workspace.url, tombstones, self._labeller.for_workers()
        arrived: dict[str, Probe | BadFileError] = {}
        unstored, done = [], 0
        for order, probe in map_files(self._client(), take_file, orders, sizes, *shared):
            arrived[order.relative] = probe
            # In the order of the files, so that chance does not decide which of two copies is the recording.
            while done < len(files) and files[done].relative in arrived:
                file, done = files[done], done + 1
                if self._admit(file, arrived.pop(file.relative)):
                    advance(1)
                else:
                    unstored.append(file)
            self._commit_if_due()
        return unstored

    def _admit(self, file: SourceFile, probe: Probe | BadFileError) -> bool:
        """Decide what a probed file is. False if that cannot be finished before its samples are stored."""
        if isinstance(probe, BadFileError):
            self._refused.append((file, probe))
            return True
        self._parts.update(str(file.path.parent / name) for name in probe.companions)
        seen, known = _Seen(file, probe), self._catalog.recordings.get(self._id(file))
        same = self._by_fingerprint.get(probe.fingerprint)
        misread = same and not same.sign and not stores_alike(same.header, probe.header)  # by an earlier version
        if self._withheld(file, "content", probe.fingerprint):
            pass
        elif same and not misread and known and known.fingerprint == probe.fingerprint:
            self._relabel(seen, known)
        else:
            if known:
                self._overwritten.add(known.id)
            if same and not misread:
                self._repeats.append(seen)
            elif recording := self._labelled(seen, probe.signal, same):
                if probe.signal:
                    self._add(recording, same)
                return bool(probe.signal)
        if probe.signal:
            self._catalog.workspace.signals.delete(probe.signal)
        return True

    def _add(self, recording: Recording, misread: Recording | None) -> None:
        is_known = misread or recording.id in self._catalog.recordings
        (self._result.replaced if is_known else self._result.added).append(recording.id)
        self._put(recording, instead_of=misread)
        self._note(recording, [*recording.header.notes, *(changes(misread, recording) if misread else ())])

    def _relabel(self, seen: _Seen, known: Recording) -> None:
        if recording := self._labelled(seen, known.signal, known):
            self._put(recording, instead_of=known)
            if _says(recording) == _says(as_labelled(known)) and (recording.facts == known.facts or not known.sign):
                self._result.unchanged += 1
            else:
                self._result.relabelled.append(recording.id)
                self._note(recording, list(changes(known, recording)))

    def _settle(self, seen: _Seen) -> bool:
        """Judge whether a repeat is a copy or the recording's new home. False if it repeats nothing after all."""
        original = self._by_fingerprint.get(seen.probe.fingerprint)
        if original is None:
            return False
        recording = self._labelled(seen, original.signal, original)
        if recording is None:
            return True
        gone = original.id in self._overwritten or not UPath(original.path).exists()
        gain = _knowledge(recording) - _knowledge(original)
        if gain > 0 or (gone and gain == 0):
            self._put(recording, instead_of=original)
            self._result.relabelled.append(recording.id)
            add_notes(self._result, changes(original, recording), recording.id)
            if gone:
                return True
            original, recording = recording, original
        elif stale := self._catalog.recordings.get(recording.id):
            self._drop(stale)  # its file now holds another recording's content
        if recording.path not in self._catalog.copies:
            differs = gain == 0 and (recording.seizures, recording.subject) != (original.seizures, original.subject)
            note = (
                "repeats a recording, whose other labels stand" if differs else "repeats a recording, and adds nothing"
            )
            add_notes(self._result, [note], f"{recording.path} = {original.id}")
        stamp = recording.size, recording.mtime_ns
        self._catalog.copies[recording.path] = Copy(*stamp, recording.fingerprint, recording.sign, recording.companions)
        self._result.duplicates[recording.path] = original.id
        return True

    def _judge_the_refused(self) -> None:
        """Name each file that was not read, unless it has turned out to be part of a recording."""
        folders: dict[str, dict[str, list[SourceFile]]] = {}
        for file in self._corpus.files if self._refused else ():
            if self._id(file) in self._catalog.recordings:
                folders.setdefault(file.folder, {}).setdefault(file.stem, []).append(file)
        marking = {(file.folder, file.name) for file, error in self._refused if error.cause == ONLY_ANNOTATIONS}
        attached = self._labeller.mark_files
        marking |= {(posixpath.dirname(relative), name) for relative, names in attached.items() for name in names}
        stems = self._stems(marking) if self._refused else {}
        for file, error in self._refused:
            if error.cause == ONLY_ANNOTATIONS:
                try:
                    self._attach(file, folders.get(file.folder, {}), stems.get(file.folder, set()))
                except BadFileError as fault:
                    self._skip(file, fault)
            elif str(file.path) not in self._parts:
                self._skip(file, error)

    def _attach(self, file: SourceFile, beside: dict[str, list[SourceFile]], stems: set[str]) -> None:
        """Label a recording, in each format that it is there in, by a file that holds only its annotations."""
        recordings = self._catalog.recordings
        headers = {stem: recordings[self._id(files[0])].uncorrected for stem, files in beside.items()}
        marks, stem = read_with_partner(file.path, file.stem, headers, stems)
        for partner in beside[stem]:
            self._mark(partner, file, marks)

    def _mark(self, partner: SourceFile, file: SourceFile, marks: MarkFile) -> None:
        known, result = self._catalog.recordings[self._id(partner)], self._result
        self._labeller.mark_files.setdefault(partner.relative, {})[file.name] = marks
        if recording := self._labelled(_Seen(partner, as_probed(known, partner, known.path)), known.signal, known):
            self._put(recording)
            add_notes(result, ["annotates a recording"], f"{file.path} = {known.id}")
            add_notes(result, [note for note in recording.notes if note not in known.notes], known.id)
            if _says(recording) != _says(as_labelled(known)) and known.id not in result.added + result.replaced:
                add_notes(result, changes(known, recording), known.id)
                if known.id not in result.relabelled:
                    result.relabelled.append(known.id)
                    result.unchanged = max(result.unchanged - 1, 0)

    def _labelled(self, seen: _Seen, signal: str, known: Recording | None) -> Recording | None:
        probe = seen.probe if seen.probe.signal == signal else seen.probe._replace(signal=signal)
        try:
            return self._labeller.recording(seen.file, probe, known)
        except BadFileError as error:
            self._skip(seen.file, error)
            return None

    def _is_withdrawn(self, file: SourceFile) -> bool:
        names = [("recording", self._id(file))]
        if self._catalog.tombstones:
            names += [("subject", subject) for subject in self._labeller.subject_ids(file)]
        return any(self._withheld(file, *name) for name in names)

    def _withheld(self, file: SourceFile, kind: str, name: str) -> bool:
        if not (tombstones := self._catalog.tombstones):
            return False
        if self._restore:
            tombstones.discard(tombstone(kind, name))
        if tombstone(kind, name) not in tombstones:
            return False
        tombstones.add(tombstone("recording", self._id(file)))  # so that the next run need not open the file
        if kind == "subject" and (known := self._catalog.recordings.get(self._id(file))):
            self._drop(known)  # a corrected table shows that it is the withdrawn person's
            self._catalog.await_purge(known)
        self._result.withheld += 1
        return True

    def _put(self, recording: Recording, instead_of: Recording | None = None) -> None:
        for old in instead_of, self._catalog.recordings.get(recording.id):
            if old:
                self._drop(old)
        self._catalog.recordings[recording.id] = self._by_fingerprint[recording.fingerprint] = recording
        self._catalog.copies.pop(recording.path, None)
        self._overwritten.discard(recording.id)

    def _drop(self, recording: Recording) -> None:
        self._catalog.recordings.pop(recording.id, None)
        self._by_fingerprint.pop(recording.fingerprint, None)

    def _skip(self, file: SourceFile, error: BadFileError) -> None:
        path = str(file.path)
        cause = error.cause if error.path == path else str(error)  # else the fault is in its annotation file
        if self._id(file) in self._catalog.recordings:
            cause += " (what was ingested before is kept)"
        self._result.skipped[path] = self._catalog.skipped[path] = cause
        log.warning("skipped %s: %s", path, cause)

    def _note(self, recording: Recording, others: list[str]) -> None:
        for note in (*others, *recording.notes):
            add_notes(self._result, [note], recording.path if note.startswith(IMPLAUSIBLE) else recording.id)

    def _commit_if_due(self) -> None:
        if (started := time.monotonic()) >= self._next_commit:
            judge_starts(self._catalog)
            self._catalog.commit()
            cost = time.monotonic() - started
            self._next_commit = time.monotonic() + max(SECONDS_BETWEEN_COMMITS, WORK_PER_COMMIT * cost)

    def _id(self, file: SourceFile) -> str:
        return self._labeller.ids[file.relative]


def _says(recording: Recording) -> tuple[object, ...]:
    """What a user would call its labels: not where its file lies, nor what format 1 did not keep."""
    r = recording
    return r.id, r.corpus, r.cube_key, r.subject, r.split, r.header.start, r.start_trusted, r.seizures, r.notes


def _knowledge(recording: Recording) -> int:
    """Of two files with one content, the one that comes with more is the recording. Labels count most."""
    return 4 * (recording.seizures is not None) + 2 * bool(recording.subject) + bool(recording.split)
