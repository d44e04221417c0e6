"""Each study from files to its report, on a real cluster, made small."""

import json
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.decomposition import PCA

import eegflow
from eegflow.core.errors import EegflowError, UsageError
from eegflow.corpora.simulation.write import write_corpus
from eegflow.features import get_bank
from eegflow.learn.folds import Fold, stratified_folds
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.options.study import StudyOptions
from eegflow.studies import boonyakitanont2020, miao2019, molla2020, zhang2018
from eegflow.studies.logesparan2012 import PAPER, detector_scores, sweep_recording
from eegflow.studies.methods.bonn_cases import Cases, Trial
from eegflow.studies.methods.experiment import Experiment
from eegflow.studies.methods.pca import principal_components
from eegflow.studies.run import _csv, run_study

PAIRS = "C3-P3,C4-P4"


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    """All studies share one workspace, as they may for a user."""
    workspace = tmp_path_factory.mktemp("workspace")

    def run(paper, source, **options):
        result = run_study(paper, source, workspace, scheduler=client.scheduler.address, **{"folds": 2} | options)
        rows = {row["name"]: row for row in result.to_json()["rows"]}
        assert len(rows) == len(result.findings.rows)
        for row in rows.values():
            assert list(row) == ["name", "paper", "published", "honest"]
            assert all(row[column] is None or 0 <= row[column] <= 1 for column in list(row)[1:])
        saved = pd.read_csv(result.saved["table.csv"], index_col="name")
        np.testing.assert_allclose(saved, result.table, rtol=1e-5)
        return result, rows, Path(result.saved["report.html"]).read_text("utf-8")

    return run


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Long enough for the features with four minutes of history."""
    folder = tmp_path_factory.mktemp("corpus") / "simulated <i>"
    return write_corpus(folder, subjects=4, recordings=1, duration=600, seizure_share=0.25, rates=(250,))


@pytest.fixture(scope="module")
def bonn(tmp_path_factory):
    """Simulated sets A, D and E in Bonn's layout."""
    folder, rng = tmp_path_factory.mktemp("corpus") / "bonn", np.random.default_rng(0)
    for letter, amplitude in {"Z": 0, "F": 20, "S": 300}.items():
        (folder / letter).mkdir(parents=True)
        for number in range(1, 5):
            samples = rng.normal(0, 30, 4097) + amplitude * np.sin(np.arange(4097) * rng.uniform(0.15, 0.2))
            np.savetxt(folder / letter / f"{letter}{number:03}.txt", samples, "%d")
    return folder


@pytest.mark.parametrize(("paper", "windows", "figure"), [("molla2020", 36, 0.986), ("miao2019", 12, 0.99)])
def test_bonn_gives_the_cases_whose_sets_are_there(study, bonn, paper, windows, figure):
    result, rows, page = study(paper, bonn, seeds=1)
    assert list(rows)[:3] == ["A-E", "D-E", "mean"]
    assert rows["D-E"]["paper"] == figure
    for column in "published", "honest":
        assert rows["mean"][column] == pytest.approx((rows["A-E"][column] + rows["D-E"][column]) / 2)
        assert rows["mean"][column] > 0.8
    assert result.table.columns[-1] == "honest (by segment)"
    assert "by segment" in page and "not a reproduction" in page
    assert result.facts["n_windows"] == result.facts["windows_added"] == windows

    if paper == "molla2020":
        again = study(paper, bonn, seeds=2)[0]
        assert again.facts["windows_added"] == 0
        once, twice = (run.findings.exhibits[-1].table for run in (result, again))
        pd.testing.assert_frame_equal(twice.loc[once.index], once)
        assert again.table.loc["D-E"].iloc[2] == pytest.approx(twice["D-E"].filter(like="honest").mean())


@pytest.mark.parametrize("paper", ["molla2020", "miao2019"])
def test_a_bonn_paper_runs_on_any_corpus(study, corpus, paper):
    result, rows, page = study(paper, corpus, seeds=1, montage="C3-P3,O1-OZ", max_windows=40)  # OZ is missing
    assert list(rows)[:2] == ["background-seizure", "mean"]
    assert (result.unit, result.facts["n_windows"], result.facts["n_subjects"]) == ("subject", 40, 4)
    assert "The recordings are simulated." in page and "A sample of 40" in page
    assert "simulated &lt;i&gt;" in page and "simulated <i>" not in page


def test_zhang(study, corpus):
    result, rows, page = study("zhang2018", corpus, montage=PAIRS, step=5, keep=10)
    assert sum(name.endswith(" alone") for name in rows) == 24
    assert rows["hjorth_mobility alone"]["paper"] == 0.6015 and rows["variance alone"]["paper"] == 0.4935
    assert [rows[f"BackFS from {size}"]["honest"] is not None for size in range(8, 13)] == [0, 0, 1, 0, 0]
    for name in "0 s ahead", "5 s ahead", "10 s ahead", "knn", "iRFE to 12":
        assert None not in (rows[name]["published"], rows[name]["honest"])
    assert rows["detection"] | {"name": "svm"} == rows["svm"] | {"paper": 0.9961}
    assert rows["detection"]["published"] > 0.9
    tables = {exhibit.name: exhibit.table for exhibit in result.findings.exhibits}
    assert tables["pairs-honest"].shape == (24, 24) and tables["pairs-honest"].notna().all(axis=None)
    assert list(tables["channels"].index) == PAIRS.split(",")
    assert page.count("<img") == 7 and "not the paper&#39;s data, so it is not a reproduction" in page


def test_backfs_on_all_windows_scores_what_it_maximised_and_favours_no_place():
    x, labels = np.random.default_rng(0).normal(size=(40, 400)), np.arange(40) % 2 == 0
    sample, recipe = zhang2018.Sample(x, labels, {"published": stratified_folds(labels, 4)}), Recipe.of_paper()
    job = zhang2018.Selection(None, [40], [40])
    chosen = zhang2018.select((sample, recipe), job)["BackFS from 40"]
    assert zhang2018.cross_validate(sample, (recipe, "published", [chosen] * 4))["balanced_accuracy"] == 1
    mirrored = zhang2018.select((zhang2018.Sample(x[:, ::-1], labels, sample.folds), recipe), job)
    assert sorted(399 - mirrored["BackFS from 40"]) == list(chosen)


def test_boonyakitanont(study, corpus):
    result, rows, _ = study("boonyakitanont2020", corpus, montage=PAIRS + ",FZ-CZ", step=4)
    assert len(rows) == 1 + 2 * 76
    assert rows["nonlinear_energy.raw, right"]["paper"] == 0.0160
    errors = result.table.drop(index="baseline")
    assert errors["published"].max() <= rows["baseline"]["published"] + 1e-12
    assert errors["honest"].min() < rows["baseline"]["honest"] < errors["honest"].max()
    assert len(result.to_json()["tables"]["subset"]) > 0


def test_logesparan_on_recordings_long_enough_for_its_history(study, corpus):
    result, rows, _ = study("logesparan2012", corpus, montage=PAIRS)
    assert len(rows) == 65 and result.table.notna().all(axis=None)
    assert rows["relative_power.d3"]["paper"] == 0.83
    tables = {exhibit.name: exhibit.table for exhibit in result.findings.exhibits}
    assert tables["cost"].groupby("group")["measured"].min().tolist() == [1, 1, 1, 1]
    assert (tables["seizures"]["published"] == 1).all()
    assert (tables["seizures"]["honest"] < 1).any()
    assert tables["curves"]["noise"].mean() == pytest.approx(0.5, abs=0.1)


def test_relative_power_finds_a_rhythm_in_its_band_and_a_gap_restarts_its_history():
    epochs = np.random.default_rng(0).normal(0, 20, (400, 2, 400))
    labels, onsets = (np.arange(400) >= 300) & (np.arange(400) < 320), np.arange(400) * 2.0
    # This phase mirrors smoothly at an epoch's edges. Any other leaks into a5.
    epochs[labels, 1] += 60 * np.cos(2 * np.pi * 18 * np.arange(0.5, 400) / 200)
    stored = da.from_array(get_bank("logesparan2012").compute(epochs, 200))

    def auc(onsets):
        return pd.Series(sweep_recording((stored, 0), (slice(0, 400), onsets, labels)).auc[:-1], PAPER.index)

    unbroken, broken = auc(onsets), auc(onsets + 60 * (onsets >= 500))
    # Not 1: until the rhythm sets the peak, background epochs come as near to the peak as its own do.
    assert unbroken["relative_power.d3"] > 0.8 and unbroken["relative_power.a5"] < 0.7
    assert np.isnan(broken["relative_power.d3"]) and np.isfinite(broken["relative_variation.d3"])


def test_the_detector_fires_if_any_channel_does():
    values = np.array([[4, 10, np.nan], [1, 5, np.nan], [3, 1, np.nan]])
    np.testing.assert_allclose(detector_scores(values, decreases=False), [1, 0.5, 0.75])
    np.testing.assert_allclose(detector_scores(values, decreases=True), [0, 0.75, 0.9])


@pytest.mark.parametrize("module", [molla2020, miao2019])
def test_only_the_published_protocol_sees_the_labels_of_the_test_side(module):
    x, labels, rows = np.random.default_rng(0).normal(size=(60, 200)), np.arange(60) % 2 == 0, np.arange(60)
    fold, flags = Fold("1", rows[:30], rows[30:]), np.arange(200) < 5
    shared = (x, flags) if module is molla2020 else (x, x[:, :9] @ x[:, :9].T, flags)

    def answers(protocol, labels):
        return list(module.predict(shared, Trial("noise", protocol, 0, rows, labels, None, [fold])).values())

    flipped = labels ^ (rows >= 30)
    np.testing.assert_array_equal(answers("honest", labels), answers("honest", flipped))
    assert not np.array_equal(answers("published", labels), answers("published", flipped))


def test_the_control_shows_what_overlapping_frames_leak(client):
    segments = np.repeat([f"bonn/{letter}{number:03}" for letter in "ZS" for number in range(60)], 3)
    columns = {"recording": segments, "subject": [""] * 360, "corpus": ["bonn"] * 360, "seizure": np.arange(360) // 180}
    cube = xr.Dataset(coords={name: ("window", values) for name, values in columns.items()})

    def recall(segments, trial):
        """Knows a segment's label if it was trained on one of its frames, and nothing else."""
        answers = np.zeros(len(segments))
        for fold in trial.folds:
            answers[fold.test] = np.isin(segments[fold.test], segments[fold.train][trial.labels[fold.train]])
        return {"recall": answers, "real labels": np.arange(360) // 180}

    cases = Cases(Experiment(cube, "", StudyOptions(seeds=2), client), {"A-E": 1})
    control = cases.control(recall, segments, 5, "recall")
    assert control.published > 0.95 and control.honest == 0.5
    assert cases.control(recall, segments, 5, "real labels").published == pytest.approx(0.5, abs=0.1)


def test_only_the_48_whole_recordings_are_boonyakitanonts_data():
    names = np.array([f"chbmit/chb{name[:2]}/chb{name}" for name in boonyakitanont2020.TABLE_5.split()], object)
    assert len(set(names)) == 48 and boonyakitanont2020.is_papers_data(np.repeat(names, 5585))
    assert not boonyakitanont2020.is_papers_data(np.repeat(names, 60))
    assert not boonyakitanont2020.is_papers_data(np.repeat(np.r_[names[1:], ["chbmit/chb01/chb01_03"]], 5585))


def test_joined_banks_serve_the_main_job(bonn, client, tmp_path):
    cluster = {"scheduler": client.scheduler.address}
    eegflow.ingest(bonn, tmp_path, **cluster)
    cube = eegflow.extract(tmp_path, bank="molla2020+miao2019", **cluster)
    assert (cube.attrs["length"], cube.attrs["step"]) == (10, 5)
    # Both have the fluctuation index of the window; that of a wavelet band is of its signal or of its coefficients.
    assert cube.sizes["feature"] == 42 + 49 - 1
    assert eegflow.evaluate(cube, selector="mrmr", keep=5, folds=2, **cluster).auroc > 0.9


def test_components_from_inner_products_are_scikit_learns():
    x = np.random.default_rng(0).normal(size=(40, 300)).cumsum(axis=1)
    expected = PCA(0.99, svd_solver="full").fit(x[:30]).transform(x)
    np.testing.assert_allclose(np.abs(principal_components(x @ x.T, np.arange(30), 0.99)), np.abs(expected), atol=1e-6)


def test_a_name_stays_text_in_a_spreadsheet():
    table = pd.DataFrame({"n": [-1.0, 2.0]}, pd.Index(["=1+1", "C3-P3"], name="channel"))
    assert _csv(table).decode().splitlines() == ["channel,n", "'=1+1,-1", "C3-P3,2"]


def test_what_cannot_be_studied_gets_a_clear_error(study, bonn, corpus, tmp_path):
    with pytest.raises(UsageError, match="unknown study 'zhang'; choose from zhang2018"):
        study("zhang", bonn)
    with pytest.raises(UsageError, match="takes no step"):
        study("logesparan2012", corpus, step=1)
    quiet = write_corpus(tmp_path / "quiet", subjects=1, recordings=1, duration=20, seed=5, seizure_share=0)
    with pytest.raises(EegflowError, match="needs seizure and background windows, and quiet does not"):
        study("molla2020", quiet, montage=PAIRS)
    one = write_corpus(tmp_path / "one", subjects=1, recordings=1, duration=120, seed=6)
    with pytest.raises(EegflowError, match="need two recordings with seizure windows"):
        study("molla2020", one, montage=PAIRS)


def test_the_command_on_the_real_bonn_set(data, client, tmp_path):
    for letter in "ZS":
        (tmp_path / "bonn" / letter).mkdir(parents=True)
        for file in sorted((data / "bonn").rglob(f"{letter}0*.txt"))[:20]:
            (tmp_path / "bonn" / letter / file.name).write_bytes(file.read_bytes())
    program = [sys.executable, "-c", "from eegflow.cli import main; main()"]
    flags = ["--seeds", "1", "--folds", "2", "--json", "--scheduler", client.scheduler.address]
    output = subprocess.check_output([*program, "study", "molla2020", tmp_path / "bonn", tmp_path / "work", *flags])
    first = json.loads(output)["rows"][0]
    assert (first["name"], first["paper"]) == ("A-E", 1)
    assert first["published"] > 0.95 and first["honest"] > 0.9


def test_a_part_of_a_known_corpus_is_studied_alone(study, corpus):
    options = {"seeds": 1, "montage": "C3-P3,O1-OZ", "max_windows": 40}
    found = [study("molla2020", folder, **options)[0].facts["n_subjects"] for folder in (corpus, corpus / "edf/train")]
    assert found == [4, 2]
