import csv

import pytest

import eegflow
from eegflow.core.errors import BadFileError
from eegflow.corpora import scan
from tests.corpora.builders import SIENA_LIST, blank, labels_of, only_labels, spans, write


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_the_published_lists_give_every_expected_seizure(data, tmp_path):
    source = data / "siena-annotations"
    write(tmp_path / "subject_info.csv", (source / "subject_info.csv").read_bytes())
    listed = {path.stem[-4:]: path for path in source.glob("*/Seizures-list-*.txt")}
    for patient, path in listed.items():
        write(tmp_path / patient / path.name, path.read_bytes())
    expected = {}
    for row in rows(source / "edf-headers.tsv"):
        blank(tmp_path / row["file"], row["duration_s"], time=row["edf_start_time"])
        expected[row["file"]] = [] if row["file"][:4] in listed else None
    for row in rows(source / "expected.tsv"):
        if row["file"][:4] in listed:
            expected[row["file"]].append((int(row["onset_s"]), int(row["end_s"])))

    labels = labels_of(tmp_path)
    assert {name: spans(found) for name, found in labels.items()} == expected
    assert sum(len(found or ()) for found in expected.values()) == 34
    notes = {name: found.notes[0] for name, found in labels.items() if found.notes}
    assert set(notes) == {"PN00/PN00-3.edf", "PN05/PN05-3.edf", "PN14/PN14-3.edf"}
    assert "(16.17.45) and the EDF header's (19.17.45) disagree" in notes["PN14/PN14-3.edf"]
    assert [labels[name].seizures[0].type for name in ("PN00/PN00-1.edf", "PN14/PN14-1.edf")] == [
        "sz_foc_ia",
        "sz_foc_a",
    ]
    assert {found.subject for found in labels.values()} == {name[:4] for name in expected}
    eegflow.ingest(tmp_path, tmp_path / "work", workers=0, name="siena")
    found = [
        (row.recording, row.onset, row.onset + row.duration) for row in eegflow.seizures(tmp_path / "work").itertuples()
    ]
    assert sorted(found) == sorted(
        (f"siena/{name[:-4]}", *times) for name in expected for times in expected[name] or ()
    )
    (corpus,) = scan(tmp_path / "PN10/PN10-4.5.6.edf")
    assert (corpus.kind, str(corpus.root), corpus.files[0].stem) == ("siena", str(tmp_path), "PN10-4.5.6")


@pytest.mark.parametrize(
    ("name", "start", "lines", "expected", "note"),
    [
        (
            "PN99-1",
            "23.40.00",
            "File name: PN99-1.edf|Seizure start time: 00.05.10|Seizure end time: 00.06.20",
            [(1510, 1580)],
            "",
        ),
        (
            "PN01-1",
            "19.00.44",
            "File name: PN01.edf|Registration start time: 19.00.44|Seizure n 1|Start time: 21:51:02|End time: 21.51.56"
            "|Seizure n 2 (in sleep):|Start time: 07.53.17|End time: 07.54.31",
            [(10218, 10272), (46353, 46427)],
            "",
        ),
        (
            "PN06-1",
            "04.21.22",
            "File name: PNO6-1.edf|Seizure start time: 05.54.25|Seizure end time: 05.55.29",
            [(5583, 5647)],
            "",
        ),
        (
            "PN10-7.8.9",
            "16.49.25",
            "File name:PN10-7.8.9.edf|Registration start time:1 6.49.25|Seizure start time: 17.35.13 (CLINICAL ONSET)"
            "|Seizure end time: 17.36.01",
            [(2748, 2796)],
            "",
        ),
        (
            "PN10-2",
            "09.30.15",
            "File name: PN10-2.edf|Seizure start time: 11.40.13|Seizure end time: 11.41.04 opure 11.40.43",
            [(7798, 7849)],
            "two end times",
        ),
        (
            "PN10-3",
            "13.33.18",
            "File name: PN10-3.edf|Seizure start time: 15.43.53 (CLINICAL ONSET); 15.43.59 (ELECTRIC ONSET)"
            "|Seizure end time: 15.45.02",
            [(7835, 7904)],
            "two start times",
        ),
        (
            "PN99-1",
            "",
            "File name: PN99-1.edf|Registration start time: 10.00.00|Start time: 10.00.05|End time: 10.00.15",
            [(5, 15)],
            "since the header has none",
        ),
    ],
)
def test_the_quirks_of_the_lists(tmp_path, name, start, lines, expected, note):
    write(tmp_path / name[:4] / f"Seizures-list-{name[:4]}.txt", lines.replace("|", " \r\n"))
    labels = only_labels(blank(tmp_path / name[:4] / f"{name}.edf", 50000, time=start))
    assert spans(labels) == expected
    assert note in labels.notes[0] if note else not labels.notes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("11.43.04", "10.43.04", "line 7: the seizure does not fit into the 60 s"),
        ("11:43.14", "11.43.01", "does not fit"),
        ("11:43.14", "12.43.14", "does not fit"),
        ("11:43.14", "11.43", "line 8: '11.43' is not a time of day"),
        ("Seizure end time:11:43.14\n", "", "lack a start or an end"),
    ],
)
def test_a_seizure_that_cannot_be_placed_is_a_fault(tmp_path, old, new, cause):
    write(tmp_path / "PN99/Seizures-list-PN99.txt", SIENA_LIST.replace(old, new))
    with pytest.raises(BadFileError, match=cause):
        only_labels(blank(tmp_path / "PN99/PN99-1.edf"))
