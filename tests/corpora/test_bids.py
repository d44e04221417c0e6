from datetime import datetime

import pytest

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Seizure
from eegflow.corpora import scan
from eegflow.corpora.annotations.events_tsv import Events, read_events
from tests.corpora.builders import EVENTS, blank, labels_of, only_labels, spans, write

HEADER = EVENTS.splitlines(keepends=True)[0]
NEMAR = "\ufeffonset\tduration\ttrial_type\tvalue\tsample\n"


def run(root, subject, number=0, events=None, session="ses-01"):
    stem = "_".join(filter(None, [f"sub-{subject}", session, f"task-szMonitoring_run-{number:02}"]))
    folder = root / f"sub-{subject}" / session / "eeg"
    if events is not None:
        write(folder / f"{stem}_events.tsv", events)
    return blank(folder / f"{stem}_eeg.edf")


def test_szcore(tmp_path):
    first = run(tmp_path, "01", 0, EVENTS)
    run(tmp_path, "01", 1, HEADER + "0.01\t1.04\tbckg\tn/a\tn/a\tn/a\t60.00\n", "ses-02")
    run(tmp_path, "02", 0, EVENTS.replace("sz_foc_ia", "sz-gen-m-tonicClonic"))
    run(tmp_path, "03")
    write(tmp_path / "participants.tsv", "participant_id\tTUH_id\tsplit\nsub-02\taaaaazzz\tdev\nsub-03\t258\tn/a\n")
    found = [(x.subject, x.subject_is_global, x.split, x.seizures) for x in labels_of(tmp_path).values()]
    assert found == [
        ("sub-01", False, "", (Seizure(10.25, 10.25, "sz_foc_ia"),)),
        ("sub-01", False, "", ()),
        ("aaaaazzz", True, "dev", (Seizure(10.25, 10.25, "sz_gen_m_tonicClonic"),)),
        ("00000258", True, "", None),
    ]
    assert {(c.kind, str(c.root)) for source in (first, *first.parents[:4]) for c in scan(source)} == {
        ("bids", str(tmp_path))
    }


def test_in_nemar_a_recording_without_events_is_quiet_only_once_all_published_seizures_are_found(tmp_path):
    quiet = run(tmp_path, "chb21", 0, session="")
    run(tmp_path, "chb21", 1, NEMAR + "1.0\t2.0\tseizure\t1\t256\n10.0\t2.0\tseizure\t1\t2560\n", "")
    assert [spans(labels) for labels in labels_of(tmp_path).values()] == [None, [(1, 3), (10, 12)]]
    run(tmp_path, "chb21", 2, NEMAR + "5.0\t2.0\tseizure\t1\t256\n20.0\t2.0\tseizure\t1\t2560\n", "")
    labels = only_labels(quiet)
    assert (labels.seizures, labels.subject, labels.subject_is_global) == ((), "chb01", True)
    assert "taken as seizure-free" in labels.notes[0]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (NEMAR + "5\tn/a\tsz onset\t1\t1\n9\t0\tsz offset\t2\t2\n3\t0\teyes open\t3\t3\n", [(5, 9)]),
        (NEMAR + "5\t1\tstimulus\t1\t1\n", None),
        ("onset\tduration\n5\t1\n", None),
    ],
)
def test_the_events_of_other_data_sets(tmp_path, events, expected):
    assert spans(only_labels(run(tmp_path, "01", 0, events))) == expected


def test_other_versions_of_the_recordings_are_left_out_unless_named(tmp_path):
    run(tmp_path, "01")
    run(tmp_path / "derivatives/szcore", "01")
    blank(tmp_path / "sourcedata/chb01/chb01_01.edf")
    (corpus,) = scan(tmp_path)
    assert len(corpus.files) == 1
    assert "2 files in derivatives and sourcedata were left out" in corpus.notes[0]
    assert scan(tmp_path / "derivatives")[0].root.name == "szcore"


def test_the_ecg_beside_the_eeg_is_no_recording(tmp_path):
    run(tmp_path, "01")
    blank(tmp_path / "sub-01/ses-01/ecg/sub-01_ses-01_task-szMonitoring_run-00_ecg.edf")
    (corpus,) = scan(tmp_path)
    assert (len(corpus.files), corpus.notes) == (1, ["1 files of ECG, EMG, EOG or movement were left out"])


def test_events_are_returned_as_written(tmp_path):
    path = write(tmp_path / "a.tsv", EVENTS + "2.00\t30.00\tsz\t0.5\tall\tn/a\t60.00\n0\t2\tbckg\tn/a\tn/a\tn/a\t60\n")
    seizures = Seizure(10.25, 10.25, "sz_foc_ia"), Seizure(2, 30)
    assert read_events(path) == Events(seizures, 60, datetime(2016, 1, 1, 13, 43, 4))
    assert read_events(write(path, HEADER)) == Events((), None, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (EVENTS.replace("10.25\tsz", "-1\tsz"), "line 2: the duration, '-1', is negative"),
        (EVENTS.replace("10.25\tsz", "n/a\tsz"), "line 2: duration is missing"),
        (EVENTS.replace("sz_foc_ia", "n/a"), "line 2: eventType is missing"),
        (EVENTS + "1\t1\tsx\n", "'sx' is neither bckg nor a type of seizure"),
        (EVENTS + "1\t1\tsz\tn/a\tn/a\tn/a\t61\n", "recordingDuration is given as 60 and 61"),
        ("onset\tduration\n1\t2\n", "no eventType"),
        ("start\tduration\n1\t2\n", "no column for onset"),
    ],
)
def test_bad_events(tmp_path, content, cause):
    with pytest.raises(BadFileError, match=cause):
        read_events(write(tmp_path / "a.tsv", content))
