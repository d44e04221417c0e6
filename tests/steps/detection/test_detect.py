"""`train`, `detect` and `score` as commands, on simulated recordings and on real ones."""

import json
import os
import shutil
import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import eegflow
from eegflow.cli import app
from eegflow.corpora.simulation.write import write_corpus
from eegflow.detector.alarms import Timeline
from eegflow.signals.montage import MONTAGES
from eegflow.steps.detection import detect as detect_step
from eegflow.steps.detection.detect import run_model
from tests.small_corpus import write_edf

BANK = eegflow.Bank(["rms", "total_variation", "hjorth_mobility", "spectral_entropy", "psi"], name="small")


@pytest.fixture(scope="module")
def home(tmp_path_factory, client):
    """A workspace, a model trained on it, and a corpus of two other people with its own workspace."""
    home = tmp_path_factory.mktemp("detector")
    with client.as_current():
        for name, subjects, seed in ("training", 8, 0), ("unseen", 2, 1):
            corpus = write_corpus(home / name, subjects, 1, 600, seed, seizure_share=0.1, rates=(250, 256))
            eegflow.ingest(corpus, home / f"{name}-workspace")
            eegflow.extract(home / f"{name}-workspace", bank=BANK)
    eegflow.train(eegflow.open_cube(home / "training-workspace"), trees=10).save(home / "model")
    return home


@pytest.fixture
def recording(home):
    return min((home / "unseen").rglob("*.edf"))


@pytest.fixture
def run(cluster, capsys, monkeypatch, tmp_path):
    """Run a command in this process, and return its status, its JSON and its messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(app, "_log_to_stderr", lambda: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["eegflow", *map(str, words), "--json"])
        with pytest.raises(SystemExit) as ending:
            app.main()
        output, messages = capsys.readouterr()
        return ending.value.code, output and json.loads(output), " ".join(messages.split())

    return run


def spans(path):
    rows = pd.read_csv(path, sep="\t").query("eventType == 'sz'")
    return list(zip(rows.onset, rows.onset + rows.duration, strict=True))


def test_train_detect_and_score(run, home, tmp_path):
    status, trained, _ = run("train", home / "training-workspace", "model", "--trees", 10)
    assert status == 0 and trained["n_subjects"] == 8 and trained["held_out"]["n_subjects"] == 8
    assert (tmp_path / "model").read_bytes() == (home / "model").read_bytes()
    assert "sima" not in json.dumps(trained)  # it names nobody
    status, found, _ = run("detect", "model", home / "unseen", "events")
    assert status == 0 and found["n_recordings"] == 2 and found["hours"] == pytest.approx(1 / 3)
    status, scores, _ = run("score", home / "unseen", "events")
    assert status == 0 and not scores["unmatched"] and scores["n_subjects"] == 2
    assert scores["event"]["sensitivity"] >= 0.5 and scores["sample"]["precision"] > 0.3  # chance is 0.1


@pytest.mark.parametrize("causal", [False, True])
def test_detect_equals_the_cubes_route_however_a_file_is_cut(home, recording, cluster, tmp_path, monkeypatch, causal):
    monkeypatch.setattr(detect_step, "WINDOWS_IN_A_TASK", 13)
    model = eegflow.train(eegflow.open_cube(home / "training-workspace"), trees=5, background=300, causal=causal)
    written, events_of = [], detect_step.events_of
    monkeypatch.setattr(detect_step, "events_of", lambda *given: written.append(given[2][0]) or events_of(*given))
    run_model(model, recording, tmp_path / "one.tsv")
    cube = eegflow.open_cube(home / "unseen-workspace")
    cube = cube.isel(window=cube.recording.str.endswith(recording.stem).values)
    expected = model.predict_proba(cube)
    np.testing.assert_allclose(written[0], expected, atol=1e-6)
    found = model.description.stage.detect(Timeline(np.zeros(60, int), cube.onset.values, 10, 10), expected)
    assert spans(tmp_path / "one.tsv") == [(start, min(stop, 600)) for start, stop in found.by_recording(1)[0]] != []


def test_a_saved_model_gives_the_same_probabilities_in_a_new_process(home, tmp_path):
    model = eegflow.train(eegflow.open_cube(home / "training-workspace"), trees=10)
    model.save(tmp_path / "model")
    program = "import eegflow, numpy, sys; _, model, workspace, out = sys.argv\n"
    program += "numpy.save(out, eegflow.load_model(model).predict_proba(eegflow.open_cube(workspace)))"
    paths = tmp_path / "model", home / "unseen-workspace", tmp_path / "out.npy"
    subprocess.run([sys.executable, "-c", program, *paths], check=True)
    np.testing.assert_array_equal(np.load(paths[2]), model.predict_proba(eegflow.open_cube(paths[1])))


def test_only_the_models_features_are_computed(home, recording, tmp_path, monkeypatch):
    model = eegflow.train(eegflow.open_cube(home / "training-workspace"), trees=0, max_features=2)
    computed, compute = set(), eegflow.Bank.compute
    monkeypatch.setattr(
        eegflow.Bank, "compute", lambda bank, *rest: computed.update(bank.labels) or compute(bank, *rest)
    )
    run_model(model, recording, tmp_path, workers=0)
    assert computed == set(model.description.features) and len(computed) == 2 < len(BANK)


def test_any_montage_and_a_missing_electrode(run, home, recording, tmp_path):
    edf = edfio.read_edf(recording)
    edf.drop_signals(["EEG T5-REF"])
    edf.write(tmp_path / "lacking.edf")
    _, lacking, _ = run("detect", home / "model", "lacking.edf", "lacking.tsv")
    assert list(lacking["notes"]) == ["T3-T5, T5-O1 cannot be derived"]
    others = ",".join(pair for pair in MONTAGES["tcp"] if "T5" not in pair)
    run("detect", home / "model", recording, "others.tsv", "--montage", others)
    assert spans("lacking.tsv") == spans("others.tsv") != []
    write_edf(tmp_path / "midline.edf", 0, labels=["FZ-CZ", "CZ-PZ"])
    status, midline, _ = run("detect", home / "model", "midline.edf", "midline.tsv")
    assert status == 0 and "so double-banana is used" in next(iter(midline["notes"]))


def test_bad_files_are_skipped_and_named(run, home, recording, tmp_path):
    (lab := tmp_path / "lab").mkdir()
    shutil.copy(recording, lab / "good.edf")
    (lab / "text.edf").write_text("no recording")
    write_edf(lab / "short.edf", 0, seconds=5)
    write_edf(lab / "heart.edf", 0, labels=["ECG"])
    edfio.Edf([edfio.EdfSignal(np.zeros(5120), 256, label="FP1-F7", physical_dimension="uV")]).write(lab / "dead.edf")
    status, found, _ = run("detect", home / "model", "lab", "events")
    assert status == 3 and sorted(os.listdir("events")) == ["good_events.tsv", "review.html"]
    causes = {"dead": "flat on every channel", "heart": "--montage", "short": "one window", "text": "EDF"}
    skipped = {item["file"]: item["cause"] for item in found["skipped"]}
    assert list(skipped) == [str(lab / f"{name}.edf") for name in causes]
    assert all(words in cause for words, cause in zip(causes.values(), skipped.values(), strict=True))


def test_a_recording_without_detections_has_one_row_of_background(run, home, recording, tmp_path):
    run("detect", home / "model", recording, "none.tsv", "--threshold", 1 - 1e-12)
    assert (tmp_path / "none.tsv").read_text().splitlines() == [
        "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration",
        "0.00\t600.00\tbckg\tn/a\tn/a\t2020-01-01 00:00:00\t600.00",
    ]


def test_wrong_usage_writes_nothing(run, home, recording, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for words, status, message in [
        (("train", home / "training-workspace", "notes.txt"), 2, "not overwritten"),
        (("train", home / "training-workspace", "."), 2, "needs a file's name"),
        (("train", home / "training-workspace", "model", "--background", 60), 2, "at least 300"),
        (("detect", "absent", recording, "events"), 2, "no such model"),
        (("detect", "notes.txt", recording, "events"), 1, "not an eegflow model"),
        (("detect", home / "model", "absent.edf", "events"), 2, "absent.edf"),
        (("detect", home / "model", recording, "notes.txt"), 2, "not a folder"),
        (("detect", home / "model", home / "unseen", home / "unseen"), 2, "beside the recordings"),
        (("detect", home / "model", recording, "events", "--montage", "tpc"), 2, "tcp"),
    ]:
        ending, _, messages = run(*words)
        assert ending == status and message in messages, words
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_table_of_detect_scores_as_its_files_do(home, recording, tmp_path):
    found = eegflow.detect(home / "model", home / "unseen", tmp_path)
    from_files = eegflow.score(home / "unseen", tmp_path).to_json()
    assert eegflow.score(home / "unseen", found).to_json() == from_files and from_files["pooled"]["event"]["n_true"]
    assert eegflow.score(home / "unseen", found[:0])["event"]["sensitivity"] == 0
    with pytest.raises(eegflow.EegflowError, match="has no recording"):
        eegflow.score(home / "training" / "edf", found)


def test_a_link_cannot_lead_an_event_file_out(home, recording, tmp_path):
    for folder in "lab/P1", "out", "elsewhere":
        (tmp_path / folder).mkdir(parents=True)
    shutil.copy(recording, tmp_path / "lab/P1/a.edf")
    (tmp_path / "out/P1").symlink_to(tmp_path / "elsewhere")
    (cause,) = run_model(home / "model", tmp_path / "lab", tmp_path / "out").skipped.values()
    assert "a link would lead" in cause and not os.listdir(tmp_path / "elsewhere")


def test_a_cube_of_other_windows_is_refused(home, cluster):
    shorter = eegflow.extract(home / "unseen-workspace", cube="shorter", bank=BANK, length=4)
    with pytest.raises(eegflow.EegflowError, match=r"trained with length 10\.0, but the cube has 4"):
        eegflow.load_model(home / "model").predict_proba(shorter)


def test_models_and_events_live_on_s3_too(home, recording, s3, run):
    eegflow.load_model(home / "model").save(f"{s3}/detector/model")
    assert run("detect", f"{s3}/detector/model", home / "unseen", f"{s3}/detector/events")[0] == 0
    run("detect", home / "model", home / "unseen", "events")
    assert run("score", "events", f"{s3}/detector/events")[1]["sample"]["f1"] == 1


def test_a_model_of_chb_mit_detects_in_siena(data, run):
    for name in "chbmit-clips", "siena-in-tusz-layout":
        run("ingest", data / name, name)
        run("extract", name)
    assert run("train", "chbmit-clips", "model")[0] == 0
    siena = eegflow.open_cube("siena-in-tusz-layout")
    assert roc_auc_score(siena.seizure >= 0.5, eegflow.load_model("model").predict_proba(siena)) > 0.82
    status, found, _ = run("detect", "model", data / "siena-in-tusz-layout", "events")
    assert status == 0 and found["n_recordings"] == 48
    _, scores, _ = run("score", data / "siena-in-tusz-layout", "events")
    assert scores["pooled"]["sample"]["precision"] > 0.7 and scores["pooled"]["event"]["n_true"] >= 5
    assert "too short to give a false-alarm rate" in scores["notes"][0]


def test_one_recording_is_scored_against_its_own_annotations(run, home, recording, tmp_path):
    assert run("detect", home / "model", recording, "found.tsv")[0] == 0
    status, scores, _ = run("score", recording, "found.tsv")
    assert (status, scores["n_recordings"], scores["unmatched"]) == (0, 1, {})
    assert scores["pooled"]["event"]["n_reference"] > 0
    status, _, message = run("score", shutil.copy(recording, tmp_path / "bare.edf"), "found.tsv")
    assert status == 1 and "it has no annotations" in message
