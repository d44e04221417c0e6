"""BIDS and other annotated sources from their folder to a catalog, a cube and a score."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

import eegflow
from eegflow.corpora import scan
from eegflow.steps.detection.event_files import event_file_names, located
from eegflow.steps.detection.score import score
from tests.corpora.builders import SUMMARY, blank, csv_bi, edf_bytes, labels_of, only_labels, spans, write
from tests.corpora.formats import writers
from tests.corpora.test_bids_sidecars import described, tsv
from tests.small_corpus import BANK

NAMES = ["F3", "C3", "P3", "O1"]


def noise(seed, seconds=30):
    return np.random.default_rng(seed).normal(0, 20, (len(NAMES), seconds * 256))


def edf(path, values, unit="uV", **fixed):
    scale = {"pmin": -3276.8, "pmax": 3276.7, "dmin": -32768, "dmax": 32767, "samples": 256, "unit": unit}
    signals = [scale | {"label": name} for name in NAMES]
    return write(path, edf_bytes(values.shape[1] // 256, signals, values=list(np.rint(values * 10)), **fixed))


def brainvision(path, values):
    import pybv

    pybv.write_brainvision(data=values * 1e-6, sfreq=256, ch_names=NAMES, fname_base=path.name, folder_out=path.parent)


def run(root, subject="01", number=1):
    return root / f"sub-{subject}/eeg/sub-{subject}_task-a_run-{number}_eeg"


def beside(stem, ending):
    return stem.with_name(stem.name.removesuffix("eeg") + ending)


def cube_of(root, workspace):
    assert not eegflow.ingest(root, workspace, workers=0).skipped
    return eegflow.extract(workspace, bank=BANK, montage="F3-C3,C3-P3,P3-O1", sfreq="native", workers=0)


def test_every_format_under_the_root_is_read_or_named_and_no_derivative_is(tmp_path):
    root = described(tmp_path / "ds")
    edf(run(root).with_suffix(".edf"), noise(1))
    brainvision(run(root, "02"), noise(2))
    damaged = write(run(root, "03").with_suffix(".set"), "damaged")
    for seed, folder in enumerate(["clean", "filtered"], 3):
        edf(run(root / "derivatives" / folder, "02").with_suffix(".edf"), noise(seed))
    result = eegflow.ingest(root, tmp_path / "w", workers=0)
    assert list(result.skipped) == [str(damaged)]
    assert eegflow.recordings(tmp_path / "w").subject.tolist() == ["ds/sub-01", "ds/sub-02"]


def test_channels_tsv_gives_the_unit_and_takes_a_bad_channel_out(tmp_path):
    values = noise(1) * [[1], [25], [1], [1]]
    edf(run(tmp_path / "ds").with_suffix(".edf"), values, unit="")
    rows = (f"{name}|EEG|uV|{'bad' if name == 'C3' else 'good'}" for name in NAMES)
    write(beside(run(tmp_path / "ds"), "channels.tsv"), tsv("name|type|units|status", *rows))
    levels = cube_of(tmp_path / "ds", tmp_path / "w").features.values[:, :, 0].T
    assert np.isnan(levels[:2]).all()
    np.testing.assert_allclose(levels[2], (values[2] - values[3]).reshape(-1, 512).mean(axis=1), atol=0.02)


@pytest.mark.parametrize(("second", "to_seizure"), [("11:00:00", 3608), ("10:00:01", np.nan)])
def test_scans_tsv_puts_runs_on_one_timeline_unless_they_overlap(tmp_path, second, to_seizure):
    root, rows = tmp_path / "ds", []
    for number, time, event in (1, "10:00:00", "0|30|bckg"), (2, second, "10|5|sz"):
        path = edf(run(root, number=number).with_suffix(".edf"), noise(number), date="01.01.85", time="00.00.00")
        write(beside(run(root, number=number), "events.tsv"), tsv("onset|duration|eventType", event))
        rows.append(f"eeg/{path.name}|1920-05-06T{time}")
    write(root / "sub-01/sub-01_scans.tsv", tsv("filename|acq_time", *rows))
    first = cube_of(root, tmp_path / "w").isel(window=0)
    np.testing.assert_equal(float(first.to_seizure), to_seizure)
    np.testing.assert_equal(first.time.values, np.datetime64("1920-05-06T10:00" if to_seizure > 0 else "NaT", "us"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # MNE-BIDS says that it converts the format
@pytest.mark.parametrize("format", ["EDF", "BrainVision", "EEGLAB"])
def test_what_mne_bids_writes(tmp_path, format):
    import mne
    import mne_bids

    raw = mne.io.RawArray(noise(1) * 1e-6, mne.create_info(NAMES, 256, "eeg"), verbose=False)
    raw.set_meas_date(datetime(2020, 5, 6, 7, 8, 9, tzinfo=UTC)).set_annotations(mne.Annotations(4, 6, "seizure"))
    raw.info["bads"] = ["O1"]
    path = mne_bids.BIDSPath("01", "pre", "rest", root=tmp_path / "ds", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format=format, allow_preload=True, verbose=False)
    cube = cube_of(tmp_path / "ds", tmp_path / "w")
    assert np.isnan(cube.features.values).any(axis=(0, 2)).tolist() == [False, False, True]
    assert eegflow.seizures(tmp_path / "w")[["onset", "duration"]].values.tolist() == [[4, 6]]
    assert (cube.time.values[0], cube.task.values[0]) == (np.datetime64("2020-05-06T07:08:09"), "rest")
    np.testing.assert_allclose(eegflow.open_signal(tmp_path / "w", cube.recording.values[0])[0], noise(1)[0], atol=0.1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_edf_in_millivolts_that_mne_bids_rewrites(tmp_path):
    import mne
    import mne_bids

    raw = mne.io.read_raw_edf(
        writers.edf(tmp_path / "a", writers.noise() / 1000, unit="mV"), preload=True, verbose=False
    )
    path = mne_bids.BIDSPath("01", task="rest", root=tmp_path / "ds", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose=False)
    (recording,) = eegflow.ingest(tmp_path / "ds", tmp_path / "w", workers=0).added
    np.testing.assert_allclose(eegflow.open_signal(tmp_path / "w", recording)[0], writers.noise()[0], atol=0.1)


def test_the_corpora_are_found_in_other_formats(tmp_path):
    write(tmp_path / "a/chb01/chb01-summary.txt", SUMMARY)
    write(tmp_path / "b/aaaaazzz_s001_t000.csv_bi", csv_bi("TERM,1,2,seiz"))
    for name in "a/chb01/chb01_01", "b/aaaaazzz_s001_t000":
        brainvision(tmp_path / name, noise(1, 60))
    found = [(labels.subject, spans(labels)) for labels in labels_of(tmp_path).values()]
    assert found == [("chb01", [(10, 20), (30, 41)]), ("aaaaazzz", [(1, 2)])]


def test_score_finds_what_is_detected_in_intracranial_files_and_names_what_it_cannot_score(tmp_path):
    root, events = tmp_path / "ds", {1: ["10|0|sz onset", "20|0|sz offset"], 2: ["10|0|sz"], 3: None}
    for number, rows in events.items():
        blank(root / f"sub-1/ieeg/sub-1_run-{number}_ieeg.edf")
        write(root / f"sub-1/ieeg/sub-1_run-{number}_ieeg.json", json.dumps({"RecordingDuration": 59.998}))
        if rows:
            write(root / f"sub-1/ieeg/sub-1_run-{number}_events.tsv", tsv("onset|duration|trial_type", *rows))
    name = event_file_names(scan(root)[0].files, located(root))[0]
    assert name == "sub-1/ieeg/sub-1_run-1_events.tsv"
    write(tmp_path / "found" / name, tsv("onset|duration|eventType|recordingDuration", "12|5|sz|60"))
    for _ in "with the signals", "without":
        scores = score(root, tmp_path / "found")
        assert (scores["n_recordings"], scores["event"]["sensitivity"]) == (1, 1)
        assert ["no duration" in cause for cause in scores.skipped.values()] == [True]
        for path in root.rglob("*.edf"):
            assert "1 recording not scored, for want of annotations" in scores.summary()
            path.unlink()


def test_score_reads_inherited_events_with_each_recording(tmp_path):
    write(tmp_path / "ds/sub-1/sub-1_events.tsv", tsv("onset|duration|trial_type", "10|10|seizure"))
    for number in 1, 2:
        blank(tmp_path / f"ds/sub-1/eeg/sub-1_run-{number}_eeg.edf")
    write(tmp_path / "found/sub-1/eeg/sub-1_run-1_events.tsv", tsv("onset|duration|eventType", "12|5|sz"))
    scores = score(tmp_path / "ds", tmp_path / "found")
    assert (scores["n_recordings"], scores["event"]["sensitivity"]) == (2, 0.5)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({".csv": ["FP1-F7,1,2,eyem"], "_seiz.csv": ["FP1-F7,10,20,fnsz", "F7-T3,15,25,fnsz"]}, [(10, 25)]),
        ({".csv": ["FP1-F7,1,2,eyem", "FP1-F7,2,60,bckg"]}, None),
        ({".csv_bi": []}, None),
        ({".csv_bi": ["TERM,0.0,0.0,seiz"]}, None),
        ({".csv": ["FP1-F7,0,60,bckg"]}, []),
    ],
)
def test_tuh_is_seizure_free_only_where_it_says_so(tmp_path, files, expected):
    for ending, rows in files.items():
        write(tmp_path / f"aaaaazzz_s001_t000{ending}", csv_bi(*rows))
    labels = only_labels(blank(tmp_path / "aaaaazzz_s001_t000.edf"))
    assert (spans(labels), bool(labels.notes)) == (expected, expected is None)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("a,1,2,artefact", None),
        ("a,1,2,bckg", ()),
        ("a,,,", ()),
        ("", None),
        ("a,#N/A,#N/A,", None),
        ("a,0,30,postictal", None),
    ],
)
def test_so_is_a_recording_in_a_users_table(tmp_path, row, expected):
    table = write(tmp_path / "t.csv", f"file,onset,end,type\n{row}")
    assert only_labels(blank(tmp_path / "a.edf"), annotations=table).seizures == expected
