"""Odd files from their folder to a cube, since a reader's right answer can still be lost on the way."""

import numpy as np
import pytest

import eegflow
from tests.corpora.builders import blank, csv_bi, digital, edf_bytes, tals, write
from tests.corpora.test_recordings import read_all
from tests.small_corpus import BANK

FP1_F7 = {"label": "FP1-F7", "samples": 256}


def cube_of(folder, montage="FP1-F7"):
    assert not eegflow.ingest(folder, folder / "w", workers=0).skipped
    return eegflow.extract(folder / "w", bank=BANK, montage=montage, sfreq="native", workers=0)


def levels(index, count):
    """The mean of each 2 s of a signal."""
    return ((digital(index, count) + 2048) * 1600 / 4095 - 800).reshape(-1, 512).mean(axis=1)


def test_every_sample_file_is_stored_as_it_was_read_or_skipped_with_its_cause(data, tmp_path):
    result = eegflow.ingest(data / "edf", tmp_path, workers=0)
    paired = [about.rpartition("/")[2] for about in result.notes["annotates a recording"] if "Hypnogram" in about]
    assert not result.skipped and paired == ["short_psg"] * 2  # the EDF and BDF excerpts of the night that it scores
    recordings = eegflow.recordings(tmp_path)
    assert len(recordings) == 50
    for name, path in zip(recordings.recording, recordings.path, strict=True):
        header, _, values = read_all(path)
        signal = eegflow.open_signal(tmp_path, name)
        for label, stored in zip(signal.channel.values, signal.values, strict=True):
            same_label = [v for v, channel in zip(values, header.channels, strict=True) if channel.label == label]
            assert any(v.shape == stored.shape and np.allclose(v, stored, atol=1e-3) for v in same_label), (name, label)


def test_of_two_channels_with_one_label_the_first_is_used_at_its_own_rate(tmp_path):
    signals = [{"label": "-", "dmin": 0, "dmax": 0}, FP1_F7, {"label": "ECG", "samples": 512}, FP1_F7]
    write(tmp_path / "a.edf", edf_bytes(signals=signals))
    np.testing.assert_allclose(cube_of(tmp_path).features[:, 0, 0], levels(1, 1024), rtol=1e-5)


@pytest.mark.parametrize(
    "fields", [{"date": "30.12.99", "recording": "Startdate 30-DEC-1899 X X X"}, {"date": "06.11.76"}], ids=str
)
def test_an_absurd_date_changes_no_value_or_label(tmp_path, fields):
    write(tmp_path / "a.edf", edf_bytes(signals=[FP1_F7], tals=tals(range(4), (2, 2, "seizure")), **fields))
    cube = cube_of(tmp_path)
    np.testing.assert_allclose(cube.features[:, 0, 0], levels(0, 1024), rtol=1e-5)
    assert cube.seizure.values.tolist() == [0, 1]


def test_windows_and_labels_keep_their_times_across_a_gap(tmp_path):
    stamps = tals([0, 1, 2, 10, 11], (11.25, 0.5, "seizure"))
    write(tmp_path / "a.edf", edf_bytes(5, [FP1_F7], stamps, reserved="EDF+D"))
    cube = cube_of(tmp_path)
    assert (cube.onset.values.tolist(), cube.seizure.values.tolist()) == ([0, 10], [0, 0.25])
    expected = (digital(0, 1280)[768:].mean() + 2048) * 1600 / 4095 - 800
    assert cube.features.values[1, 0, 0] == pytest.approx(expected, rel=1e-5)


def test_both_versions_of_tusz_agree_and_a_file_without_annotation_is_unlabelled(tmp_path):
    for token in range(3):
        blank(tmp_path / f"aaaaazzz_s001_t00{token}.edf")
    write(tmp_path / "aaaaazzz_s001_t000.tse_bi", "version = tse_v1.0.0\n\n0 10 bckg 1\n10 20 seiz 1\n20 60 bckg 1\n")
    write(tmp_path / "aaaaazzz_s001_t001.csv_bi", csv_bi("TERM,10.0000,20.0000,seiz"))
    result = eegflow.ingest(tmp_path, tmp_path / "w", workers=0)
    assert eegflow.seizures(tmp_path / "w")[["onset", "duration"]].values.tolist() == [[10, 10], [10, 10]]
    assert "(1 unlabelled)" in result.summary()
