"""Recordings of other formats than EDF, through the steps."""

import os
import shutil
import uuid

import edfio
import numpy as np
import pytest
from upath import UPath

import eegflow
from eegflow.cli import app
from eegflow.steps.ingest import reconcile, worker
from eegflow.steps.upkeep.verify import verify
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace
from tests.corpora.builders import csv_bi, write
from tests.corpora.formats import writers
from tests.corpora.formats.writers import START, noise

pytestmark = pytest.mark.usefixtures("cluster")

FOUR = [writers.edf, writers.brainvision, writers.eeglab_with_fdt, writers.fif]
SEIZURE = [(2, 3, "seizure")]


@pytest.fixture
def lab(tmp_path):
    return tmp_path / "lab"


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


def test_one_signal_in_four_formats_gives_the_same_features(lab, work):
    rounded = edfio.read_edf(writers.edf(lab / "a", noise(20), SEIZURE)).signals
    for writer in FOUR[1:]:
        writer(lab / "a", np.array([signal.data for signal in rounded]), SEIZURE)
    assert eegflow.ingest(lab, work).added == ["lab/.fif/a", "lab/.set/a", "lab/.vhdr/a", "lab/a"]
    cube = eegflow.extract(work, montage="FP1-F3,C3-P3")
    features = cube.features.values.reshape(4, -1)
    assert np.isfinite(features).all() and cube.seizure.values.tolist() == [0.3, 0] * 4
    np.testing.assert_allclose(features, [features[3]] * 4, rtol=1e-3, atol=1e-5)
    assert verify(work).ok


@pytest.mark.parametrize(
    ("writer", "changed"),
    [(writers.brainvision, ".eeg"), (writers.eeglab_with_fdt, ".fdt"), (writers.edf, ".edf"), (writers.nihon, ".EEG")],
)
def test_a_file_replaced_by_one_of_the_same_size_and_time_is_noticed(lab, work, writer, changed):
    path = writer(lab / "a", noise()).with_suffix(changed)
    eegflow.ingest(lab, work)
    before = path.stat()
    path.write_bytes(writer(lab.with_name("other") / "a", -noise()).with_suffix(changed).read_bytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size and eegflow.ingest(lab, work).replaced == ["lab/a"]
    np.testing.assert_allclose(eegflow.open_signal(work, "a"), -noise(), atol=0.1)


def test_only_what_changed_is_read_again(lab, work, monkeypatch):
    for seed, writer in enumerate([*FOUR, writers.persyst]):
        writer(lab / f"r{seed}", noise(seed=seed), SEIZURE)
    writers.mff(lab / "net", noise(labels=range(33)))
    (lab / "r1.vhdr").rename(lab / "renamed.vhdr")
    (lab / "r1.vmrk").rename(lab.with_name("late.vmrk"))
    first = eegflow.ingest(lab, work)
    assert (len(first.added), first.skipped, first.totals["n_seizures"]) == (6, {}, 4)
    lab.with_name("late.vmrk").rename(lab / "renamed.vmrk")
    os.chmod(lab / "r2.fdt", 0o600)
    second = eegflow.ingest(lab, work)
    assert (second.replaced, second.unchanged, second.totals["n_seizures"]) == (["lab/renamed"], 5, 5)
    monkeypatch.setattr(reconcile, "map_files", None)
    assert eegflow.ingest(lab, work).unchanged == 6


def test_a_copy_leaves_no_stored_samples(lab, work):
    writers.brainvision(lab / "anna/a", noise())
    for path in shutil.copytree(lab / "anna", lab / "backup").iterdir():
        path.rename(path.with_stem("b"))
    assert eegflow.ingest(lab, work).duplicates == {str(lab / "backup/b.vhdr"): "lab/anna/a"}
    assert len(Workspace.open(work).signals.names()) == 1


def test_sources_on_s3(lab, work, s3, monkeypatch):
    for seed, writer in enumerate(FOUR):
        writer(lab / f"r{seed}", noise(seed=seed), SEIZURE)
    writers.mff(lab / "net", noise(labels=range(33)))
    remote = UPath(f"{s3}/{uuid.uuid4().hex}/lab", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    for path in filter(os.path.isfile, lab.rglob("*")):
        (remote / path.relative_to(lab).as_posix()).write_bytes(path.read_bytes())
    result = eegflow.ingest(str(remote), work)
    assert (len(result.added), result.skipped, result.totals["n_seizures"]) == (5, {}, 4)
    assert len(eegflow.ingest(lab, work, name="lab").added) == 0  # the same content as on the disk
    eegflow.ingest(str(remote), work)
    (remote / "r1.eeg").write_bytes((-np.fromfile(lab / "r1.eeg", "<f4")).tobytes())
    assert eegflow.ingest(str(remote), work).replaced == ["lab/r1"]
    np.testing.assert_allclose(eegflow.open_signal(work, "r1"), -noise(seed=1), atol=1e-5)
    monkeypatch.setattr(reconcile, "map_files", None)
    assert eegflow.ingest(str(remote), work).unchanged == 5


def test_what_looks_like_a_recording_and_is_not_read_is_named(lab, work, capsys, monkeypatch):
    write(lab / "dataset_description.json", '{"Name": "simulated", "BIDSVersion": "1.9.0"}')
    for seed, writer in enumerate(FOUR[:3]):
        damaged = writer(lab / f"sub-{seed}/eeg/sub-{seed}_task-x_eeg", noise(seed=seed))
    os.truncate(damaged, 300)
    monkeypatch.setattr(app, "_log_to_stderr", lambda: None)
    monkeypatch.setattr("sys.argv", ["eegflow", "ingest", str(lab), str(work)])
    with pytest.raises(SystemExit) as exit:
        app.main()
    assert exit.value.code == 3 and "2 added, 1 skipped" in capsys.readouterr().out
    other = write(lab.with_name("clinic") / "a.trc", "text")
    assert list(eegflow.ingest(lab, work).skipped) == [str(damaged)]
    assert "does not read Micromed" in eegflow.ingest(other.parent, work).skipped[str(other)]


@pytest.mark.parametrize("fault", ["grows", "is cut", "vanishes"])
def test_a_file_that_changes_while_it_is_stored_leaves_nothing(lab, work, monkeypatch, fault):
    def write_signal(*arguments, usual=worker.write_signal):
        {"grows": lambda: os.truncate(path, 10**5), "is cut": lambda: os.truncate(path, 2000), "vanishes": path.unlink}[
            fault
        ]()
        return usual(*arguments)

    path, workspace = writers.edf(lab / "a", noise()), Workspace.open_or_create(work)
    monkeypatch.setattr(worker, "write_signal", write_signal)
    error = worker.take_file(worker.Order(str(path), path.name, True), UPath(lab), workspace.url)
    assert "while it was being read" in error.cause and not workspace.signals.names()


def test_a_recording_with_a_bad_annotation_file_waits_for_it(lab, work):
    path = writers.edf(lab / "aaaaaaaa_s001_t000", noise())
    write(path.with_suffix(".csv_bi"), csv_bi("TERM,one,two,seiz"))
    for _ in range(2):
        assert ".csv_bi" in eegflow.ingest(lab, work).skipped[str(path)] and not Workspace.open(work).signals.names()
    write(path.with_suffix(".csv_bi"), csv_bi("TERM,1,2,seiz"))
    assert eegflow.ingest(lab, work).totals["n_seizures"] == 1


def test_half_of_a_recording_is_named_only_until_the_rest_arrives(lab, work):
    writers.edf(lab / "a", noise(seed=5))
    header = writers.persyst(lab / "b", noise())
    header.rename(aside := lab.parent / header.name)
    assert list(eegflow.ingest(lab, work).skipped) == [str(lab / "b.dat")]
    aside.rename(header)
    assert eegflow.ingest(lab, work).added == ["lab/b"] and not read_catalog(Workspace.open(work)).skipped


class TestMarksInASecondFile:
    @staticmethod
    def marks(path, *marks, start=None):
        when = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()} if start else {}
        edfio.Edf([], annotations=[edfio.EdfAnnotation(*mark) for mark in marks], **when).write(path)

    def test_they_label_the_recording_whose_name_they_begin_with(self, lab, work, monkeypatch):
        for seed, name in enumerate(["night1", "night10"]):
            writers.edf(lab / name, noise(seed=seed))
        self.marks(lab / "night10_events.edf", (1, None, "sz on@@EEG Fp1"), (4, None, "sz off@@EEG Fp1"))
        result = eegflow.ingest(lab, work)
        assert (result.added, result.relabelled, result.skipped) == (["lab/night1", "lab/night10"], [], {})
        assert eegflow.seizures(work).values.tolist() == [["lab/night10", 1, 3, "sz"]]
        monkeypatch.setattr(reconcile, "map_files", None)
        assert eegflow.ingest(lab, work).unchanged == 2
        self.marks(lab / "night10_events.edf", (1, 2, "seizure"), start=START.replace(second=7))
        assert eegflow.ingest(lab, work).relabelled == ["lab/night10"]
        assert eegflow.seizures(work).values.tolist() == [["lab/night10", 3, 2, "sz"]]

    @pytest.mark.parametrize(("name", "at_first"), [("rec_2", 0), ("rec_night", 1)])
    def test_they_wait_for_their_own_recording(self, lab, work, name, at_first):
        writers.edf(lab / "rec", noise())
        self.marks(lab / f"{name}_annotations.edf", *SEIZURE)
        assert eegflow.ingest(lab, work).totals["n_seizures"] == at_first
        writers.edf(lab / name, noise(seed=5))
        assert not eegflow.ingest(lab, work).skipped
        assert eegflow.seizures(work).values.tolist() == [[f"lab/{name}", 2, 3, "sz"]]

    def test_their_background_does_not_outweigh_an_onset_in_the_recording(self, lab, work):
        writers.edf(lab / "rec", noise(), [(2, None, "seizure onset")])
        self.marks(lab / "rec_ann.edf", (0, 60, "bckg"))
        assert eegflow.ingest(lab, work).totals["n_unlabelled"] == 1

    def test_or_the_one_that_starts_with_them(self, lab, work):
        for hour in 8, 9:
            writers.edf(lab / f"psg{hour}", noise(seed=hour), start=START.replace(hour=hour))
        eegflow.ingest(lab, work)
        self.marks(lab / "scoring.edf", *SEIZURE, start=START.replace(hour=9))
        self.marks(lab / "stray.edf", *SEIZURE)
        result = eegflow.ingest(lab, work)
        assert (result.relabelled, result.unchanged, list(result.skipped)) == (
            ["lab/psg9"],
            1,
            [str(lab / "stray.edf")],
        )
        assert eegflow.seizures(work).values.tolist() == [["lab/psg9", 2, 3, "sz"]]

    def test_score_takes_the_same_seizures_as_ingest(self, lab, work):
        own = {"both": SEIZURE, "apart": [], "far": SEIZURE}
        for seed, (name, marks) in enumerate(own.items()):
            writers.edf(lab / name, noise(200, seed=seed), marks)
        self.marks(lab / "both_marks.edf", (150, 20, "seizure"))
        self.marks(lab / "apart_marks.edf", (100, 20, "seizure"), start=START.replace(second=START.second + 10))
        self.marks(lab / "far_marks.edf", *SEIZURE, start=START.replace(year=START.year + 1))
        self.marks(lab / "stray.edf", *SEIZURE)
        eegflow.ingest(lab, work)
        stored = eegflow.seizures(work)
        assert stored[["recording", "onset"]].values.tolist() == [
            ["lab/apart", 110],
            ["lab/both", 2],
            ["lab/both", 150],
        ]
        scores = eegflow.score(lab, stored.assign(recording=stored.recording.str.removeprefix("lab/") + ".edf"))
        assert (scores["n_recordings"], scores["sample"]["sensitivity"], scores["sample"]["precision"]) == (2, 1, 1)
        assert "start far from its own" in scores.skipped.pop(str(lab / "far.edf"))
        assert "begin its name" in scores.skipped.pop(str(lab / "stray.edf")) and not scores.skipped
