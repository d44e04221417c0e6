"""Brings the catalog up to date with one corpus: what is new, changed, moved, copied or withdrawn."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from distributed import Client
from upath import UPath

from eegflow.core.errors import BadFileError
from eegflow.core.progress import progress
from eegflow.core.recording import Header
from eegflow.corpora import Corpus, SourceFile
from eegflow.steps.cluster import thread_count
from eegflow.steps.convert import Probe, probe_file, store_file
from eegflow.steps.sources import recording_ids
from eegflow.steps.tasks import map_files
from eegflow.store.catalog import CENSUS_LINE, Catalog, Copy, Recording, tombstone

log = logging.getLogger(__name__)

# Files are fingerprinted and then stored a wave at a time, so that the second read comes from the page cache.
WAVE_FILES_PER_THREAD = 256
WAVE_BYTES_PER_THREAD = 2**30
SECONDS_BETWEEN_COMMITS = 3.0
WORK_PER_COMMIT = 30  # a commit rewrites the catalog, so its share of the time is bounded too

_UNDECODED = re.compile("[\ud800-\udfff]")


@dataclass
class IngestResult:
    workspace: str
    sources: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    relabelled: list[str] = field(default_factory=list)
    unchanged: int = 0
    withheld: int = 0  # files of what was removed
    duplicates: dict[str, str] = field(default_factory=dict)  # path -> the recording that it repeats
    skipped: dict[str, str] = field(default_factory=dict)  # path -> cause
    notes: dict[str, list[str]] = field(default_factory=dict)  # note -> what it is about
    totals: dict[str, Any] = field(default_factory=dict)  # the census of the whole workspace

    def to_json(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "totals"}
        return self.totals | own | {"skipped": [{"file": path, "cause": cause} for path, cause in self.skipped.items()]}

    def summary(self) -> str:
        counts = {"replaced": len(self.replaced), "relabelled": len(self.relabelled), "unchanged": self.unchanged}
        counts |= {"duplicate": len(self.duplicates), "withheld": self.withheld, "skipped": len(self.skipped)}
        changes = ", ".join([f"{len(self.added)} added"] + [f"{n} {what}" for what, n in counts.items() if n])
        return f"{', '.join(self.sources)}: {changes}\nWorkspace: {CENSUS_LINE.format(**self.totals)}"


class _Seen(NamedTuple):
    file: SourceFile
    fingerprint: str
    header: Header


class Intake:
    def __init__(
        self,
        catalog: Catalog,
        corpus: Corpus,
        name: str,
        client: Callable[[], Client],
        result: IngestResult,
        restore: bool,
    ) -> None:
        self._catalog, self._corpus, self._name = catalog, corpus, name
        self._client, self._result, self._restore = client, result, restore
        self._by_fingerprint = {recording.fingerprint: recording for recording in catalog.recordings.values()}
        self._ids = recording_ids(catalog, name, corpus)
        self._people = catalog.sources[name].people
        self._overwritten: set[str] = set()  # ids whose file now has other content
        self._repeats: list[_Seen] = []  # files whose content another has; judged last, when all is known
        self._next_commit = time.monotonic() + SECONDS_BETWEEN_COMMITS

    def run(self) -> None:
        self._note(self._corpus.notes, self._name)
        unread = list(self._unread_files())
        with progress(f"Ingesting {self._name}", len(unread)) as advance:
            while unread:
                unread = self._read_wave(unread, advance)
        while self._repeats:
            repeats, self._repeats = self._repeats, []
            orphans = [seen.file for seen in repeats if not self._settle(seen)]
            while orphans:
                orphans = self._read_wave(orphans, lambda _: None)

    def _unread_files(self) -> Iterator[SourceFile]:
        """Relabel the files that have not changed, without opening them, and yield the others."""
        catalog = self._catalog
        by_path = {recording.path: recording for recording in catalog.recordings.values()}
        for file in self._corpus.files:
            key, path, stamp = self._id(file), str(file.path), (file.size, file.mtime_ns)
            subject = self._subject(*self._corpus.subject(file))
            catalog.skipped.pop(path, None)
            if _UNDECODED.search(path):
                self._skip(file, BadFileError(path, "its name is not valid UTF-8; rename it"))
            elif not (self._withheld(file, "recording", key) or self._withheld(file, "subject", subject)):
                known, copy = catalog.recordings.get(key) or by_path.get(path), catalog.copies.get(path)
                if known and (known.size, known.mtime_ns) == stamp:
                    self._relabel(_Seen(file, known.fingerprint, known.header), known)
                elif copy and copy[:2] == stamp and (original := self._by_fingerprint.get(copy.fingerprint)):
                    self._repeats.append(_Seen(file, copy.fingerprint, original.header))
                else:
                    if known and known.id != key and catalog.sources[known.source].root != str(self._corpus.root):
                        self._put(replace(known, id=key, source=self._name), instead_of=known)
                    yield file

    def _read_wave(self, files: list[SourceFile], advance: Callable[[int], None]) -> list[SourceFile]:
        """Probe and store the first of the files, and return the rest."""
        client = self._client()
        threads, count, size = thread_count(client), 0, 0
        while count < min(len(files), threads * WAVE_FILES_PER_THREAD) and size < threads * WAVE_BYTES_PER_THREAD:
            size, count = size + files[count].size, count + 1
        wave = files[: max(count, 4 * threads)]
        found = map_files(client, probe_file, [(f.path, f.relative) for f in wave], [f.size for f in wave])
        probes = {relative: probe for (_, relative), probe in found}
        new: dict[str, tuple[SourceFile, Recording]] = {}
        for file in wave:
            if recording := self._admit(file, probes[file.relative], new):
                new[recording.fingerprint] = file, recording
        advance(len(wave) - len(new))
        wanted, sizes = [probes[file.relative] for file, _ in new.values()], [file.size for file, _ in new.values()]
        for probe, signal in map_files(client, store_file, wanted, sizes, self._catalog.workspace.url):
            file, recording = new[probe.fingerprint]
            if isinstance(signal, BadFileError):
                self._skip(file, signal)
            else:
                changes = self._result.replaced if recording.id in self._catalog.recordings else self._result.added
                changes.append(recording.id)
                self._put(replace(recording, signal=signal))
                self._note(recording.header.notes + recording.notes, recording.id)
                self._commit_if_due()
            advance(1)
        return files[len(wave) :]

    def _admit(self, file: SourceFile, probe: Probe | BadFileError, new: dict[str, Any]) -> Recording | None:
        """The recording to make of a probed file, if its samples need storing."""
        if isinstance(probe, BadFileError):
            self._skip(file, probe)
            return None
        if self._withheld(file, "content", probe.fingerprint):
            return None
        seen, known = _Seen(file, probe.fingerprint, probe.header), self._catalog.recordings.get(self._id(file))
        if known and known.fingerprint == probe.fingerprint:
            self._relabel(seen, known)
            return None
        if known:
            self._overwritten.add(known.id)
        if probe.fingerprint in self._by_fingerprint or probe.fingerprint in new:
            self._repeats.append(seen)
            return None
        return self._labelled(seen, signal="")

    def _relabel(self, seen: _Seen, known: Recording) -> None:
        if recording := self._labelled(seen, known.signal):
            self._put(recording, instead_of=known)
            if replace(recording, path=known.path, size=known.size, mtime_ns=known.mtime_ns) == known:
                self._result.unchanged += 1
            else:
                self._result.relabelled.append(recording.id)
                self._note(recording.notes, recording.id)

    def _settle(self, seen: _Seen) -> bool:
        """Judge whether a repeat is a copy or the recording's new home. False if it repeats nothing after all."""
        original = self._by_fingerprint.get(seen.fingerprint)
        if original is None:
            return False
        recording = self._labelled(seen, original.signal)
        if recording is None:
            return True
        gone = original.id in self._overwritten or not UPath(original.path).exists()
        gain = _knowledge(recording) - _knowledge(original)
        if gain > 0 or (gone and gain == 0):
            self._put(recording, instead_of=original)
            self._result.relabelled.append(recording.id)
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
            self._note((note,), f"{recording.path} = {original.id}")
        self._catalog.copies[recording.path] = Copy(recording.size, recording.mtime_ns, recording.fingerprint)
        self._result.duplicates[recording.path] = original.id
        return True

    def _labelled(self, seen: _Seen, signal: str) -> Recording | None:
        file, corpus = seen.file, self._corpus
        try:
            labels = corpus.label(file, seen.header)
        except BadFileError as error:
            self._skip(file, error)
            return None
        place = self._id(file), self._name, corpus.kind, str(file.path), file.size, file.mtime_ns
        subject = self._subject(labels.subject, labels.subject_is_global)
        about = subject, labels.split, labels.start_trusted, labels.seizures, labels.notes
        return Recording(*place, seen.fingerprint, signal, seen.header, *about)

    def _subject(self, name: str, is_global: bool) -> str:
        return name if is_global or not name else f"{self._people}/{name}"

    def _withheld(self, file: SourceFile, kind: str, name: str) -> bool:
        tombstones = self._catalog.tombstones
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

    def _note(self, notes: Iterable[str], about: str) -> None:
        for note in notes:
            self._result.notes.setdefault(note, []).append(about)

    def _commit_if_due(self) -> None:
        if (started := time.monotonic()) >= self._next_commit:
            self._catalog.commit()
            cost = time.monotonic() - started
            self._next_commit = time.monotonic() + max(SECONDS_BETWEEN_COMMITS, WORK_PER_COMMIT * cost)

    def _id(self, file: SourceFile) -> str:
        return self._ids[file.relative]


def _knowledge(recording: Recording) -> int:
    """Of two files with one content, the one that comes with more is the recording. Labels count most."""
    return 4 * (recording.seizures is not None) + 2 * bool(recording.subject) + bool(recording.split)
