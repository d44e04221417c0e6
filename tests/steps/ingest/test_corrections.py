"""Tables of channels, amplitudes, starts and people."""

import itertools
import shutil
from datetime import timedelta

import numpy as np
import pytest

import eegflow
from eegflow.core.errors import UsageError
from eegflow.steps.ingest import reconcile
from eegflow.steps.upkeep.remove import remove
from eegflow.steps.upkeep.verify import verify
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace
from tests.corpora.builders import write
from tests.corpora.formats import writers
from tests.corpora.formats.writers import START, noise
from tests.small_corpus import BANK, all_files

pytestmark = pytest.mark.usefixtures("cluster")


@pytest.fixture
def lab(tmp_path):
    return tmp_path / "lab"


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


def catalogued(work):
    return read_catalog(Workspace.open(work)).recordings


def swings(work):
    cube = eegflow.extract(work, bank=BANK, montage="C3-P3", sfreq="native")
    return cube.features.sel(feature="swing.raw")[:, 0].groupby("recording").max().values


class TestTableOfChannels:
    @pytest.mark.parametrize(("stated", "true", "factor"), [("mV", "uV", 1), ("", "µV", 1), ("uV", "mV", 1e-3)])
    def test_a_unit_replaces_the_headers(self, lab, work, stated, true, factor):
        writers.edf(lab / "a", noise() * factor, unit=stated)
        table = write(lab / "channels.csv", "name,unit\n" + "".join(f"{name},{true}\n" for name in writers.LABELS))
        result = eegflow.ingest(lab, work, channels=table)
        np.testing.assert_allclose(eegflow.open_signal(work, "a"), noise(), atol=0.01)
        assert not [note for note in result.notes if "unit" in note] and not eegflow.recordings(work).notes[0]

    def test_a_changed_table_recomputes_only_what_it_touches_and_stores_nothing(self, lab, work, monkeypatch):
        for seed, name in enumerate("ab"):
            writers.edf(lab / name, noise(seed=seed), labels=["FP1", "F3", "X1", "P3"])
        eegflow.ingest(lab, work, channels=(table := write(lab / "channels.csv", "name,rename,file\nX1,C3,\n")))
        before, signals, keys = swings(work), all_files(work / "signals"), catalogued(work)
        write(table, "name,rename,file,unit\nX1,C3,,\nX1,,b.edf,nV\nP3,,b.edf,nV\nZ9,Z8,,\n")
        with monkeypatch.context() as patch:
            patch.setattr(reconcile, "map_files", None)
            result = eegflow.ingest(lab, work)
        assert (result.relabelled, result.unchanged) == (["lab/b"], 1)
        assert result.notes["changed: its channels, in units; `extract` computes it again"] == ["lab/b"]
        assert set(eegflow.open_cube(work).recording.values) == {"lab/a"}
        np.testing.assert_allclose(swings(work), before * [1, 1e-3], rtol=1e-5)
        assert catalogued(work)["lab/a"] == keys["lab/a"] and all_files(work / "signals") == signals
        assert verify(work).ok
        write(table, "name,rename\nX1,C3\n")
        eegflow.ingest(lab, work)
        assert catalogued(work) == keys
        np.testing.assert_array_equal(swings(work), before)

    @pytest.mark.parametrize("order", [("", "anna", ""), ("anna", "")])
    def test_it_holds_for_the_folder_with_which_it_was_given(self, lab, work, tmp_path, order):
        for seed, name in enumerate(["anna/a", "bert/b"]):
            writers.edf(lab / name, noise(seed=seed))
        table = write(tmp_path / "channels.csv", "name,status,type\nC3,bad,seeg\n")
        for part in order:
            eegflow.ingest(lab / part, work, channels=table if part else None)
        found = {key: (r.header.channels[2].bad, r.header.channels[2].type) for key, r in catalogued(work).items()}
        assert found == {"lab/anna/a": (True, "SEEG"), "lab/bert/b": (False, "")}

    def test_it_moves_with_its_corpus_and_is_missed_when_it_is_gone(self, lab, work, tmp_path):
        writers.edf(lab / "a", noise())
        result = eegflow.ingest(lab, work, channels=write(lab / "channels.csv", "name,status\nC3,bad\nC9,bad\n"))
        assert any("line 3" in note for note in result.notes)
        moved = shutil.move(lab, writers.made(tmp_path / "disk/lab"))
        assert eegflow.ingest(moved, work).unchanged == 1
        (moved / "channels.csv").unlink()
        with pytest.raises(UsageError, match=r"channels\.csv: no such file.*--channels"):
            eegflow.ingest(moved, work)


@pytest.mark.parametrize(
    ("factor", "unit", "said"), [(1, "uV", None), (40, "uV", None), (1, "mV", "20 mV"), (1e-6, "uV", "0.00002 µV")]
)
def test_an_implausible_amplitude_gets_a_warning_that_names_the_file(lab, work, caplog, factor, unit, said):
    values = np.sqrt(2) * 20 * np.sin(np.arange(2048) * np.pi / 16) * factor * np.array([[1], [1], [1], [500]])
    path = writers.brainvision(lab / "a", values) if factor < 1 else writers.edf(lab / "a", values + 9000, unit=unit)
    eegflow.ingest(lab, work)
    warnings = [message.partition(";")[0] for message in caplog.messages if "implausible" in message]
    assert warnings == ([f"{path}: its amplitude is implausible for EEG, at {said}"] if said else [])


def test_starts_are_not_trusted_while_a_persons_recordings_overlap(lab, work):
    starts = {"anna/a": 0, "anna/b": 1, "anna/c": 3600, "bert/a": 0, "bert/b": 8}
    for seed, (name, seconds) in enumerate(starts.items()):
        writers.edf(lab / name, noise(seed=seed), [(2, 3, "seizure")] * (seed % 3 == 0) or [(0, 8, "bckg")],
                    start=START + timedelta(seconds=seconds))  # fmt: skip
    assert [about for note, about in eegflow.ingest(lab, work).notes.items() if "overlap" in note] == [["lab/anna"]]
    assert eegflow.ingest(lab, work).unchanged == 5
    assert eegflow.recordings(work).start_trusted.tolist() == [False] * 3 + [True] * 2
    cube = eegflow.extract(work, bank=BANK, montage="C3-P3")
    assert cube.to_seizure[cube.recording == "lab/anna/b"].isnull().all()
    writers.edf(lab / "anna/b", noise(seed=1), start=START + timedelta(seconds=60))
    eegflow.ingest(lab, work)
    assert eegflow.recordings(work).start_trusted.all() and not eegflow.recordings(work).notes.any()


class TestPeople:
    @pytest.fixture
    def table(self, lab, tmp_path):
        for seed, name in enumerate(["P0/a", "P1/b", "P1/c"]):
            writers.edf(lab / name, noise(1, seed))
        return write(tmp_path / "seizures.csv", "file,onset,end,subject\na,,,S0\nb,,,S1\nc,,,S0\n")

    def test_the_order_of_ingests_does_not_change_who_is_who(self, lab, tmp_path, table):
        for number, order in enumerate(itertools.permutations(["", "P0", "P1"])):
            for part in order:
                eegflow.ingest(lab / part, tmp_path / f"work{number}", annotations=table)
            found = eegflow.recordings(tmp_path / f"work{number}")[["recording", "subject"]].values.tolist()
            assert found == [["lab/P0/a", "lab/S0"], ["lab/P1/b", "lab/S1"], ["lab/P1/c", "lab/S0"]]

    def test_a_table_that_comes_late_joins_people_as_one_that_comes_first(self, lab, work, table):
        for part, given in ("P0", None), ("P1", table), ("P0", table):
            eegflow.ingest(lab / part, work, annotations=given)
        first, other, same = eegflow.recordings(work).subject
        assert first == same != other

    def test_one_who_withdrew_stays_out_under_a_new_name(self, lab, work, table):
        eegflow.ingest(lab / "P1", work, annotations=table)
        remove(work, subject=["S0"])
        assert eegflow.ingest(lab, work, annotations=table).withheld == 2
        assert eegflow.recordings(work).subject.tolist() == ["lab/S1"]
