"""The sidecars and tables that describe a recording, damaged at random or past a limit."""

import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from upath import UPath

from eegflow.core.errors import EegflowError
from eegflow.corpora import scan
from eegflow.corpora.annotations.channels import read_bids_channels
from eegflow.corpora.annotations.events_tsv import read_events
from eegflow.corpora.annotations.sidecars import read_json
from eegflow.corpora.annotations.table import read_table
from eegflow.corpora.chbmit import read_marks
from eegflow.corpora.files import limits
from tests.corpora.builders import EVENTS, blank, header_of, write
from tests.corpora.test_lab import workbook
from tests.fuzz import damaged, outcome, refusal

BIDS = "sub-1/ses-a/ieeg/sub-1_ses-a_ieeg.edf"
SIDECARS = {
    "channels.tsv": (BIDS, "name\ttype\tunits\tstatus\nC3\tSEEG\tµV\tbad\nC4\tECG\tmV\tgood\n"),
    "scans.tsv": (BIDS, "filename\tacq_time\nieeg/sub-1_ses-a_ieeg.edf\t2020-01-02T03:04:05.678+01:00\n"),
    "events.tsv": (BIDS, "onset\tduration\ttrial_type\tvalue\n1.5\t0\tnote\tsz onset\n9\tn/a\tsz_offset\t2\n"),
    "ieeg.json": (BIDS, '{"SamplingFrequency": 256.0, "RecordingDuration": 60, "SEEGChannelCount": 1}'),
    "events.json": (BIDS, '{"value": {"Levels": {"1": "seizure", "2": {"Description": "bckg"}}}}'),
    "participants.tsv": (BIDS, "participant_id\tage\tsex\nsub-1\t7.5\tF\n"),
    "sub-1/sub-1_sessions.tsv": (BIDS, "session_id\tdose\nses-a\t5\n"),
    "SUBJECT-INFO": ("chb01/chb01_01.edf", "Case\tGender\tAge (years)\n\nchb01\tF\t 1.5\n"),
    "subject_info.csv": ("PN00/PN00-1.edf", "patient_id, age_years, gender\nPN00,55,Male\n"),
    "montage.csv": ("P1/a.edf", "name,rename,unit,type,status,file,subject\nC3,C4,mV,EEG,bad,a,\nC3,,V,,,,P1\n"),
}


def all_that_is_said(folder, name, content):
    path = write(folder / name, content)
    if name == "events.json":
        write(folder / "events.tsv", "onset\tduration\tvalue\n1\t2\t1\n")
    (corpus,) = scan(blank(folder / SIDECARS[name][0]), channels=path if name == "montage.csv" else None)
    (file,) = corpus.files
    header = header_of(file.path)
    labels = corpus.label(file, header)
    return labels, corpus.corrections(file, header, []), corpus.facts(file), corpus.start(file, header), corpus.notes


@pytest.mark.parametrize("name", SIDECARS)
@given(draw=st.data())
def test_any_sidecar_gives_a_result_or_our_own_error(tmp_path_factory, name, draw):
    folder = tmp_path_factory.getbasetemp() / f"any-sidecar-{name[-12:]}"
    content = draw.draw(damaged(SIDECARS[name][1].encode()))
    said = outcome(lambda: all_that_is_said(folder, name, content), name)
    if not isinstance(said, EegflowError):
        labels, corrections, facts, _, notes = said
        assert len(corrections) == 1 and all(isinstance(text, str) for pair in facts.items() for text in pair)
        assert all(len(note) < 1000 and "\n" not in note for note in (*labels.notes, *notes))


@given(content=damaged(EVENTS.encode()))
def test_any_file_of_detections_gives_events_or_our_own_error(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp() / "any-detections.tsv", content)
    events = outcome(lambda: read_events(path), path)
    assert isinstance(events, EegflowError) or all(seizure.duration >= 0 for seizure in events.seizures)


@pytest.mark.parametrize(("name", "facts"), [("SUBJECT-INFO", ("F", "1.5")), ("subject_info.csv", ("Male", "55"))])
def test_the_corporas_own_tables_give_sex_and_age(tmp_path, name, facts):
    assert all_that_is_said(tmp_path, name, SIDECARS[name][1])[2] == dict(zip(("sex", "age"), facts, strict=True))
    *_, facts, _, notes = all_that_is_said(tmp_path, name, "rubbish")
    assert facts == {} and name in notes[0]


def test_the_published_subject_info(data, tmp_path):
    write(tmp_path / "SUBJECT-INFO", (data / "chbmit-annotations/SUBJECT-INFO").read_bytes())
    for case in "chb01", "chb06", "chb21", "chb24":
        blank(tmp_path / case / f"{case}_01.edf")
    (corpus,) = scan(tmp_path)
    assert [corpus.facts(file).get("age") for file in corpus.files] == ["11", "1.5", "13", None]


def table(path):
    return read_table(path, {"file": "file"}, ["file"], others=True)


def with_sheet(rows):
    """A workbook whose sheet has these rows of XML."""
    source, packed = zipfile.ZipFile(io.BytesIO(workbook([["file"]]))), io.BytesIO()
    with source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in source.namelist():
            before, end, after = source.read(name).partition(b"</sheetData>")
            archive.writestr(name, before + (rows if end else b"") + end + after)
    return packed.getvalue()


PAST = {
    "bytes": (table, lambda: bytes(limits.ANNOTATION_FILE_BYTES + 1), limits.ANNOTATION_FILE_BYTES),
    "lines": (table, lambda: "file,a\n" * (limits.TABLE_ROWS + 1), limits.TABLE_ROWS),
    "characters": (table, lambda: "a" * (limits.LINE_CHARACTERS + 1), limits.LINE_CHARACTERS),
    "columns": (table, lambda: ",".join(["file", *map(str, range(limits.TABLE_COLUMNS))]), limits.TABLE_COLUMNS),
    "unpacked": (table, lambda: with_sheet(b" " * limits.UNPACKED_WORKBOOK_BYTES), limits.UNPACKED_WORKBOOK_BYTES),
    "sheet rows": (table, lambda: with_sheet(b'<row r="200001"><c><v>1</v></c></row>'), limits.TABLE_ROWS),
    "cells": (table, lambda: with_sheet(b'<row><c r="XFD2"/></row>' * 1300), limits.WORKBOOK_CELLS),
    "channels": (read_bids_channels, lambda: "name\n" + "C3\n" * (limits.SIGNALS + 1), limits.SIGNALS),
    "json bytes": (read_json, lambda: " " * (limits.SIDECAR_BYTES + 1), limits.SIDECAR_BYTES),
    "json depth": (read_json, lambda: '{"a":' * 51 + "1" + "}" * 51, limits.SIDECAR_DEPTH),
    "json far too deep": (read_json, lambda: "[" * 10**6, limits.SIDECAR_DEPTH),
    "marks": (read_marks, lambda: b"\1" * (limits.MARKS_BYTES + 1), limits.MARKS_BYTES),
}


@pytest.mark.parametrize("name", PAST)
def test_past_a_limit_a_file_is_refused_quickly(tmp_path, name):
    parse, content, limit = PAST[name]
    path = UPath(write(tmp_path / "large", content()))
    assert f"limit of {limit}" in refusal(lambda: parse(path), path)
