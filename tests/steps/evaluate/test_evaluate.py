import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import eegflow
from benchmarks.simulated_cube import planted_noise, write_cube
from eegflow.core.errors import EegflowError, UsageError
from eegflow.corpora.simulation.write import write_corpus
from eegflow.features import get_bank
from eegflow.steps import engine
from eegflow.steps.evaluate.run import evaluate, evaluate_workspace
from tests.learn.cubes import make_cube, planted_cube

pytestmark = pytest.mark.usefixtures("cluster")


def test_finds_planted_features_and_reports_pooled_scores():
    cube = planted_cube()
    result = evaluate(cube, keep=2)
    assert result.selection == {"f2": ["c1"], "f5": ["c0"]}
    assert result.frequency.loc["c1", "f2"] == result.stability == 1
    windows = result.windows
    assert windows["row"].tolist() == list(range(400))
    assert (windows.groupby("subject")["fold"].nunique() == 1).all()
    summary = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert [summary[key] for key in ("protocol", "n_windows", "n_features", "n_subjects")] == [
        "subject-wise",
        400,
        30,
        10,
    ]
    assert 0.88 < summary["auroc"] == result["auroc"] == pytest.approx(roc_auc_score(cube["seizure"], windows["score"]))
    assert result.balanced_accuracy == pytest.approx(balanced_accuracy_score(cube["seizure"], windows["score"] > 0.5))
    assert summary["intervals"]["auroc"][0] < result.auroc < summary["intervals"]["auroc"][1]
    assert summary["subjects"][1]["auroc"] == pytest.approx(
        roc_auc_score(cube["seizure"][40:80], windows["score"][40:80])
    )


@pytest.mark.parametrize("protocol", ["subject-wise", "published"])
def test_the_saved_settings_repeat_the_run(protocol):
    first = evaluate(planted_cube(), keep=4, seed=7, shuffle_labels=True, protocol=protocol, folds=3).to_json()
    assert evaluate(planted_cube(), **first["settings"]).to_json() == first


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"protocol": "published", "folds": 6},
        {"protocol": "personal", "test_on": "s03"},
        {"classifier": "knn", "tune": True, "selector": "backfs"},
    ],
)
@pytest.mark.parametrize("chunked", [True, False])
def test_a_streamed_cube_scores_as_one_in_memory(monkeypatch, options, chunked):
    cube = planted_cube(5, 80, onset=np.arange(400) * 10.0, recording=np.arange(400) // 80)
    cube["features"][::7, 2] = np.nan
    cube["seizure"].values[::11] = np.nan
    options = {"keep": 2, "rfe_step": 0.5, **options}
    held = evaluate(cube, **options)
    monkeypatch.setattr(engine, "MOST_BYTES_HELD", 0)
    streamed = evaluate(cube.chunk(window=37, feature=4) if chunked else cube, **options)
    assert streamed.frequency.equals(held.frequency)
    assert np.abs(streamed.windows["score"] - held.windows["score"]).mean() < 1e-3


def test_noise_is_at_chance_unless_the_protocol_is_the_published_one():
    random = np.random.default_rng(0)
    cube = make_cube(random.standard_normal((993, 22, 127)), random.permutation(993) < 227, np.arange(993) % 43)
    result = evaluate(cube, protocol="published", rfe_step=0.02)
    assert result.balanced_accuracy > 0.9
    assert result.honest.protocol == "subject-wise"
    assert result.honest.balanced_accuracy == pytest.approx(0.5, abs=0.06)
    assert result.honest.auroc == pytest.approx(0.5, abs=0.07)
    assert f"{result.honest.auroc:.3f}" in result.summary()


def test_shuffled_labels_are_at_chance():
    cube = planted_cube(per_subject=60)
    aurocs = [evaluate(cube, keep=5, shuffle_labels=True, seed=seed).auroc for seed in range(5)]
    assert np.mean(aurocs) == pytest.approx(0.5, abs=0.04)
    assert evaluate(cube, keep=5).auroc > 0.85


def test_knowing_the_patient_does_not_help():
    random = np.random.default_rng(0)
    subject = np.repeat(np.arange(200), 6)
    features = random.standard_normal((200, 4, 50))[subject] + 0.2 * random.standard_normal((1200, 4, 50))
    result = evaluate(make_cube(features, subject % 2, subject), protocol="published", keep=100, rfe_step=0.2, folds=5)
    assert result.auroc > 0.95
    assert result.honest.auroc == pytest.approx(0.5, abs=0.12)


def test_intervals_from_few_subjects_are_flagged():
    assert any("only 3 subjects, and are rough" in note for note in evaluate(planted_cube(3), keep=20).notes)
    assert evaluate(planted_cube(), keep=20).notes == []


@pytest.mark.parametrize(
    ("options", "n_windows"),
    [
        ({"protocol": "official"}, 120),
        ({"protocol": "cross-corpus"}, 400),
        ({"task": "prediction", "horizon": 10, "preseizure": 30, "gap": 0}, 243),
    ],
)
def test_the_other_protocols_and_prediction_run_to_a_score(options, n_windows):
    place = np.arange(400) % 15
    cube = planted_cube(
        split=np.repeat(["train", "eval"], [280, 120]),
        corpus=np.repeat(["tusz", "siena"], [280, 120]),
        to_seizure=np.maximum(9 - place, 0) * 10.0,
        since_seizure=place * 10.0,
    )
    cube["features"].values[(place >= 6) & (place <= 8), 2, 0] += 3  # 10 to 30 s before each onset
    result = evaluate(cube, keep=2, **options)
    assert result.n_windows == n_windows
    assert result.auroc > 0.85


def test_takes_a_plain_table_of_features():
    cube = planted_cube().isel(channel=1).drop_vars("feature")
    assert evaluate(cube, keep=1).frequency.to_numpy().argmax() == 2
    assert evaluate(planted_cube()["features"].transpose("feature", ...), keep=2).selection == {
        "f2": ["c1"],
        "f5": ["c0"],
    }


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda cube: cube.features.values, {}, UsageError, "expected a cube"),
        (lambda cube: cube.drop_vars("seizure"), {}, UsageError, "no 'seizure'"),
        (lambda cube: cube.assign_coords(seizure=cube.subject), {}, UsageError, "must be a share"),
        (lambda cube: cube.drop_vars("subject"), {}, UsageError, "no 'subject'"),
        (lambda cube: cube.assign(features=cube.features * np.nan), {}, EegflowError, "no feature varies"),
        (lambda cube: cube.isel(window=slice(0)), {}, EegflowError, "no usable window"),
        (lambda cube: cube.isel(window=slice(10)), {}, EegflowError, "no seizure"),
        (lambda cube: cube.isel(window=slice(40)), {}, EegflowError, "too few subjects"),
        (lambda cube: cube.isel(window=slice(20, 55)).isel(window=np.r_[:20, 25:35]), {}, EegflowError, "one class"),
        (lambda cube: cube, {"classifier": "magic"}, UsageError, "choose from svm"),
        (lambda cube: cube, {"selector": "magic"}, UsageError, "choose from rfe"),
        (lambda cube: cube, {"rfe_step": 2.5}, UsageError, "rfe_step"),
        (lambda cube: cube, {"test_on": "s01"}, UsageError, "test_on goes with"),
    ],
)
def test_what_cannot_be_evaluated_gets_one_clear_line(change, options, error, message):
    with pytest.raises(error, match=message):
        evaluate(change(planted_cube()), **options)


def test_a_workspace_keeps_the_result_and_the_selection_as_a_bank(tmp_path):
    write_cube(tmp_path, 600, 6, planted_noise([3, 127 + 40], shift=3), n_channels=2, recordings_per_subject=2)
    result = evaluate_workspace(tmp_path, keep=2, rfe_step=0.2)
    with open(result.saved["result.json"]) as file:
        assert json.load(file)["auroc"] == result.auroc > 0.99
    cube = eegflow.open_cube(tmp_path)
    assert pd.read_parquet(result.saved["windows.parquet"])["recording"].tolist() == cube["recording"].values.tolist()
    bank = get_bank(result.saved["selection.toml"])
    assert bank.labels == tuple(cube["feature"].values[[3, 40]])
    values = bank.compute(np.random.default_rng(0).standard_normal((1, 2, 2500)), 250, list(cube["channel"].values))
    assert np.isfinite(values[0]).tolist() == [[True, False], [False, True]]


def test_a_selection_is_extracted_as_it_was_chosen_and_its_scores_are_flagged(tmp_path):
    eegflow.ingest(
        write_corpus(tmp_path / "corpus", subjects=3, recordings=1, duration=60), workspace := tmp_path / "w"
    )
    whole = eegflow.extract(workspace, length=4, notch=60, montage="C3-P3,C4-P4")
    first = evaluate_workspace(workspace, keep=5, rfe_step=0.5)
    chosen = eegflow.extract(workspace, cube="chosen", bank=first.saved["selection.toml"])
    assert chosen.attrs["settings"] == whole.attrs["settings"]
    for feature, channels in first.selection.items():
        expected = whole["features"].sel(feature=feature).where(whole["channel"].isin(channels))
        np.testing.assert_array_equal(chosen["features"].sel(feature=feature), expected)
    flagged = [any("inflated" in note for note in result.notes) for result in (first, evaluate(chosen))]
    assert (
        flagged == ["inflated" in eegflow.train(cube, trees=0).summary() for cube in (whole, chosen)] == [False, True]
    )


def test_recordings_that_name_nobody_are_not_called_subjects():
    cube = planted_cube(recording=np.arange(400) // 80).assign_coords(subject=("window", [""] * 400))
    result = evaluate(cube, keep=2)
    assert result.to_json()["unit"] == "recording" and "5 subjects" not in result.summary()
    assert "of 5 recordings of unknown people" in result.summary() and result.n_subjects == 0


def test_an_option_without_effect_is_named():
    assert evaluate(planted_cube(), keep=2, causal=True, horizon=60).notes == [
        "Without effect under the classifier svm: causal.",
        "Without effect under the task detection: horizon.",
    ]


def test_scores_that_cannot_be_saved_are_still_shown(tmp_path, caplog):
    write_cube(tmp_path, 200, 4, planted_noise([3], shift=3), n_channels=1, recordings_per_subject=1)
    (tmp_path / "results").write_text("in the way")
    with pytest.raises((OSError, EegflowError)):
        evaluate_workspace(tmp_path, selector="none")
    assert "cannot be saved" in caplog.text and "AUROC" in caplog.text
