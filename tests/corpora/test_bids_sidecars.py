"""BIDS by its specification: roots, derivatives, inheritance, and what each sidecar says."""

import json
from datetime import datetime

import pytest

from eegflow.core.errors import BadFileError
from eegflow.corpora import Correction, scan
from tests.corpora.builders import blank, edf_bytes, header_of, labels_of, only_labels, spans, tals, write

RUN = "sub-01/eeg/sub-01_task-a_run-1"


def tsv(*rows):
    return "".join(row.replace("|", "\t") + "\n" for row in rows)


def described(root, **fields):
    write(root / "dataset_description.json", json.dumps({"Name": "x", "BIDSVersion": "1.9.0"} | fields))
    return root


def only(source, **options):
    (corpus,) = scan(source, **options)
    (file,) = corpus.files
    return corpus, file, header_of(file.path)


def with_events(root, columns, *rows, stem=RUN):
    write(root / f"{stem}_events.tsv", tsv(f"onset|duration|{columns}", *rows))
    return only_labels(blank(root / f"{stem}_eeg.edf", 120))


@pytest.mark.parametrize(
    "table",
    [
        ["event_type", "40|0|sz_onset", "80|0|sz_offset"],
        ["eventType", "80|n/a|sz-end", "40|n/a|sz-start"],
        ["trial_type|event_type", "40|40|seizure|annotation"],
        ["trial_type|event_type", "40|40|seizure|n/a", "3|0|n/a|n/a"],
        ["trial_type|value", "40|0|marker|Seizure onset", "80|0|marker|Seizure end", "9|1|marker|lights off"],
        ["trial_type|phase", "40|0|seizure|onset", "80|0|seizure|offset"],
        ["trial_type|medication|stim_file", "40|40|seizure|off|n/a", "90|9|stimulus|n/a|seizure.png"],
        ["description", "40|0|sz on@@EEG Fp1", "80|0|sz off@@EEG Fp1"],
        ["seizure", "0|40|0", "40|40|1"],
        ["trial_type", "40|2|sz_onset", "80|2|sz_offset"],
        ["trial_type", "40|0|sz_onset", "60|0|seizure spreads over left temporal", "80|0|Seizure over, confused"],
        ["eventType|note", "40|40|sz|n/a", "90|5|impd|n/a", "99|9|artefact|during seizure"],
    ],
)
def test_marks_count_whichever_column_holds_them(tmp_path, table):
    assert spans(with_events(tmp_path, *table)) == [(40, 80)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (["eventType", "40|0|sz"], "no duration"),
        (["eventType", "40|n/a|sz", "0|120|bckg"], "no duration"),
        (["eventType"], "no rows"),
        (["trial_type"], "no rows"),
        (["event_type", "40|0|sz_onset"], "no matching"),
        (["eventType", "n/a|9|sz"], "onset is missing"),
        (["eventType", "400|9|sz"], "lies outside"),
        (["eventType", "0|9|bckg", "40|9|Krampf"], "'Krampf' is neither"),
        (["eventType", "0|120|bckg", "40|9|sz_possible"], "hint at a seizure"),
        (["eventType|trial_type", "40|9|bckg|seizure"], "hint at a seizure"),
        (["trial_type", "40|9|artefact"], "marks a seizure or background"),
        (["trial_type", "40|0|onset", "80|0|offset"], "hint at a seizure"),
        (["eventType", "0|120|bckg", "40|0|onset", "80|0|offset"], "hint at a seizure"),
        (["trial_type", "10|10|seizure", "60|0|onset", "99|0|offset"], "hint at a seizure"),
        (["trial_type", "0|5|background"], "only a part"),
        (["eventType|vigilance", "0|40|bckg|awake", "40|3|FIAS|awake", "43|77|bckg|awake"], "'FIAS' is neither"),
        (["trial_type|annotator", "10|20|photic|SZ"], "marks a seizure or background"),
        (["trial_type", "10|2|sz_onset"], "no matching"),
        (["trial_type", "10|0|sz_onset", "30|0|seizure spreads over left temporal"], "no matching"),
        (["trial_type|trial_type", "40|40|seizure|x"], "two columns have the title"),
    ],
)
def test_what_is_not_understood_leaves_a_recording_unlabelled(tmp_path, table, cause):
    labels = with_events(tmp_path, *table)
    assert labels.seizures is None and cause in " ".join(labels.notes)


@pytest.mark.parametrize(
    "table",
    [
        ["eventType", "5|9|impd"],
        ["trial_type", "0|59.5|background", "60|59|background", "5|9|photic"],
        ["trial_type", "5|0|no seizures"],
        ["eventType", "0|1|bckg", "5|9|artefact"],
        ["trial_type", "0|120|no seizure", "5|9|photic"],
        ["eventType|note", "0|120|bckg|after a seizure"],
    ],
)
def test_what_says_seizure_free(tmp_path, table):
    assert with_events(tmp_path, *table).seizures == ()


def test_a_files_own_marks_come_next_but_do_not_outweigh_an_unclear_seizure(tmp_path):
    path = write(tmp_path / f"{RUN}_eeg.edf", edf_bytes(tals=tals(range(4), (0, 4, "no seizures"))))
    for row, expected in ("1|0|stimulus", ()), ("1|0|seizure", None):
        write(tmp_path / f"{RUN}_events.tsv", tsv("onset|duration|trial_type", row))
        assert only_labels(path).seizures == expected


@pytest.mark.parametrize(
    ("row", "mark"),
    [("0|4|bckg", (1, 2, "seizure")), ("0|4|bckg", (1, None, "seizure onset")), ("3|1|sz?", (0, 1, "seizure"))],
)
def test_neither_the_table_nor_the_file_turns_the_others_seizure_into_background(tmp_path, row, mark):
    path = write(tmp_path / f"{RUN}_eeg.edf", edf_bytes(tals=tals(range(4), mark)))
    write(tmp_path / f"{RUN}_events.tsv", tsv("onset|duration|eventType", row))
    labels = only_labels(path)
    assert labels.seizures is None and "not used as labels" in labels.notes[0]


def test_an_empty_table_of_events_costs_only_the_labels(tmp_path):
    write(tmp_path / f"{RUN}_events.tsv", "")
    labels = only_labels(blank(tmp_path / f"{RUN}_eeg.edf"))
    assert labels.seizures is None and "empty" in labels.notes[0]


@pytest.mark.parametrize(
    ("writer", "written", "unit", "n_notes"),
    [("x", "µV", "uV", 1), ("MNE-BIDS", "µV", None, 1), ("x", "unknown", None, 0), ("x", "%", "%", 0)],
)
def test_which_unit_overrides_a_header_in_millivolts(tmp_path, writer, written, unit, n_notes):
    write(described(tmp_path, GeneratedBy=[{"Name": writer}]) / f"{RUN}_eeg.edf", edf_bytes(signals=[{"unit": "mV"}]))
    write(tmp_path / f"{RUN}_channels.tsv", tsv("name|units", f"C3|{written}"))
    corpus, file, header = only(tmp_path)
    assert (corpus.corrections(file, header, notes := [])[0].unit, len(notes)) == (unit, n_notes)


@pytest.mark.parametrize(("type", "last"), [("EEG", "EEG"), ("n/a", "SEEG")])
def test_the_contacts_of_an_intracranial_file_are_contacts(tmp_path, type, last):
    labels = [f"{shaft}{number}" for shaft in ("C", "F", "P", "HR") for number in range(1, 7)] + ["Cz"]
    write(tmp_path / "sub-1_ieeg.edf", edf_bytes(signals=[{"label": label} for label in [*labels, "SpO2"]]))
    write(tmp_path / "sub-1_channels.tsv", tsv("name|type", *(f"{label}|{type}" for label in labels), "SpO2|MISC"))
    corpus, file, header = only(tmp_path)
    assert [fix.type for fix in corpus.corrections(file, header, [])] == ["SEEG"] * 24 + [last, "MISC"]


def test_what_is_named_as_a_recording_is_one_and_meg_is_none(tmp_path):
    blank(described(tmp_path) / f"{RUN}_eeg.edf")
    lost = [f"sub-{number}/eeg/sub-{number}_eeg.{suffix}" for number, suffix in enumerate(["mat", "dat", "json"], 2)]
    sidecars = [f"{RUN}_eeg.json", "sub-01/eeg/sub-01_task-a_eeg.json", "sub-01/sub-01_task-b_eeg.json"]
    for name in *lost, *sidecars, "sub-01/ses-1/meg/sub-01_ses-1_meg.fif":
        write(tmp_path / name, "{}")
    (corpus,) = scan(tmp_path)
    assert [file.relative for file in corpus.files] == [f"{RUN}_eeg.edf", *lost] and "MEG" in corpus.notes[0]


def test_codes_mean_what_the_json_or_the_task_says(tmp_path):
    levels = {"1": "seizure onset", "2": {"Description": "seizure offset"}}
    write(tmp_path / "task-a_events.json", json.dumps({"value": {"Levels": levels}}))
    assert spans(with_events(tmp_path, "value", "40|0|1", "80|0|2")) == [(40, 80)]
    ictal = with_events(tmp_path, "trial_type", "4|0|onset", "8|0|offset", stem="sub-02/eeg/sub-02_task-ictal")
    assert spans(ictal) == [(4, 8)]


def test_seizures_of_a_cluster_stay_apart_and_two_marks_of_one_are_joined(tmp_path):
    assert spans(with_events(tmp_path, "eventType", "0|80|sz", "70|20|sz", "72|28|sz")) == [(0, 70), (70, 100)]


def test_the_nearest_sidecar_whose_entities_fit_is_inherited(tmp_path):
    for name in RUN, "sub-01/eeg/sub-01_task-b_run-1", "sub-02/eeg/sub-02_task-a", "sub-03/eeg/sub-03_task-c":
        blank(tmp_path / f"{name}_eeg.edf")
    for name, kind in ("task-a_", "ECG"), ("sub-01/sub-01_", "EOG"), ("sub-01/eeg/sub-01_task-b_run-01_", "EMG"):
        write(tmp_path / f"{name}channels.tsv", tsv("name|type", f"C3|{kind}"))
    write(tmp_path / "task-c_events.tsv", tsv("onset|duration|trial_type", "1|2|seizure"))
    (corpus,) = scan(tmp_path)
    types = [corpus.corrections(file, header_of(file.path), [])[0].type for file in corpus.files]
    assert types == ["EOG", "EMG", "ECG", None]
    *others, last = labels_of(tmp_path).values()
    assert [*map(spans, others), spans(last)] == [None, None, None, [(1, 3)]] and "inherits" in last.notes[0]
    write(tmp_path / "run-1_events.tsv", "x"), write(tmp_path / "task-a_events.tsv", "x")
    with pytest.raises(BadFileError, match="BIDS allows one"):
        labels_of(tmp_path)


def test_json_sidecars_are_merged_and_checked_against_the_file(tmp_path):
    path = blank(tmp_path / f"{RUN}_eeg.edf", 8)
    write(tmp_path / "task-a_eeg.json", '{"SamplingFrequency": 512, "RecordingDuration": 600}')
    write(tmp_path / f"{RUN}_eeg.json", '{"SamplingFrequency": 1}')
    (note,) = only_labels(path).notes
    assert "may be cut short" in note
    write(tmp_path / f"{RUN}_eeg.json", '{"RecordingDuration": "8"}')
    assert "512 Hz" in only_labels(path).notes[0]
    write(tmp_path / f"{RUN}_eeg.json", "{,}")
    assert "_eeg.json was passed over: line 1" in only_labels(path).notes[0]


def test_channels_are_matched_as_converters_respell_them(tmp_path):
    labels = ["EEG Fp1-Ref", "T8-P8", "T8-P8", "A very long name", "EKG", "LA1"]
    write(tmp_path / "sub-1_ieeg.edf", edf_bytes(signals=[{"label": label} for label in labels]))
    rows = "FP1|eeg|µV|BAD", "T8-P8-0|n/a|V|good", "T8-P8-1|ECOG|mV|n/a", "A very long name too|MISC|n/a|bad", "X|EEG||"
    write(tmp_path / "sub-1_channels.tsv", tsv("name|type|units|status", *rows))
    corpus, file, header = only(tmp_path)
    assert corpus.corrections(file, header, notes := []) == (
        Correction(None, "uV", "EEG", True),
        Correction(None, None, "SEEG", False),
        Correction(None, "mV", "ECOG", None),
        Correction(None, None, "MISC", True),
        Correction(),
        Correction(type="SEEG"),
    )
    assert notes[0] == "channels.tsv lists channels that the recording lacks: 'X'" and len(notes) == 3
    assert "the header's is used" in notes[1] and "mV is used" in notes[2]


@pytest.mark.parametrize(
    ("written", "start"),
    [
        ("1900-01-01T10:00:00.5", datetime(1900, 1, 1, 10, 0, 0, 500_000)),
        ("2020-06-01T10:00:00Z", datetime(2020, 6, 1, 10)),
        ("2020-06-01T10:00:00+02:00", datetime(2020, 6, 1, 8)),
        *((text, None) for text in ("n/a", "2020-06-01", "01/06/2020 10:00", "0001-01-01T00:00+05:00")),
    ],
)
def test_scans_give_the_start(tmp_path, written, start):
    write(tmp_path / "sub-01/sub-01_scans.tsv", tsv("filename|acq_time", f"{RUN[7:]}_eeg.edf|{written}"))
    corpus, file, header = only(blank(tmp_path / f"{RUN}_eeg.edf", date="01.01.85"))
    labels = corpus.label(file, header)
    assert (corpus.start(file, header), labels.start_trusted) == (start or header.start, bool(start))
    assert bool(labels.notes) == (not start and written != "n/a")


def test_facts_come_from_participants_sessions_and_the_name(tmp_path):
    path = blank(tmp_path / "sub-01/ses-pre/eeg/sub-01_ses-pre_task-rest_eeg.edf")
    write(tmp_path / "participants.tsv", "participant_id\nsub-01\n")
    corpus, file, _ = only(path)
    assert (corpus.facts(file), corpus.notes) == ({"task": "rest", "session": "pre"}, [])
    write(tmp_path / "participants.tsv", "participant_id;age;drug;hand;split\n1;7,5;none;n/a;dev\n2;9;x;L;dev\n")
    write(tmp_path / "sub-01/sub-01_sessions.tsv", tsv("session_id|acq_time|dose", "ses-pre|2020|0", "ses-post|2021|5"))
    corpus, file, _ = only(path)
    assert corpus.facts(file) == {"age": "7.5", "drug": "none", "dose": "0", "task": "rest", "session": "pre"}


def test_the_description_makes_a_root_of_any_names_and_formats(tmp_path):
    names = ["sub-01/eeg/sub-01_task-a_eeg.vhdr", "sub-02/ses-1/eeg/export.set", "sub-03/ieeg/sub-03_ieeg.mefd"]
    companions = ["sub-01/eeg/sub-01_task-a_eeg.eeg", "sub-02/ses-1/eeg/export.fdt", f"{names[2]}/a.timd/a.tdat"]
    for name in [*names[:2], *companions, "sub-01/meg/sub-01_task-a_meg.fif", "code/example.edf"]:
        write(described(tmp_path) / name, "x")
    (corpus,) = scan(tmp_path)
    assert (corpus.kind, [file.relative for file in corpus.files]) == ("bids", names)
    assert [corpus.subject(file)[0] for file in corpus.files] == ["sub-01", "sub-02", "sub-03"]
    assert len(corpus.left_out) == len(corpus.notes) == 2
    for name in names:
        assert str(scan(tmp_path / name)[0].root) == str(tmp_path)


@pytest.mark.parametrize(
    ("raw", "copy", "fields"),
    [
        (".", "derivatives/clean", {}),
        (".", "derivatives/a/derivatives/b", {}),
        ("rawdata", "derivatives/clean", {}),
        ("sourcedata/raw", "derivatives/clean", {}),
        ("raw", "clean", {"DatasetType": "derivative"}),
    ],
)
def test_derivatives_are_not_more_people_wherever_they_lie(tmp_path, raw, copy, fields):
    write(described(tmp_path / raw) / f"{RUN}_eeg.vhdr", "x")
    blank(described(tmp_path / copy, **fields) / f"{RUN}_desc-clean_eeg.edf")
    (corpus,) = scan(tmp_path)
    assert [file.name[-5:] for file in corpus.files] == [".vhdr"] and "derivatives" in corpus.notes[0]
