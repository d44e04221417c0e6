import csv
import shutil

import pytest

import eegflow
from eegflow.core.errors import BadFileError
from eegflow.corpora import chbmit, scan
from tests.corpora.builders import MARKS, SUMMARY, blank, header_of, labels_of, only_labels, spans, write


@pytest.fixture
def published(data, tmp_path):
    """The real annotation files beside blank recordings, and the right seizures of each recording."""
    root = shutil.copytree(data / "chbmit-annotations", tmp_path / "chbmit", copy_function=shutil.copyfile)
    for folder in [root, *root.iterdir()]:
        folder.chmod(0o755)
    expected = {name: [] for name in (root / "RECORDS").read_text().split()}
    for name in expected:
        blank(root / name, 14427)
    with (root / "expected.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            expected[row["file"]].append((int(row["onset_s"]), int(row["end_s"])))
    return root, expected


def test_the_published_annotations_give_all_198_seizures(published):
    root, expected = published
    labels = labels_of(root)
    assert {name: spans(found) for name, found in labels.items()} == expected
    assert (len(labels), sum(map(len, expected.values()))) == (686, 198)
    assert len({found.subject for found in labels.values()}) == 23
    assert labels["chb21/chb21_19.edf"].subject == "chb01"
    assert labels["chb17/chb17b_63.edf"].subject == "chb17"
    notes = {name: found.notes for name, found in labels.items() if found.notes}
    (disagreement,) = notes.pop("chb24/chb24_21.edf")
    assert "2804-2872 s" in disagreement
    assert "2404-2872 s" in disagreement
    assert len(notes) == 10
    assert all(name.startswith("chb24") and "taken as seizure-free" in note for name, (note,) in notes.items())
    counts = {
        case: sum(len(found) for name, found in expected.items() if name[:5] == case)
        for case in chbmit.PUBLISHED_SEIZURES
    }
    assert counts == chbmit.PUBLISHED_SEIZURES


def test_they_reach_the_catalog(published, tmp_path):
    root, expected = published
    for name in expected:
        if not expected[name]:
            (root / name).unlink()
    assert not eegflow.ingest(root, tmp_path / "work", workers=0).skipped
    found = [
        (row.recording, row.onset, row.onset + row.duration) for row in eegflow.seizures(tmp_path / "work").itertuples()
    ]
    assert sorted(found) == sorted((f"chbmit/{name[:-4]}", *times) for name in expected for times in expected[name])


def test_without_summaries_the_binary_files_give_the_seizures_and_the_rest_is_unlabelled(published):
    root, expected = published
    for summary in root.glob("*/*-summary.txt"):
        summary.unlink()
    expected["chb24/chb24_21.edf"] = [(2404, 2872)]
    assert {name: spans(found) for name, found in labels_of(root).items()} == {
        k: v or None for k, v in expected.items()
    }


def test_seizures_pair_by_order_and_an_unlisted_file_is_unlabelled(tmp_path):
    write(tmp_path / "chb01/CHB01-Summary.TXT", SUMMARY)
    for name in ("chb01_01.EDF", "chb01_02.edf", "extra.edf"):
        blank(tmp_path / "chb01" / name)
    labels = labels_of(tmp_path / "chb01")
    assert [spans(found) for found in labels.values()] == [[(10, 20), (30, 41)], None, None]
    assert {(found.subject, found.subject_is_global) for found in labels.values()} == {("chb01", True)}


def test_long_seizures_in_a_binary_file(tmp_path):
    write(tmp_path / "chb08_21.edf.seizures", MARKS)
    assert spans(only_labels(blank(tmp_path / "chb08_21.edf", 3600))) == [(100, 130), (1000, 1300)]
    write(tmp_path / "chb08_21.edf.seizures", MARKS[:-10])
    with pytest.raises(BadFileError, match="cut short"):
        only_labels(tmp_path)


def test_the_header_orders_files_even_against_their_numbers(tmp_path):
    late = blank(tmp_path / "chb03/chb03_24.edf", time="16.39.05")
    early = blank(tmp_path / "chb03/chb03_25.edf", time="15.38.57")
    assert (header_of(late).start - header_of(early).start).total_seconds() == 3608
    assert all(labels.start_trusted for labels in labels_of(tmp_path).values())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("File: 2", "File: 3", "line 6: the number of seizures is '3'"),
        ("Seizure 1 End Time: 41 seconds\n", "", "3 starts and ends"),
        ("30 seconds", "soon", "line 12: 'soon' is not a number"),
        ("41 seconds", "14 seconds", "line 13: the seizure ends before"),
        ("Seizure 1 End Time:  20 seconds\n", "", "do not alternate"),
    ],
)
def test_a_fault_in_the_summary_costs_only_its_file_and_is_parsed_once(tmp_path, old, new, cause):
    write(
        tmp_path / "chb01-summary.txt",
        SUMMARY.replace(old, new) + "File Name: chb01_02.edf\nNumber of Seizures in File: 0",
    )
    header = header_of(blank(tmp_path / "chb01_01.edf"))
    blank(tmp_path / "chb01_02.edf")
    (corpus,) = scan(tmp_path)
    with pytest.raises(BadFileError, match=cause):
        corpus.label(corpus.files[0], header)
    for path in tmp_path.iterdir():
        path.unlink()
    assert corpus.label(corpus.files[1], header).seizures == ()
