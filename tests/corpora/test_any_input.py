"""Every parser, on its format saved again in other ways, and on damaged or arbitrary bytes."""

import csv
import io
import re
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegflow.core.errors import BadFileError, EegflowError, UsageError
from eegflow.corpora import open_recording
from tests.corpora import builders
from tests.corpora.builders import blank, csv_bi, edf_bytes, only_labels, tals, write
from tests.corpora.test_lab import workbook
from tests.fuzz import damaged, outcome

TUSZ = "aaaaazzz_s001_t000"
# The recording, its annotation file, that file's content, and its delimiter if it is a table.
TEXTS = {
    "csv_bi": (f"{TUSZ}.edf", f"{TUSZ}.csv_bi", csv_bi("TERM,10.2500,20.5000,seiz"), ","),
    "csv": (f"{TUSZ}.edf", f"{TUSZ}.csv", csv_bi("FP1-F7,10.2500,20.5000,fnsz", "F7-T3,1.0,2.0,bckg"), ","),
    "tse": (f"{TUSZ}.edf", f"{TUSZ}.tse", builders.TSE, None),
    "lbl": (f"{TUSZ}.edf", f"{TUSZ}.lbl", builders.LBL, None),
    "summary": ("chb01_01.edf", "chb01-summary.txt", builders.SUMMARY, None),
    "siena": ("PN99-1.edf", "Seizures-list-PN99.txt", builders.SIENA_LIST, None),
    "events": ("sub-1_eeg.edf", "sub-1_events.tsv", builders.EVENTS, "\t"),
    "nemar": ("sub-1_eeg.edf", "sub-1_events.tsv", "onset\tduration\ttrial_type\n1.5\t20.0\tseizure\n", "\t"),
    "table": ("é a.edf", "table", "file,onset,end,type\né a.edf,1.5,20.25,focal\né a,0:00:30,0:00:40,\n", ","),
}
FORMATS = {name: (recording, path, text.encode()) for name, (recording, path, text, _) in TEXTS.items()} | {
    "marks": ("chb01_01.edf", "chb01_01.edf.seizures", builders.MARKS),
    "xlsx": ("a.edf", "table", workbook([["file", "onset", "end"], ["a", 1, 2]])),
    "participants": ("sub-1_eeg.edf", "participants.tsv", b"participant_id\tTUH_id\tsplit\nsub-1\taaaaazzz\tdev\n"),
}
SAVINGS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "converted twice": lambda text: text.replace("\n", "\r\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "capitals": lambda text: text.upper().encode(),
    "spaces and empty lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "hard spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "dos end": lambda text: text.encode() + b"\x1a",
}


def labelled(folder, name, content):
    recording, annotation, _ = FORMATS[name]
    path = write(folder / annotation, content)
    return only_labels(blank(folder / recording), annotations=path if annotation == "table" else None)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_a_file_saved_again_gives_the_same_labels(tmp_path, name, saving):
    clean = labelled(tmp_path, name, FORMATS[name][2])
    assert clean.seizures
    assert labelled(tmp_path, name, SAVINGS[saving](TEXTS[name][2])) == clean


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", ",")])
@pytest.mark.parametrize("name", [name for name, (*_, delimiter) in TEXTS.items() if delimiter])
def test_a_table_saved_by_a_spreadsheet_gives_the_same_labels(tmp_path, name, delimiter, mark, quoting):
    *_, text, own_delimiter = TEXTS[name]
    rows = [["Seizures, checked"], [], *csv.reader(text.splitlines(), delimiter=own_delimiter), []]
    rows = [[f"{float(c):g}".replace(".", mark) if re.fullmatch(r"[\d.]+", c) else c for c in row] for row in rows]
    csv.writer(saved := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(
        row + [""] * (9 - len(row)) for row in rows
    )
    assert labelled(tmp_path, name, saved.getvalue()) == labelled(tmp_path, name, text)


def assert_tidy(seizures, duration):
    edges = [0, *(edge for seizure in seizures or () for edge in (seizure.onset, seizure.onset + seizure.duration))]
    assert all(first <= second + 1e-6 for first, second in pairwise([*edges, duration]))


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=150)
@given(draw=st.data())
def test_any_annotation_gives_tidy_labels_or_our_own_error(tmp_path_factory, name, draw):
    folder, content = tmp_path_factory.getbasetemp() / f"any-{name}", draw.draw(damaged(FORMATS[name][2]))
    labels = outcome(lambda: labelled(folder, name, content), FORMATS[name][1])
    if not isinstance(labels, EegflowError):
        assert_tidy(labels.seizures, 60)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.edf", edf_bytes(signals=[{}, {"samples": 3}], recording="Startdate 02-MAR-2010 X")),
        ("a.edf", edf_bytes(tals=tals([0.5, 1.5, 7, 8], (1, 2, "seizure"), (7, None, "sz onset")), reserved="EDF+D")),
        ("a.bdf", edf_bytes(tals=tals(range(4), (1, 2, "seizure")), bdf=True)),
        ("Z001.txt", b"12\r\n-22\r\n35\r\n"),
    ],
    ids=["edf", "edf+d", "bdf+", "bonn"],
)
@settings(max_examples=300)
@given(draw=st.data())
def test_any_signal_file_can_be_read_to_its_end_or_gives_our_own_error(tmp_path_factory, name, content, draw):
    path = write(tmp_path_factory.getbasetemp() / "any-signal" / name, draw.draw(damaged(content)))
    try:
        header = builders.header_of(path)
    except BadFileError as error:
        assert "\n" not in str(error)
        return
    assert_tidy(header.seizures, header.duration)
    assert_tidy(header.segments, header.duration)
    with open_recording(path) as recording:
        for index, channel in enumerate(header.channels):
            count = round(sum(segment.duration for segment in header.segments) * channel.sfreq)
            assert 0 < recording.read([index], 0, count).size <= path.stat().st_size


@pytest.mark.timeout(60)
def test_a_megabyte_of_accents_is_refused_at_once(tmp_path):
    with pytest.raises(UsageError, match="a line is longer than the limit"):
        labelled(tmp_path, "table", "a" + "\u0301\u0316" * 250_000)


@pytest.mark.timeout(60)  # each takes milliseconds; a pattern that backtracks would take hours
@pytest.mark.parametrize("name", TEXTS)
def test_long_runs_of_one_thing_do_not_stall_a_parser(tmp_path, name):
    lines = TEXTS[name][2].splitlines()
    for run in ("1", " ", ",", '"', "1 ", "1.", "a", "seizure ", "\r", "\n", "1:"):
        for content in (run * (19000 // len(run)), "\n".join(line + run * (19000 // len(run)) for line in lines)):
            try:
                assert_tidy(labelled(tmp_path, name, content).seizures, 60)
            except (BadFileError, UsageError) as error:
                assert len(str(error)) < 1000
