import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, time

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.core.errors import BadFileError
from eegflow.core.recording import Segment, Seizure
from eegflow.corpora import open_recording
from eegflow.corpora.files import limits
from eegflow.corpora.files import read as files
from eegflow.corpora.formats import readers
from tests.corpora.builders import digital, edf_bytes, header_of, tals, write

MICROVOLTS = {"uV": 1, "uv": 1, "µV": 1, "ÂµV": 1, "mV": 1e3, "V": 1e6}


def read_all(path):
    """The header, and each channel's integers and physical values."""
    with open_recording(path) as recording:
        header = recording.header
        seconds = sum(segment.duration for segment in header.segments)
        ints = [recording.read([i], 0, round(seconds * c.sfreq))[0] for i, c in enumerate(header.channels)]
    return header, ints, [values * c.gain + c.offset for values, c in zip(ints, header.channels, strict=True)]


@pytest.fixture
def made(tmp_path):
    return lambda *arguments, **keywords: write(tmp_path / "made.edf", edf_bytes(*arguments, **keywords))


def test_every_sample_file_is_read_as_edfio_reads_it_or_refused_for_a_true_reason(data):
    paths = sorted(data.glob("edf/*/*.[eb]df"))
    assert len(paths) == 51
    refused, dropped = {}, {}
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            peer = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path, header_encoding="latin-1")
            try:
                header, ints, values = read_all(path)
            except BadFileError as error:
                refused[path.name] = error.cause, len(peer.signals)
                continue
            if path.stem == "decimal_comma":  # edfio cannot read its ranges, and MNE can
                import mne

                np.testing.assert_allclose(values, mne.io.read_raw_edf(path, verbose="error").get_data() * 1e6)
                continue
            usable = [s for s in peer.signals if s.digital_min != s.digital_max and s.physical_min != s.physical_max]
            dropped[path.stem] = [s.label for s in peer.signals if s not in usable]
            assert [c.label for c in header.channels] == [s.label.rstrip("\0") for s in usable], path
            for channel, ours, physical, signal in zip(header.channels, ints, values, usable, strict=True):
                factor = MICROVOLTS.get(signal.physical_dimension)
                assert channel.unit == ("uV" if factor else signal.physical_dimension), path
                assert channel.sfreq == pytest.approx(signal.sampling_frequency)
                np.testing.assert_array_equal(ours, signal.digital, str(path))
                np.testing.assert_allclose(physical, signal.data * (factor or 1), 1e-9, abs(channel.gain) * 1e-6)
    assert refused == {"SC4001EC-Hypnogram.edf": ("the file holds only annotations, no signals", 0)}
    assert {name for name, labels in dropped.items() if set(labels) - {"-", "."}} == {
        "digital_min_eq_max",
        "physical_min_eq_max",
    }


@pytest.mark.parametrize("kind", ["EDFPLUS", "BDFPLUS"])
def test_a_file_that_pyedflib_writes_is_read_as_pyedflib_reads_it(tmp_path, kind):
    pyedflib = pytest.importorskip("pyedflib")
    path, top = str(tmp_path / "peer.edf"), 2**15 if kind == "EDFPLUS" else 2**23
    rng = np.random.default_rng(0)
    with pyedflib.EdfWriter(path, 2, getattr(pyedflib, f"FILETYPE_{kind}")) as writer:
        for index, (rate, unit) in enumerate([(200, "uV"), (50, "mV")]):
            made = pyedflib.highlevel.make_signal_header(f"S{index}", unit, rate, -300, 200, -top, top - 1)
            writer.setSignalHeader(index, made)
        writer.setStartdatetime(datetime(2021, 5, 6, 7, 8, 9))
        writer.writeSamples([rng.integers(-top, top, 10 * rate, np.int32) for rate in (200, 50)], digital=True)
        writer.writeAnnotation(2.5, 4, "Focal seizure")
    header, ints, values = read_all(path)
    with pyedflib.EdfReader(path) as peer:
        for index, factor in enumerate([1, 1000]):
            np.testing.assert_array_equal(ints[index], peer.readSignal(index, digital=True))
            np.testing.assert_allclose(values[index], peer.readSignal(index) * factor, atol=1e-6)
    assert (header.start, header.seizures) == (datetime(2021, 5, 6, 7, 8, 9), (Seizure(2.5, 4, "sz_foc"),))


@given(st.data(), st.booleans(), st.sampled_from([1, 100, 2 << 20]), st.sampled_from([3, 20_000]))
def test_any_slice_equals_that_part_of_the_whole(tmp_path_factory, draw, bdf, block_bytes, other_samples):
    rates, top = [7, other_samples, 7, 7], 2**23 if bdf else 2**15
    values = [np.random.default_rng(index).integers(-top, top, 5 * rate) for index, rate in enumerate(rates)]
    content = edf_bytes(5, [{"samples": rate} for rate in rates], tals(range(5)), bdf, values)
    path = write(tmp_path_factory.getbasetemp() / "slices.edf", content)
    channels = draw.draw(st.lists(st.sampled_from([0, 2, 3]), min_size=1, max_size=4))
    start, stop = sorted(draw.draw(st.tuples(st.integers(0, 35), st.integers(0, 35))))
    with pytest.MonkeyPatch.context() as patch, open_recording(path) as recording:
        patch.setattr(readers, "_BLOCK_BYTES", block_bytes)
        found = recording.read(channels, start, stop)
        assert found.dtype == recording.header.dtype
    np.testing.assert_array_equal(found, [values[channel][start:stop] for channel in channels])


def test_a_slice_reads_only_its_records_and_threads_may_share_a_recording(made, monkeypatch):
    path = made(2000, [{"samples": 256}] * 2, tals(range(2000)))
    asked, read = [], files.ByteFile.read
    with open_recording(path) as recording:
        monkeypatch.setattr(
            files.ByteFile, "read", lambda self, at, count: asked.append(count) or read(self, at, count)
        )
        recording.read([0, 1], 1000, 1512)
        assert sum(asked) <= 3 * 1024
        with ThreadPoolExecutor(4) as pool:
            parts = pool.map(lambda first: recording.read([1], first, first + 1000)[0], range(0, 512_000, 1000))
            np.testing.assert_array_equal(np.concatenate(list(parts)), digital(1, 512_000))


def test_a_file_that_shrinks_is_never_padded(made):
    path = made()
    with open_recording(path) as recording:
        with pytest.raises(BadFileError, match="ends at sample 32"):
            recording.read([0], 0, 33)
        path.write_bytes(path.read_bytes()[:-9])
        with pytest.raises(BadFileError, match="became shorter"):
            recording.read([0], 0, 32)


class TestFaultsReportedOfOtherReaders:
    def test_duplicate_labels_keep_their_order(self, made):
        header, ints, _ = read_all(made(signals=[{"label": name} for name in ("T8-P8", "FP1-F7", "T8-P8")]))
        assert [channel.label for channel in header.channels] == ["T8-P8", "FP1-F7", "T8-P8"]
        np.testing.assert_array_equal(ints, [digital(index, 32) for index in range(3)])

    @pytest.mark.parametrize("label", ["-", ".", "--0"])
    @pytest.mark.parametrize("scale", [{"dmin": 0, "dmax": 0}, {}])
    def test_placeholders_are_dropped_quietly(self, made, label, scale):
        header, ints, _ = read_all(made(signals=[{}, {"label": label, **scale}, {}]))
        np.testing.assert_array_equal(ints, [digital(0, 32), digital(2, 32)])
        assert header.notes == ()

    @pytest.mark.parametrize("samples", [8, 256])  # the zeros make whole records in the first case
    def test_zeros_after_the_last_record_are_not_signal(self, tmp_path, samples):
        header = header_of(write(tmp_path / "a.edf", edf_bytes(signals=[{"samples": samples}]) + bytes(256)))
        assert (header.duration, header.notes) == (4, ("256 bytes after the last whole record were ignored",))

    @pytest.mark.parametrize(
        ("fields", "start"),
        [
            ({"date": "30.12.99", "recording": "Startdate 30-DEC-1899 X X X"}, datetime(1899, 12, 30, 11, 42, 54)),
            ({"recording": "Startdate 30-DEC-1899 X X X"}, None),
            ({"date": "06.11.76"}, datetime(2076, 11, 6, 11, 42, 54)),
            ({"date": "02:03:10", "time": "11:42:54"}, datetime(2010, 3, 2, 11, 42, 54)),
            ({"date": "06.11.yy", "recording": "Startdate 06-NOV-2090"}, datetime(2090, 11, 6, 11, 42, 54)),
            ({"date": "00.00.00"}, None),
            ({"date": "01.01.85", "recording": "Startdate X X X X"}, None),
            ({"date": "01.01.01", "recording": "Startdate 01-JAN-0001"}, datetime(2001, 1, 1, 11, 42, 54)),
        ],
    )
    def test_a_date_is_only_metadata(self, made, fields, start):
        header, ints, _ = read_all(made(**fields))
        assert (header.start, header.clock) == (start, time(11, 42, 54))
        np.testing.assert_array_equal(ints[0], digital(0, 32))

    def test_an_unreadable_time_is_not_midnight(self, made):
        header = header_of(made(time="25.61.00"))
        assert (header.start, header.clock, header.notes) == (None, None, ("the start time is unreadable",))

    def test_each_signal_keeps_its_rate(self, made):
        path = made(signals=[{"samples": 70}, {"samples": 140}, {"samples": 7}], seconds="0.35")
        assert [channel.sfreq for channel in header_of(path).channels] == [200, 400, 20]
        with open_recording(path) as recording, pytest.raises(ValueError, match="different rates"):
            recording.read([0, 1], 0, 1)

    def test_gaps_make_segments(self, made):
        header = header_of(made(tals=tals([0, 1, 10, 11], (11.25, 0.5, "seizure")), reserved="EDF+D"))
        assert (header.segments, header.seizures) == ((Segment(0, 2), Segment(10, 2)), (Seizure(11.25, 0.5),))
        assert header_of(made(tals=tals(range(4)), reserved="EDF+D")).segments == (Segment(0, 4),)

    @pytest.mark.parametrize(
        ("unit", "factor"), [("uv", 1), (b"\xb5V", 1), ("µV".encode(), 1), ("μV".encode(), 1), ("mV", 1e3), ("V", 1e6)]
    )
    def test_voltages_become_microvolts(self, made, unit, factor):
        header, _, values = read_all(made(signals=[{}, {"unit": unit}], patient=b"M\xfcller"))
        assert (header.channels[1].unit, header.notes) == ("uV", ())
        assert values[1][0] == pytest.approx(-351.062 * factor, rel=1e-6)

    @pytest.mark.parametrize(("unit", "said"), [("", "the unit is blank"), ("a.u.", "the unit 'a.u.' is unknown")])
    def test_an_unknown_unit_is_reported_and_not_guessed(self, made, unit, said):
        header = header_of(made(signals=[{"unit": unit}]))
        assert (header.channels[0].unit, header.notes) == (unit, (f"C3: not used as EEG, since {said}",))

    def test_the_size_of_the_file_wins_over_its_header(self, made, tmp_path):
        cut = header_of(write(tmp_path / "cut.edf", edf_bytes(signals=[{"samples": 256}])[:-300]))
        assert cut.duration == 3
        assert "3 of the 4 records" in cut.notes[0]
        assert [header_of(made(stated_records=count)).duration for count in (-1, 3, 99999999)] == [4, 4, 4]


def test_times_count_from_the_first_sample(made):
    header = header_of(made(tals=tals([0.25, 1.25, 2.25, 3.25], (1.25, 2, "sz"))))
    assert (header.clock, header.seizures) == (time(11, 42, 54, 250000), (Seizure(1, 2),))
    assert header.segments == (Segment(0, 4),)


def test_rounded_time_stamps_are_no_gaps_and_a_file_marked_continuous_may_have_some(made):
    assert len(header_of(made(tals=tals([0, 0.333, 0.667, 1]), seconds="0.333333", reserved="EDF+D")).segments) == 1
    header = header_of(made(tals=tals([0, 1, 2, 30])))
    assert header.segments == (Segment(0, 3), Segment(30, 1))
    assert "marked continuous" in header.notes[0]
    assert header_of(made(tals=tals([0, 0, 0, 0]))).segments == (Segment(0, 4),)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([(10, 20, "Seizure")], [(10, 20, "sz")]),
        ([(10, 20, "sz_foc_ia"), (50, 5, "gnsz")], [(10, 20, "sz_foc_ia"), (50, 5, "sz_gen")]),
        ([(10, 20, "tonic-clonic seizure #2")], [(10, 20, "sz_gen_m_tonicClonic")]),
        ([(30, None, "Seizure end"), (10, None, "Seizure onset")], [(10, 20, "sz")]),
        ([(10, 0, "SZ1_start"), (15, 0, "clinical seizure onset"), (30, 0, "sz1 off")], [(10, 20, "sz")]),
        ([(10, 1, "SeizureStart"), (30, 1, "SeizureStop")], [(10, 20, "sz")]),
        ([(10, None, "Anfallsbeginn"), (30, None, "Anfallsende")], [(10, 20, "sz")]),
        ([(10, None, "seizure onset"), (10, 20, "seizure"), (30, None, "seizure end")], [(10, 20, "sz")]),
        ([(10, 20, "ictal"), (30, 20, "post-ictal"), (0, 10, "preictal"), (60, 9, "Interictal")], [(10, 20, "sz")]),
        ([(10, 20, "seizure"), (20, 30, "seizure")], [(10, 40, "sz")]),
        ([(10, 20, "EEG seizure, no clinical correlate"), (50, 5, "siezure")], [(10, 20, "sz"), (50, 5, "sz")]),
        ([(10, 20, "focal seizure without impaired awareness")], [(10, 20, "sz_foc")]),
        ([(10, 20, "sz"), (50, 9, "no clinical seizure"), (70, 9, "no evidence of seizures")], [(10, 20, "sz")]),
        ([(0, 100, "no seizures")], []),
        ([(5, None, "No seizures")], []),
        ([(0, 50, "bckg"), (50, 49.2, "Background")], []),
        ([(5, None, "Background"), (40, None, "EEG onset"), (80, None, "EEG offset")], None),
        ([(0, 40, "bckg"), (40, 3, "FIAS"), (43, 57, "bckg")], None),
        ([(10, 30, "Seizure"), (60, 30, "Seizure, head turned, no jerks")], None),
        ([(10, 30, "Seizure"), (20, None, "tonic"), (70, None, "seizure button")], [(10, 30, "sz")]),
        ([(10, 3, "generalized onset seizure")], [(10, 3, "sz_gen")]),
        ([(5, None, "Eyes closed")], None),
        ([(10, 20, "non-epileptic seizure"), (40, 5, "not a seizure")], None),
        ([(10, 20, "seizure?"), (40, 5, "Seizure detection"), (0, 100, "bckg")], None),
        ([(10, None, "Seizure")], None),
        ([(10, 5, "Seizure"), (50, None, "seizure end")], None),
        ([(5, None, "sz onset"), (80, None, "sz onset"), (90, None, "sz end")], None),
    ],
)
def test_seizures_from_annotations(made, events, expected):
    seizures = header_of(made(100, tals=tals(range(100), *events))).seizures
    assert seizures == (None if expected is None else tuple(Seizure(*seizure) for seizure in expected))


def test_a_mark_that_cannot_be_used_is_reported(made):
    assert "at 1 s has no duration" in header_of(made(tals=tals(range(4), (1, None, "Seizure")))).notes[0]
    assert "without plainly marking" in header_of(made(tals=tals(range(4), (1, 2, "possible seizure")))).notes[0]
    malformed = header_of(made(1, tals=[b"+0\x14\x14\0+0\x151\x14sz\x14\0oops\x14seizure\x14\0"]))
    assert malformed.seizures is None
    assert "malformed" in malformed.notes[0]


@pytest.mark.parametrize("text", ["Absence", "tonic-clonic", "left seizure, not right", "does not move, seizure"])
def test_what_may_be_a_seizure_never_becomes_background_in_silence(made, text):
    header = header_of(made(tals=tals(range(4), (0, 1, "seizure"), (2, 1, text))))
    assert header.seizures is None and "(the first at 2 s)" in header.notes[0]


def test_no_name_reaches_the_header(made):
    events = (0, 1, "Seizure of Jane Roe"), (0.5, 1, "Jane Roe: seizure?"), (2, None, "Roe wakes")
    path = made(tals=tals(range(4), *events), patient="7 F 02-AUG-1951 Jane_Roe", recording="Startdate X Roe")
    header = header_of(path)
    assert header.seizures == (Seizure(0, 1),)
    assert not any(word in pickle.dumps(header).lower() for word in (b"roe", b"jane", b"1951"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (edf_bytes()[:100], "too short"),
        (edf_bytes()[:300], "ends inside its header"),
        (edf_bytes()[:520], "ends before its first record"),
        (bytes(1000), "not an EDF or BDF file"),
        (b"<!DOCTYPE html><title>403</title>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "fetch its content"),
        (edf_bytes(count=9999), "must be 1 to 4096"),
        (edf_bytes(count="Roe"), r"\(not a number\)"),
        (edf_bytes(header_bytes=768), "header's size"),
        (edf_bytes(seconds=0), "a record lasts 0 s"),
        (edf_bytes(seconds="nan"), "a record lasts"),
        (edf_bytes(seconds="1e-30"), "outside the limits"),
        (edf_bytes(100, seconds=600000), "past the limit"),
        (edf_bytes(signals=[{"samples": 99999999}] * 2, values=[[0] * 4] * 2), "a record of 399999996 bytes is past"),
        (edf_bytes(signals=[{"samples": 99999999}], values=[[0] * 4], seconds=1000), "ends before its first record"),
        (edf_bytes(signals=[{"samples": -8}], values=[[0] * 4]), "signal 1 has -8 samples"),
        (edf_bytes(signals=[{"pmax": -800}]), "no signal is usable"),
        (edf_bytes(tals=tals([0, 5, 2, 3]), reserved="EDF+D"), "record 3 starts before"),
        (edf_bytes(tals=[*tals([0, 1, 5]), b""], reserved="EDF+D"), "record 4 does not say"),
        (edf_bytes(tals=tals([0, 1, 2, 10**11]), reserved="EDF+D"), "span more than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause_before_anything_is_allocated(tmp_path, content, cause):
    path = write(tmp_path / "bad.edf", content)
    tracemalloc.start()
    try:
        with pytest.raises(BadFileError, match=cause) as caught:
            header_of(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert caught.value.path == str(path)


@pytest.mark.parametrize("limit", ["SEGMENTS", "EMBEDDED_ANNOTATIONS", "EMBEDDED_ANNOTATION_BYTES"])
def test_annotations_have_limits(made, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(BadFileError, match="limit of 2"):
        header_of(made(tals=tals([0, 2, 4, 6], *[(0, 1, "a")] * 3), reserved="EDF+D"))


def test_bonn_text_is_read_as_numpy_reads_it(data):
    for name in ("Z/Z001.txt", "N/N050.TXT", "S/S100.txt"):
        header, _, values = read_all(data / "bonn" / name)
        np.testing.assert_array_equal(values[0], np.loadtxt(data / "bonn" / name))
        assert (header.channels[0].sfreq, header.notes) == (173.61, ())


def test_bonn_text_names_its_faults(tmp_path):
    with pytest.raises(BadFileError, match=r"line 2: '1\.5' is not a whole number"):
        header_of(write(tmp_path / "Z001.txt", "1\n1.5\n"))
    header, ints, _ = read_all(write(tmp_path / "Z001.txt", "1\r\n-40000\r\n\r\n"))
    assert (ints[0].tolist(), header.notes) == ([1, -40000], ("the file is cut short: it holds 2 samples",))
