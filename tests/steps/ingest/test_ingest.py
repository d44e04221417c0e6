import os
import shutil

import edfio
import numpy as np
import pytest

import eegflow
from eegflow.core.errors import UsageError
from eegflow.corpora import open_recording
from eegflow.corpora.formats import readers
from eegflow.steps.ingest import reconcile
from eegflow.steps.ingest import worker as convert
from eegflow.store.catalog import read_catalog
from eegflow.store.signals import StoredSignal, write_signal
from eegflow.store.workspace import Workspace
from tests.small_corpus import BANK, all_files, write_edf, write_small_corpus, write_summary

pytestmark = pytest.mark.usefixtures("cluster")


@pytest.fixture
def corpus(tmp_path):
    return write_small_corpus(tmp_path / "chbmit")


@pytest.fixture
def work(tmp_path):
    return tmp_path / "work"


def ids(workspace):
    return eegflow.recordings(workspace).recording.tolist()


def test_signals_and_seizures_come_back_as_they_went_in(corpus, location):
    eegflow.ingest(corpus, location)
    assert ids(location) == [f"chbmit/chb0{case}/chb0{case}_0{file}" for case in (1, 2) for file in (1, 2)]
    assert eegflow.seizures(location).values.tolist() == [[f"chbmit/chb0{c}/chb0{c}_01", 5, 6, "sz"] for c in (1, 2)]
    stored = eegflow.open_signal(location, "chbmit/chb02/chb02_01")
    expected = [signal.data for signal in edfio.read_edf(corpus / "chb02/chb02_01.edf").signals]
    assert stored.chunks is not None and stored.time[256] == 1
    np.testing.assert_allclose(stored, expected, atol=1e-9)
    assert not any(b"Simulated_Name" in content for content in all_files(location).values())
    assert "Simulated_Name" not in repr(read_catalog(Workspace.open(location)))


@pytest.mark.parametrize("samples_per_chunk", [700, 2**21])
def test_any_slice_of_any_chunking_is_the_sources(corpus, work, samples_per_chunk):
    workspace = Workspace.open_or_create(work)
    with open_recording(corpus / "chb01/chb01_01.edf") as file:
        stored = StoredSignal(
            workspace, write_signal(workspace, file.header, file.read, samples_per_chunk), file.header
        )
        for start, stop in np.sort(np.random.default_rng(0).integers(0, 5121, (20, 2))).tolist():
            np.testing.assert_array_equal(stored.read([2, 0], start, stop), file.read([2, 0], start, stop))


def test_a_run_with_nothing_new_opens_no_signal_file(corpus, work, monkeypatch):
    shutil.copy(corpus / "chb01/chb01_01.edf", corpus / "chb01/chb01_09.edf")
    assert list(eegflow.ingest(corpus, work).duplicates.values()) == ["chbmit/chb01/chb01_01"]
    monkeypatch.setattr(readers, "_EdfRecording", None)
    monkeypatch.setattr(reconcile, "map_files", None)
    result = eegflow.ingest(corpus, work)
    assert (result.unchanged, result.added, result.skipped) == (4, [], {})


def test_a_corrected_annotation_relabels_without_recomputing(corpus, work):
    eegflow.ingest(corpus, work)
    assert eegflow.extract(work, bank=BANK).seizure[:7].values.tolist() == [0, 0, 0.5, 1, 1, 0.5, 0]
    before = all_files(work / "cubes") | all_files(work / "signals")
    write_summary(corpus / "chb01", {"chb01_01": [(0, 4)], "chb01_02": []})
    assert eegflow.ingest(corpus, work).relabelled == ["chbmit/chb01/chb01_01"]
    assert eegflow.extract(work, bank=BANK).seizure[:7].values.tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert all_files(work / "cubes") | all_files(work / "signals") == before


def test_a_replaced_file_hides_its_old_rows(corpus, work):
    eegflow.ingest(corpus, work)
    eegflow.extract(work, bank=BANK)
    write_edf(corpus / "chb01/chb01_02.edf", seed=99, seconds=8)
    assert eegflow.ingest(corpus, work).replaced == ["chbmit/chb01/chb01_02"]
    assert eegflow.open_cube(work).sizes["window"] == 30
    assert eegflow.extract(work, bank=BANK).sizes["window"] == 34


def test_a_bad_file_is_skipped_and_tried_again(corpus, work):
    path = corpus / "chb02/chb02_02.edf"
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    for _ in range(2):
        assert list(eegflow.ingest(corpus, work).skipped) == [str(path)] and len(ids(work)) == 3
    path.write_bytes(whole[: len(whole) // 2])  # still being copied
    assert not eegflow.ingest(corpus, work).skipped and eegflow.recordings(work).duration.min() == 9
    path.write_bytes(whole)
    eegflow.ingest(corpus, work)
    assert eegflow.recordings(work).duration.tolist() == [20] * 4 and not read_catalog(Workspace.open(work)).skipped


def test_a_file_that_changes_while_it_is_read_is_not_stored(corpus, work):
    path, workspace = corpus / "chb01/chb01_01.edf", Workspace.open_or_create(work)
    probe = convert.probe_file((path, path.name))
    write_edf(path, seed=5, start=probe.header.start)
    assert convert.store_file(probe, workspace.url).cause == convert.STILL_CHANGING and not workspace.signals.names()


def test_a_vanished_source_deletes_nothing(corpus, work):
    eegflow.ingest(corpus, work)
    shutil.rmtree(corpus / "chb02")
    eegflow.ingest(corpus, work)
    shutil.rmtree(corpus / "chb01")
    with pytest.raises(UsageError):
        eegflow.ingest(corpus, work)
    assert len(ids(work)) == 4 and len(eegflow.seizures(work)) == 2


@pytest.mark.parametrize("place", ["mnt/chbmit", "renamed"])
def test_a_moved_corpus_adds_no_rows(corpus, work, tmp_path, place):
    eegflow.ingest(corpus, work)
    before = ids(work)
    moved = shutil.copytree(corpus, tmp_path / place, copy_function=shutil.copy)
    shutil.rmtree(corpus)
    result = eegflow.ingest(moved, work)
    assert (result.unchanged, ids(work)) == (4, before)
    assert all(path.startswith(str(moved)) for path in eegflow.recordings(work).path)


def test_a_patients_folder_then_its_parent(corpus, work):
    eegflow.ingest(corpus / "chb01", work)
    assert eegflow.ingest(corpus, work).added == ["chbmit/chb02/chb02_01", "chbmit/chb02/chb02_02"]
    assert len(ids(work)) == 4


def test_a_labs_patient_folder_then_its_parent_is_one_person(tmp_path, work):
    write_edf(tmp_path / "lab/anna/a.edf", 1)
    eegflow.ingest(tmp_path / "lab/anna", work)
    write_edf(tmp_path / "lab/anna/b.edf", 2)
    write_edf(tmp_path / "lab/bert/a.edf", 3)
    assert eegflow.ingest(tmp_path / "lab", work).added == ["lab/anna/b", "lab/bert/a"]
    assert eegflow.ingest(tmp_path / "lab/bert", work).unchanged == 1
    assert eegflow.recordings(work).subject.tolist() == ["lab/anna", "lab/anna", "lab/bert"]


def test_a_known_name_with_other_content_asks_for_a_name(corpus, work, tmp_path):
    eegflow.ingest(corpus, work)
    other = write_small_corpus(tmp_path / "elsewhere/chbmit", seed=1)
    with pytest.raises(UsageError, match="other content.*--name"):  # noqa: RUF043
        eegflow.ingest(other, work)
    eegflow.ingest(other, work, name="second")
    assert eegflow.ingest(other, work).sources == ["second"]
    assert (len(ids(work)), eegflow.recordings(work).subject.nunique()) == (8, 2)


def test_renamed_and_swapped_files_keep_their_samples(corpus, work):
    eegflow.ingest(corpus, work)
    second = eegflow.open_signal(work, "chb01_02").values
    first, other, spare = (corpus / f"chb01/chb01_0{number}.edf" for number in (1, 2, 7))
    first.rename(spare), other.rename(first), spare.rename(other)
    for path in first, other:
        path.touch()
    eegflow.ingest(corpus, work)
    assert len(ids(work)) == 4
    np.testing.assert_array_equal(eegflow.open_signal(work, "chb01_01"), second)
    first.rename(spare)
    write_summary(corpus / "chb01", {"chb01_07": [], "chb01_02": []})
    assert not eegflow.ingest(corpus, work).added and ids(work)[:2] == [
        "chbmit/chb01/chb01_02",
        "chbmit/chb01/chb01_07",
    ]


def test_a_labelled_copy_beats_an_unlabelled_one(corpus, work, tmp_path):
    (tmp_path / "desk").mkdir()
    eegflow.ingest(shutil.copy(corpus / "chb01/chb01_01.edf", tmp_path / "desk/look.edf"), work)
    eegflow.ingest(corpus, work)
    assert len(ids(work)) == 4 and len(eegflow.seizures(work)) == 2


def test_blank_files_are_not_copies_of_one_another(tmp_path, work):
    (tmp_path / "lab").mkdir()
    for name in "ab":
        edfio.Edf([edfio.EdfSignal(np.zeros(64), 8, label="C3", physical_dimension="uV")]).write(
            tmp_path / f"lab/{name}.edf"
        )
    assert eegflow.ingest(tmp_path / "lab", work).added == ["lab/a", "lab/b"]


def test_a_later_run_remembers_the_table(tmp_path, work):
    write_edf(tmp_path / "lab/a.edf", 1)
    (table := tmp_path / "seizures.csv").write_text("file,onset,duration\na.edf,3,4\n")
    eegflow.ingest(tmp_path / "lab", work, annotations=table)
    table.write_text("file,onset,duration\na.edf,3,5\n")
    eegflow.ingest(tmp_path / "lab", work)
    assert eegflow.seizures(work).duration.tolist() == [5]


def test_a_wrong_path_makes_no_workspace_and_a_users_folders_are_not_taken(corpus, work):
    with pytest.raises(UsageError, match="nowhere"):
        eegflow.ingest(corpus / "nowhere", work)
    assert not work.exists()
    (work / "signals").mkdir(parents=True)
    with pytest.raises(UsageError, match="not a workspace, yet has a folder 'signals'"):
        eegflow.ingest(corpus, work)


def test_clips_and_onsets_are_the_same_people_with_different_recordings(data, work):
    for name in "chbmit-clips", "chbmit-onsets":
        eegflow.ingest(data / name, work)
    table = eegflow.recordings(work)
    assert table.groupby("source").size().tolist() == [96, 49] and len(eegflow.seizures(work)) == 48 + 49
    assert set(table[table.subject == "chb01"].source) == {"chbmit-clips", "chbmit-onsets"}


def test_one_tables_subjects_are_the_same_people_in_every_source(tmp_path, work):
    (table := tmp_path / "seizures.csv").write_text("file,onset,end,subject\na,1,2,S1\nb,1,2,S1\n")
    for seed, name in enumerate(["x/a", "y/b"]):
        write_edf(tmp_path / f"lab/{name}.edf", seed)
    for part, people in ("lab/x", "x"), ("lab/y", "x"), ("lab", "lab"), ("lab/x", "lab"):
        eegflow.ingest(tmp_path / part, work, annotations=table)
        assert set(eegflow.recordings(work).subject) == {f"{people}/S1"}
    assert ids(work) == ["lab/x/a", "lab/y/b"] and eegflow.ingest(tmp_path / "lab", work).unchanged == 2


def test_files_that_differ_only_in_their_extension_keep_their_ids(tmp_path, work):
    write_edf(tmp_path / "lab/a.EDF", 1)
    eegflow.ingest(tmp_path / "lab", work)
    write_edf(tmp_path / "lab/a.edf", 2)
    assert eegflow.ingest(tmp_path / "lab", work).added == ["lab/.edf/a"]
    assert eegflow.ingest(tmp_path / "lab/a.edf", work).unchanged == 1


def test_corpora_that_unpack_to_the_same_version_folder(tmp_path, work):
    write_small_corpus(tmp_path / "files/chbmit/1.0.0", files=1)
    write_edf(tmp_path / "files/siena/1.0.0/PN00/PN00-1.edf", 1)
    assert eegflow.ingest(tmp_path / "files", work).sources == ["1.0.0", "siena-1.0.0"]


def test_paths_that_climb_hold_from_any_folder(tmp_path, work, monkeypatch):
    write_edf(tmp_path / "lab/anna/a.edf", 1)
    (tmp_path / "seizures.csv").write_text("file,onset,duration\na.edf,3,4\n")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    eegflow.ingest("../lab", work, annotations="../seizures.csv")
    for seed, name in enumerate(["bert/b", "carl/c"], 2):
        write_edf(tmp_path / f"lab/{name}.edf", seed)
    assert eegflow.ingest("../lab/bert", work).added == ["lab/bert/b"]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here").rmdir()
    assert eegflow.ingest("lab", work).added == ["lab/carl/c"] and len(eegflow.seizures(work)) == 1
    (tmp_path / "seizures.csv").unlink()
    with pytest.raises(UsageError, match="table of the source 'lab' is gone"):
        eegflow.ingest("lab", work)


def test_an_unknown_kind_of_url_is_wrong_usage(corpus, work):
    eegflow.ingest(corpus, work)
    for source, table in ("nokind://x", None), (corpus, "nokind://x"):
        with pytest.raises(UsageError, match="nokind://x"):
            eegflow.ingest(source, work, annotations=table)


@pytest.mark.parametrize(("moved", "expected"), [(False, ["one/a", "one/b", "two/b"]), (True, ["one/a", "one/b"])])
def test_a_folder_that_shares_a_file_replaces_no_other(tmp_path, work, moved, expected):
    for name, seed in {"one/a": 1, "one/b": 2, "two/a": 1, "two/b": 3}.items():
        write_edf(tmp_path / f"{name}.edf", seed)
    eegflow.ingest(tmp_path / "one", work)
    if moved:
        shutil.rmtree(tmp_path / "one")
    eegflow.ingest(tmp_path / "two", work)
    assert ids(work) == expected


def test_a_folder_that_cannot_be_listed_counts_as_skipped(corpus, work, monkeypatch):
    def scandir(place, usual=os.scandir):
        if place == str(corpus / "chb02"):
            raise PermissionError(13, "Permission denied")
        return usual(place)

    monkeypatch.setattr(os, "scandir", scandir)
    result = eegflow.ingest(corpus, work)
    assert (len(result.added), result.skipped) == (2, {str(corpus / "chb02"): "Permission denied"})
