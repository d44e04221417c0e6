"""The starter model as a user meets it, on simulated recordings: detecting, adapting, EDF+ and the SzCORE entry."""

import os
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import eegflow
from eegflow.core.errors import UsageError
from eegflow.detector.network import Network
from eegflow.steps.detection.train import train_workspace
from tests.steps.detection.nights import ELECTRODES, write_night

ENTRY = Path(__file__).parents[3] / "infra/szcore/entry.py"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("night") / "night.edf", [(120, 160)])


def test_it_finds_a_left_temporal_seizure_and_says_where(night):
    (event,) = eegflow.detect("starter", night).to_dict("records")
    assert list(event) == ["recording", "onset", "duration", "confidence", "channels"]
    assert (event["onset"], event["onset"] + event["duration"]) == pytest.approx((120, 160), abs=8)
    assert event["recording"] == "night.edf" and set(event["channels"].split(",")) == {"FP1-F7", "F7-T7", "T7-P7"}
    assert list(night.parent.iterdir()) == [night]


@pytest.mark.parametrize(
    "change", [{"gain": 2}, {"gain": 0.5}, {"mains": 60}, {"sfreq": 512}, {"lacking": ["O1", "FZ", "F4", "C4"]}]
)
def test_another_machine_gives_the_same_event(night, tmp_path, change):
    found, usual = (
        eegflow.detect("starter", path) for path in (write_night(tmp_path / "x.edf", [(120, 160)], **change), night)
    )
    np.testing.assert_allclose(*(x[["onset", "duration"]].cumsum(axis=1) for x in (found, usual)), atol=4)  # one step


@pytest.mark.parametrize(("gain", "is_named"), [(1e-3, True), (1, False), (1e3, True)])
def test_a_wrong_unit_does_not_pass_for_a_quiet_night(tmp_path, caplog, gain, is_named):
    eegflow.detect("starter", write_night(tmp_path / "x.edf", [(20, 50)], seconds=60, gain=gain))
    assert ("x.edf: its amplitude is implausible for EEG" in caplog.text) == is_named


def test_events_whose_eeg_does_not_fit_in_the_page_are_counted(night, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("eegflow.report.review.contents.MOST_SAMPLES", 1000)
    assert len(eegflow.detect("starter", night, tmp_path)) == 1
    assert "no room for the EEG of 1 event;" in caplog.text


def test_it_is_small_says_what_it_is_and_yields_to_a_file_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = eegflow.load_model("starter")
    assert all(words in model.summary() for words in ("CHB-MIT", "Siena", "not a medical device"))
    model.description.training["notes"][:] = ["mine"]
    model.save("starter")
    assert eegflow.load_model("starter").summary().endswith("mine") and os.path.getsize("starter") < 5e6


def test_score_takes_what_detect_wrote_and_edf_opens_in_mne(night, tmp_path):
    found = eegflow.detect("starter", night, tmp_path, edf=True).iloc[0]
    assert sorted(os.listdir(tmp_path)) == ["night_events.tsv", "night_events_annotations.edf", "review.html"]
    assert pd.read_csv(tmp_path / "night_events.tsv", sep="\t")["channels"].tolist() == [found.channels]
    assert eegflow.score(tmp_path, tmp_path)["event"]["f1"] == 1
    (mark,) = mne.read_annotations(tmp_path / "night_events_annotations.edf")
    assert (mark["onset"], mark["duration"]) == (found.onset, found.duration) and found.channels in mark["description"]
    pyedflib = pytest.importorskip("pyedflib")  # EDFlib is by the author of EDFbrowser, and as strict
    with pyedflib.EdfReader(str(tmp_path / "night_events_annotations.edf")) as reader:
        assert reader.getStartdatetime() == datetime(2021, 5, 6, 22) and reader.readAnnotations()[0] == [found.onset]


def test_a_table_renames_channels_and_no_readable_file_is_an_error(night, tmp_path):
    edf = edfio.read_edf(night)
    for number, channel in enumerate(edf.signals):
        channel.label = f"Ch{number}"
    edf.write(tmp_path / "odd.edf")
    with pytest.raises(eegflow.EegflowError, match=r"odd\.edf: its channels .* --channels"):
        eegflow.detect("starter", tmp_path / "odd.edf")
    pd.DataFrame({"name": edf.labels, "rename": ELECTRODES}).to_csv(tmp_path / "table.csv", index=False)
    assert len(eegflow.detect("starter", tmp_path / "odd.edf", channels=tmp_path / "table.csv")) == 1


@pytest.mark.parametrize(
    ("seconds", "bipolar", "kind"), [(200, False, "sz"), (200, True, "sz"), (3, False, "bckg"), (3, True, "bckg")]
)
def test_the_szcore_entry_writes_an_event_file_for_any_recording(tmp_path, seconds, bipolar, kind):
    write_night(tmp_path / "data/sub-01/a b_eeg.edf", [(120, 160)], seconds=seconds, bipolar=bipolar)
    names = os.environ | {"INPUT": "sub-01/a b_eeg.edf", "OUTPUT": "sub-01/a b_events.tsv"}
    subprocess.run([sys.executable, ENTRY, tmp_path / "data", tmp_path / "output"], env=names, check=True)
    (written,) = (tmp_path / "output").rglob("*.*")
    table = pd.read_csv(tmp_path / "output" / names["OUTPUT"], sep="\t")
    assert written.suffix == ".tsv" and (table["eventType"].tolist(), table["recordingDuration"][0]) == (
        [kind],
        seconds,
    )


def workspace_of(tmp_path, rows, **how):
    """`rows` map a file to its true seizures and the rhythms that are in it."""
    for seed, (name, (_, rhythms)) in enumerate(rows.items()):
        write_night(tmp_path / "lab" / name, rhythms, seed=seed, **how)
    lines = [f"{name},{name[0]},{a},{b}" for name, (seizures, _) in rows.items() for a, b in seizures or [("", "")]]
    (tmp_path / "table.csv").write_text("\n".join(["file,subject,onset,end", *lines]))
    eegflow.ingest(tmp_path / "lab", tmp_path / "work", annotations=tmp_path / "table.csv", workers=0)
    return tmp_path / "work"


def test_rejected_alarms_alone_teach_it_to_be_quiet(night, tmp_path):
    work = workspace_of(tmp_path, {"a.edf": ([], [(40, 80), (180, 220)])})
    adapted = train_workspace(work, tmp_path / "mine", from_="starter", augment=200, workers=0)
    assert len(eegflow.detect("starter", night)) == 1 and eegflow.detect(tmp_path / "mine", night).empty
    assert adapted.summary().startswith("Adapted to") and eegflow.open_cube(work, "ictal").sizes["feature"] == 71
    with pytest.raises(UsageError, match="keeps its own context"):
        eegflow.train(eegflow.open_cube(work, "ictal"), from_="starter", context=4)


def test_one_flag_trains_a_network_on_a_cluster(night, tmp_path, cluster):
    work = workspace_of(
        tmp_path, {f"{name}.edf": ([span], [span]) for name, span in {"a": (30, 80), "b": (150, 210)}.items()}
    )
    model = train_workspace(work, tmp_path / "mine", bank="ictal", augment=200)
    assert isinstance(model.detector, Network) and "--bank" not in model.summary()
    assert eegflow.detect(tmp_path / "mine", night)["onset"].tolist() == pytest.approx([120], abs=8)
    cube = eegflow.open_cube(work, "ictal")
    causal = eegflow.train(cube, causal=True, augment=50, workers=0)
    early = causal.predict_proba(cube.isel(window=slice(25)))
    np.testing.assert_allclose(early, causal.predict_proba(cube)[:25], atol=1e-5)


def test_a_model_keeps_the_native_rate_and_resamples_to_it(night, tmp_path, caplog):
    work = workspace_of(tmp_path, {"a.edf": ([(30, 80)], [(30, 80)])}, sfreq=200)
    cube = eegflow.extract(work, bank=eegflow.Bank(["rms", "total_variation"], name="two"), sfreq="native", workers=0)
    eegflow.train(cube, trees=0).save(tmp_path / "model")
    assert eegflow.load_model(tmp_path / "model").description.rates == [200]
    assert "--bank ictal" in eegflow.load_model(tmp_path / "model").summary()
    assert "T7" in eegflow.detect(tmp_path / "model", night)["channels"][0]
    assert "resampled from 256 Hz to the 200 Hz" in caplog.text


def test_it_ranks_real_seizures_above_waking_eeg_and_is_quiet_on_that(data, unpacked, tmp_path):
    """It was trained on these people, so this shows only that the shipped file and today's code belong together."""
    shutil.copytree(unpacked("arithmetic") / "S20", tmp_path / "calm")
    assert eegflow.detect("starter", tmp_path / "calm").empty
    eegflow.ingest(data / "siena-in-tusz-layout", tmp_path / "work", workers=0)
    cube = eegflow.extract(tmp_path / "work", bank="ictal", workers=0)
    assert roc_auc_score(cube.seizure >= 0.5, eegflow.load_model("starter").predict_proba(cube)) > 0.93
