"""A user who works on one workspace at random, with commands killed and files damaged, and what must then be true."""

import gzip
import hashlib
import random
import shutil
import signal
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import edfio
import numpy as np
import pandas as pd

import eegflow
from eegflow.core.errors import UsageError
from eegflow.steps.upkeep.verify import SOURCE_CHANGED, verify
from eegflow.store.catalog import read_catalog
from eegflow.store.folder import open_folder
from eegflow.store.workspace import Workspace
from tests.small_corpus import PAIRS, all_files, assert_same_cube, write_edf, write_summary
from tests.steps.crashes import BANKS, COMMANDS, run_command

WINDOW = 2 * 256
MOST_FILES = 6
AS_RECORDED = {"sfreq": "native"}
# About as many writes as each command makes here, so that most kills land, and on every write.
WRITES = {"ingest": 14, "extract": 40, "compact": 40, "repair": 30, "label": 2, "remove": 4}
CATALOG, LABELS = "catalog.parquet", "labels.json.gz"


@dataclass(eq=False)
class File:
    case: str
    stem: str
    number: int
    versions: list[bytes] = field(default_factory=list)  # the last is on the disk
    seizures: list[tuple[int, int]] = field(default_factory=list)
    is_removed: bool = False


class History:
    def __init__(self, seed, folder, location):
        self.chance, self.folder, self.location = random.Random(seed), folder, location
        self.corpus, self.channels = folder / "chbmit", folder / "channels.csv"
        self.files, self.gone_cases, self.names = [], set(), 0
        self.by_fingerprint = {}  # of every version: its file, and the mean of each window
        self.labels = {"group": {}, "score": {}}  # by case, and by file
        self.bank, self.is_bad = "own", False
        self.stored, self.computed = set(), set()  # files and cubes' keys that a finished command has vouched for
        self.log, self.kills = [], Counter()
        self.folder.mkdir()
        for case in "chb01", "chb01", "chb02", "chb03":
            self.add_file(case)
        self.correct_channel(False)

    def live(self, steps):
        changes = [self.add_file, self.rewrite, self.revert, self.annotate, self.correct_channel, self.move, self.swap]
        commands = [self.ingest, self.extract, self.label, self.remove, self.compact, self.repair]
        self.ingest(finish=True)
        for _ in range(steps):
            if self.chance.random() < 0.3:
                (change := self.chance.choice(changes))()
                self.log.append(change.__name__)
                if self.chance.random() < 0.7:
                    self.ingest()
            else:
                self.chance.choices(commands, [1, 4, 2, 1, 2, 2])[0]()
        self.equals_a_fresh_workspace()

    # What happens to the corpus

    def add_file(self, case=None):
        if len(self.present) < MOST_FILES:
            case = case or f"chb{self.chance.randint(1, 6):02}"
            self.files.append(file := File(case, self._new_stem(case), len(self.files)))
            file.is_removed = case in self.gone_cases
            self.rewrite(file)

    def rewrite(self, file=None):
        file = file or self.chance.choice(self.files)
        start = datetime(2010, 3, 2) + timedelta(hours=file.number)
        write_edf(path := self._path(file), self.chance.getrandbits(32), self.chance.choice([6, 6, 12, 20]), start)
        file.versions.append(path.read_bytes())
        samples = np.array([channel.data for channel in edfio.read_edf(file.versions[-1]).signals])
        means = samples.reshape(len(PAIRS), -1, WINDOW).mean(2).T
        self.by_fingerprint[hashlib.sha256(file.versions[-1]).hexdigest()[:32]] = file, means
        self._write_summaries()

    def revert(self):
        file = self.chance.choice(self.files)
        file.versions.append(self.chance.choice(file.versions))
        self._path(file).write_bytes(file.versions[-1])

    def annotate(self):
        self.chance.choice(self.files).seizures = self.chance.choice([[], [(1, 4)], [(2, 6)]])
        self._write_summaries()

    def correct_channel(self, is_bad=None):
        self.is_bad = not self.is_bad if is_bad is None else is_bad
        self.channels.write_text(f"name,status\n{PAIRS[0]},{'bad' if self.is_bad else 'good'}\n")

    def move(self):
        file = self.chance.choice(self.present)
        self._rename({file: self._new_stem(file.case)})

    def swap(self):
        if pairs := [(a, b) for a in self.present for b in self.present if a.case == b.case and a is not b]:
            one, other = self.chance.choice(pairs)
            self._rename({one: other.stem, other: one.stem})

    def _rename(self, stems):
        """Between two whole ingests, since a file that both moves and changes is another recording."""
        self.ingest(finish=True)
        self.log.append(f"rename { ({file.stem: stem for file, stem in stems.items()}) }")
        for file, stem in stems.items():
            self._path(file).unlink()
            file.stem = stem
        for file in stems:
            self._path(file).write_bytes(file.versions[-1])
        self._write_summaries()
        self.ingest(finish=True)

    # Commands

    def ingest(self, finish=False):
        if result := self._run("ingest", finish, corpus=self.corpus, channels=self.channels):
            assert not result.skipped and self.stored == set(self.present)

    def extract(self, finish=False):
        if self.chance.random() < 0.25:
            self.bank = self.chance.choice(list(BANKS))
        if result := self._run("extract", finish, bank=self.bank, **AS_RECORDED):
            assert not result.skipped and len(self.computed) == len(self.stored)

    def label(self):
        name = self.chance.choice(list(self.labels))
        files = self.chance.sample(self._stored(), self.chance.randint(1, len(self.stored)))
        new = {file.case if name == "group" else file: float(self.chance.randint(1, 99)) for file in files}
        self._run("label", True, lambda: self.labels.update({name: new}), table=self._table(name, new))

    def remove(self):
        file = self.chance.choice(self._stored())
        is_alone = [other.case for other in self.stored].count(file.case) == 1
        whole = is_alone or self.chance.random() < 0.3
        doomed = [other for other in self.files if other.case == file.case] if whole else [file]
        if self.stored <= set(doomed):
            return

        def take_effect():
            self.gone_cases |= {file.case} if whole else set()
            for other in doomed:
                other.is_removed = True

        self._run("remove", True, take_effect, **({"subject": [file.case]} if whole else {"recording": [file.stem]}))

    def compact(self, finish=False):
        if not self._run("compact", finish, **self.chance.choice([{}, {"grace": 0}])):
            return
        catalog = read_catalog(space := Workspace.open(self.location))
        assert space.signals.names() == sorted(recording.signal for recording in catalog.recordings.values())
        for name, content in all_files(self.location).items():
            text = gzip.decompress(content) if name.endswith(".gz") else content
            left = [file.stem for file in self.files if file.is_removed and file.stem.encode() in text]
            assert not left, f"{name} still names {left}"

    def repair(self):
        kind = self.chance.choice(["signals/", "cubes/", "zarr.json", "pointer.json", ".spare", CATALOG, LABELS])
        if kind in ("signals/", "cubes/", "zarr.json"):
            self.ingest(finish=True)  # a signal is rebuilt from its file, which must not have changed since
        names = [name for name in all_files(self.location) if name.startswith(kind) or name.endswith(kind)]
        # A spare is as needed as the file, so there must be one: a kill may have come before the first.
        names = [
            name for name in names if not name.endswith(("pointer.json", ".zarr/zarr.json")) or self._has_spare(name)
        ]
        if names:
            root, name = open_folder(self.location), self.chance.choice(names)
            self.log.append(f"damage {name}")
            if self.chance.random() < 0.5:
                root.delete(name)
            else:
                root.replace(name, root.read(name)[:9])
            if not name.startswith(LABELS):
                self.computed = set()  # `extract` may have to compute them again
        for fault in self._run("repair", True, is_damaged=True).faults:
            assert fault.repaired or fault.cause == SOURCE_CHANGED or "has run with its bank" in fault.cause
        self._is_sound()

    def _run(self, command, finish, take_effect=lambda: None, is_damaged=False, **options):
        """Kill a command a few times. Then give it again and return its result, or else leave it unfinished."""
        for _ in range(self.chance.choice([0, 1, 2, 4, 6])):
            at_write = self.chance.randint(1, max(2, WRITES[command] // self.chance.choice([1, 2, 8])))
            at_write += self.chance.choice([0, 3, 3, 3, 3]) * ("://" in self.location)  # the lease is written too
            delay = self.chance.choice([0, self.chance.random() / 500])
            code, _ = run_command(command, self.location, options, "kill", at_write, delay)
            self.log.append(f"{command} {_brief(options)}: kill at write {at_write} + {delay:.4f} s, status {code}")
            assert code in (0, -signal.SIGKILL)
            self.kills[command] += code != 0
            if code == 0 or command == "remove":
                break
            if not is_damaged:
                self.check(or_labels=options.get("table"))
                if self.stored and self.chance.random() < 0.2:
                    self._is_sound()
            if not finish and self.chance.random() < 0.15:
                return None
        self.log.append(f"{command} {_brief(options)}")
        result = None
        with suppress(*[UsageError] * (command == "remove")):  # if the killed one got far enough, nothing has that name
            result = COMMANDS[command](self.location, **options)
        take_effect()
        self.stored, self.computed = self.check()
        return result

    # What must hold

    def check(self, or_labels=None):
        """Nothing is lost, back or wrong. Returns the files in the catalog, and the keys of those in the cube."""
        recordings, cube = {}, None
        with suppress(UsageError):  # there is none yet
            recordings = read_catalog(Workspace.open(self.location)).recordings
            cube = eegflow.open_cube(self.location)
        stored = [self.by_fingerprint[recording.fingerprint][0] for recording in recordings.values()]
        assert len(set(stored)) == len(stored) and self.stored & set(self.present) <= set(stored) <= set(self.present)
        computed, values = set(), None if cube is None else cube.features.compute(scheduler="sync").values
        for key in [] if cube is None else set(cube.recording.values):
            recording, rows = recordings[key], cube.recording.values == key
            file, means = self.by_fingerprint[recording.fingerprint]
            is_bad = [channel.bad for channel in recording.header.channels]
            np.testing.assert_allclose(values[rows, :, 0], np.where(is_bad, np.nan, means), atol=1e-4)
            for name, given in self.labels.items():
                if or_labels is None or name not in or_labels:
                    seen = cube[name].values[rows] if name in cube.coords else np.nan
                    np.testing.assert_array_equal(seen, given.get(file.case if name == "group" else file, np.nan))
            computed.add(recording.cube_key)
        assert self.computed & {recording.cube_key for recording in recordings.values()} <= computed
        return set(stored), computed

    def _is_sound(self):
        assert {fault.cause for fault in verify(self.location).faults} <= {SOURCE_CHANGED}

    def equals_a_fresh_workspace(self):
        self.ingest(finish=True)
        self.extract(finish=True)
        corpus, fresh = self.folder / "kept" / "chbmit", self.folder / "fresh"
        gone = [self._path(file).name for file in self.files if file.is_removed]
        shutil.copytree(self.corpus, corpus, ignore=shutil.ignore_patterns(*gone))
        eegflow.ingest(corpus, fresh, channels=self.channels)
        for name, given in self.labels.items():
            if kept := {key: given[key] for file in self.present for key in (file, file.case) if key in given}:
                eegflow.label(fresh, self._table(name, kept))
        expected = eegflow.extract(fresh, bank=BANKS[self.bank], **AS_RECORDED).compute(scheduler="sync")
        assert_same_cube(eegflow.open_cube(self.location), expected)
        self.compact(finish=True)
        assert_same_cube(eegflow.open_cube(self.location), expected)
        for table in eegflow.recordings, eegflow.seizures:
            pd.testing.assert_frame_equal(
                *(table(at).drop(columns="path", errors="ignore") for at in (self.location, fresh))
            )
        assert verify(self.location).faults == []

    @property
    def present(self):
        return [file for file in self.files if not file.is_removed]

    def _stored(self):
        return [file for file in self.files if file in self.stored]  # in an order that the seed decides

    def _has_spare(self, name):
        folder, _, file = name.rpartition("/")
        return name.startswith("signals/") or f"{file}.spare" in (open_folder(self.location) / folder).names()

    def _table(self, name, values):
        keys = {"subject": list(values)} if name == "group" else {"file": [f"{file.stem}.edf" for file in values]}
        return pd.DataFrame(keys | {name: list(values.values())})

    def _new_stem(self, case):
        self.names += 1
        return f"{case}_{self.names:03}"

    def _path(self, file):
        return self.corpus / file.case / f"{file.stem}.edf"

    def _write_summaries(self):
        for case in {file.case for file in self.files}:
            write_summary(self.corpus / case, {file.stem: file.seizures for file in self.files if file.case == case})


def _brief(options):
    return {name: value for name, value in options.items() if isinstance(value, str | int | list)} or ""
