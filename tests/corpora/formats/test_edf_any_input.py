"""EDF files that are odd, damaged or past a limit."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from upath import UPath

from eegflow.core.recording import Segment
from eegflow.corpora import open_recording
from eegflow.corpora.files import limits
from eegflow.corpora.formats.edf_annotations import read_mark_file
from tests.corpora.builders import edf_bytes, header_of, tals, write
from tests.fuzz import damaged, outcome, refusal

FAST = [{"samples": 128}] * 2
FIELDS = {"header_bytes": 8, "stated_records": 8, "seconds": 8, "count": 4, "date": 8, "time": 8, "reserved": 44}
NUMBERS = st.sampled_from(["", "0", "-1", "1", "3", "0.5", "1e-9", "1e99", "nan", "4096", "99999999", "EDF+D", "24BIT"])
MARKS = edf_bytes(1, [], tals([0], (1, 2, "seizure"), (5, None, "sz onset")), seconds=0)


def read_whole(path):
    with open_recording(path) as recording:
        header = recording.header
        seconds = sum(segment.duration for segment in header.segments)
        rows = [recording.read([i], 0, round(seconds * c.sfreq))[0] for i, c in enumerate(header.channels)]
    assert 0 < sum(map(len, rows)) <= path.stat().st_size
    for spans in header.segments, header.seizures or ():
        ends = [end for span in spans for end in (span.onset, span.onset + span.duration)]
        assert np.all(np.diff([0, *ends, header.duration]) > -1e-6)
    return header, [row * channel.gain + channel.offset for row, channel in zip(rows, header.channels, strict=True)]


@pytest.mark.parametrize(
    ("name", "content", "noted"),
    [
        ("a.edf", edf_bytes(signals=FAST, version=""), ""),
        ("a.edf", edf_bytes(signals=FAST, version="1.0 EDF"), ""),
        ("a.bdf", edf_bytes(signals=FAST, bdf=True, version=b"\xffbiosemi"), ""),
        ("a.bdf", edf_bytes(signals=FAST, bdf=True, version="0"), ""),
        ("a.bdf", edf_bytes(signals=FAST, bdf=True, version="?BIOSEMI", stated_records=-1), ""),
        ("a.edf", edf_bytes(signals=FAST, seconds=0), "1 s is assumed"),
        ("a.edf", edf_bytes(signals=FAST, reserved="EDF+D"), "no annotation signal"),
        ("a.edf", edf_bytes(4, FAST, tals([0, 0, 0, 0]), reserved="EDF+D"), "record 2 starts before"),
        ("a.edf", edf_bytes(4, FAST, [*tals([0, 1, 2]), b""], reserved="EDF+D"), "record 4 does not say"),
    ],
    ids=range(9),
)
def test_what_mne_reads_rightly_is_not_refused(tmp_path, name, content, noted):
    header, values = read_whole(path := write(tmp_path / name, content))
    peer = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(values, peer.get_data() * 1e6, atol=1e-9)
    assert header.channels[0].sfreq == peer.info["sfreq"]
    assert [noted in note for note in header.notes] == [True] * bool(noted)


def test_an_edf_file_under_the_name_of_a_bdf_file(tmp_path):
    content = edf_bytes(signals=FAST)
    assert header_of(write(tmp_path / "a.bdf", content)) == header_of(write(tmp_path / "a.edf", content))


def test_a_record_without_a_time_is_placed_where_no_gap_can_be(tmp_path):
    content = edf_bytes(5, tals=[*tals([0]), b"", *tals([2, 10, 11])], reserved="EDF+D")
    assert header_of(write(tmp_path / "a.edf", content)).segments == (Segment(0, 3), Segment(10, 2))


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from(list(FIELDS)), NUMBERS, max_size=2),
    st.dictionaries(st.sampled_from(["pmin", "pmax", "dmin", "dmax", "unit", "label"]), NUMBERS, max_size=2),
    st.lists(st.sampled_from([0, 1, 2, 3, 2.5, -1, 10**7, 10**11]), min_size=4, max_size=4),
    st.booleans(),
)
def test_any_header_gives_a_recording_or_our_own_error(tmp_path_factory, fixed, signal, starts, bdf):
    content = edf_bytes(4, [signal, {"samples": 200}], tals(starts, (1, 2, "seizure")), bdf, **fixed)
    path = write(tmp_path_factory.getbasetemp() / "any-header.edf", content)
    outcome(lambda: read_whole(path), path)


@settings(max_examples=300)
@given(st.lists(damaged(tals([1], (1, 2, "seizure"), (2, None, "sz onset@@C3"))[0]), min_size=2, max_size=2), NUMBERS)
def test_any_annotations_give_a_recording_or_our_own_error(tmp_path_factory, records, reserved):
    content = edf_bytes(tals=[*tals([0]), *records, *tals([9])], reserved=reserved)
    path = write(tmp_path_factory.getbasetemp() / "any-annotations.edf", content)
    outcome(lambda: read_whole(path), path)


@settings(max_examples=200)
@given(damaged(MARKS), damaged(edf_bytes(tals=tals([0.5, 1.5, 7, 8], (1, 2, "seizure")), reserved="EDF+D")))
def test_any_bytes_give_a_result_or_our_own_error(tmp_path_factory, marks, recording):
    path = tmp_path_factory.getbasetemp() / "any-bytes.edf"
    outcome(lambda: read_mark_file(UPath(write(path, marks))), path)
    outcome(lambda: read_whole(write(path, recording)), path)


def _marked(text, repeats):
    return edf_bytes(1, tals=[b"+0\x14\x14\0+0\x14" + text * repeats + b"\0"])


PAST_A_LIMIT = {
    "SIGNALS": lambda: edf_bytes(1, [{}] * (limits.SIGNALS + 1)),
    "RECORD_BYTES": lambda: edf_bytes(1, [{"samples": 2**26}, {"samples": 2**26 + 1}], values=[[0]] * 2),
    "RECORD_SECONDS": lambda: edf_bytes(seconds=limits.RECORD_SECONDS + 1),
    "RECORDING_SECONDS": lambda: edf_bytes(367, seconds=86400),
    "LOWEST_RATE": lambda: edf_bytes(1, [{"samples": 0}], tals([0]), values=[np.zeros((1, 0))]),
    "HIGHEST_RATE": lambda: edf_bytes(seconds="0.000007"),
    "SEGMENTS": lambda: edf_bytes(limits.SEGMENTS + 2, [{"samples": 1}], tals(range(0, 2 * limits.SEGMENTS + 4, 2))),
    "EMBEDDED_ANNOTATIONS": lambda: _marked(b"a\x14", limits.EMBEDDED_ANNOTATIONS + 1),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_past_a_limit_a_file_is_refused_quickly(tmp_path, limit):
    path = write(tmp_path / "a.edf", PAST_A_LIMIT[limit]())
    message = refusal(lambda: header_of(path), path)
    assert ("Hz is outside the limits" if "RATE" in limit else str(getattr(limits, limit))) in message


def test_too_many_bytes_of_annotations_are_refused_unread(tmp_path):
    path = write(tmp_path / "a.edf", edf_bytes(1, tals=[b"+0\x14\x14" + bytes(1 << 20)], stated_records=-1))
    with path.open("r+b") as file:
        file.truncate(limits.EMBEDDED_ANNOTATION_BYTES + (2 << 20))  # a hole, which takes no disk
    assert str(limits.EMBEDDED_ANNOTATION_BYTES) in refusal(lambda: header_of(path), path, seconds=1)
