"""The cubes built by hand here are simulated."""

import csv
import json
from collections import Counter
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import eegflow
from eegflow.core.errors import EegflowError, UsageError
from eegflow.corpora.simulation.write import write_corpus
from eegflow.features import get_bank
from eegflow.options.mining import RankOptions
from eegflow.steps.mining import medians
from eegflow.steps.mining.rank import rank_cube, rank_workspace
from eegflow.store.export import to_csv

SCALP = ["F3", "F4", "C3", "O1"]
FEATURES = ["power.alpha", "amplitude.alpha", "power.beta", "nothing.raw"]
HOSTILE = ["=cmd|' /C calc'!A0", "<script>alert(1)</script>", '../"a\'b"', "$\\frac$ µ"]


def simulated(channels=SCALP, features=FEATURES, n_people=16):
    """Twelve windows a person. Closed eyes raise the first feature in the last channel; the second repeats it."""
    rng, person = np.random.default_rng(1), np.arange(n_people).repeat(12)
    closed = np.tile(np.arange(12) < 6, n_people)
    values = (
        rng.standard_t(2, (len(person), len(channels), 4)) / 3 + rng.normal(size=(n_people, len(channels), 4))[person]
    )
    values[closed, -1, 0] += 2
    values[..., 1], values[..., 3] = values[..., 0] * 2, np.nan
    values[rng.random(len(person)) < 0.05] = np.nan
    labels = {
        "subject": [f"p{number:02}" for number in person],
        "eyes": np.where(closed, "closed", "open"),
        "group": np.array(["ill", "well"])[person % 2],
        "site": np.array(["a", "b", "c"])[person % 3],
        "stage": np.tile(["n1", "n2", "rem"], 4 * n_people),
        "age": 20.0 + person,
        "dose": rng.random(len(person)) + closed,
    }
    coords = {"channel": channels, "feature": features} | {name: ("window", own) for name, own in labels.items()}
    return xr.Dataset({"features": (("window", "channel", "feature"), values)}, coords)


def test_a_planted_effect_comes_first_with_its_copy_and_its_groups():
    cube = simulated()
    table = eegflow.rank(cube, "eyes")
    assert list(table)[:8] == ["channel", "feature", "effect", "low", "high", "p", "q", "p_family"]
    assert len(table) == 16
    first, second = table.iloc[0], table.iloc[1]
    assert (first.channel, first.feature, first.effect, first.highest) == ("O1", "power.alpha", -1, "closed")
    assert (second.feature, second.copy_of) == ("amplitude.alpha", "O1:power.alpha")
    assert (table["p_family"] < 0.05).sum() == 2
    assert table["feature"][table["p"].isna()].tolist() == ["nothing.raw"] * 4
    own = eegflow.to_table(cube).groupby(["eyes", "subject"])["F3:power.beta"].median()
    row = table.set_index(["channel", "feature"]).loc["F3", "power.beta"]
    assert row["p"] == pytest.approx(stats.wilcoxon(own["open"], own["closed"]).pvalue)
    best = [(table.attrs[f"by_{name}"][0][name], table.attrs[f"by_{name}"][0]["n_q"]) for name in ("band", "channel")]
    assert best == [("alpha", 2), ("O1", 2)]


@pytest.mark.parametrize(
    ("target", "level", "test"),
    [
        ("eyes", "within", "Wilcoxon"),
        ("stage", "within", "Friedman"),
        ("dose", "within", "Wilcoxon"),
        ("group", "between", "Mann–Whitney"),
        ("site", "between", "Kruskal–Wallis"),
        ("age", "between", "Spearman"),
    ],
)
def test_the_test_follows_from_the_label_and_windows_add_no_evidence(target, level, test):
    cube = simulated()
    table = eegflow.rank(cube, target, permutations=99)
    assert (table.attrs["level"], table.attrs["test"], table.attrs["n_people"]) == (level, test, 16)
    assert test in table.attrs["methods"]
    assert (table["q"] < 0.05).sum() == (2 if target in ("eyes", "dose") else 0)
    pd.testing.assert_frame_equal(eegflow.rank(xr.concat([cube] * 3, "window"), target, permutations=99), table)


def test_a_covariate_takes_away_what_it_explains_and_gaps_are_named():
    cube = simulated(n_people=60)
    person = cube["age"].to_numpy() - 20
    cube["features"] += xr.DataArray(4.0 * (cube["site"] == "a"), dims="window")
    cube["group"] = "window", np.where((person % 3 == 0) ^ (person % 7 == 0), "ill", "well")
    cube["age"] = cube["age"].where(cube["subject"] != "p03")
    assert eegflow.rank(cube, "group")["p_family"].min() < 0.01
    table = eegflow.rank(cube, "group", covariates="Site,age")
    assert table["p_family"].min() > 0.05
    assert table.attrs["notes"][:2] == ["Windows left out: 12 without age.", "Left out, without a usable window: p03."]
    assert "never changes within a person" in eegflow.rank(cube, "eyes", covariates=["site"]).attrs["notes"][0]


def test_people_of_the_other_sort_are_named():
    cube = simulated()
    cube["eyes"][:12], cube["group"][:3] = "open", "well"
    assert eegflow.rank(cube, "eyes").attrs["notes"][0] == "Left out, since they have only one value of eyes: p00."
    table = eegflow.rank(cube, "group")
    assert table.attrs["notes"][0].endswith("most of their windows have: p00.")
    assert table.attrs["n_windows"] == 16 * 12 - 3


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"target": "mood"}, UsageError, "unknown target 'mood'; choose from .*eyes"),
        ({"target": "eyes", "covariates": "mood"}, UsageError, "unknown covariate 'mood'"),
        ({"target": "age", "covariates": "age"}, UsageError, "cannot be a covariate too"),
        ({"target": "group", "covariates": "subject"}, EegflowError, "group follows wholly from subject"),
        ({"target": "eyes", "out": "table.xls"}, UsageError, "choose from .csv, .parquet, .html"),
        ({"target": "eyes", "out": "nowhere/table.csv"}, UsageError, "a local folder that exists"),
    ],
)
def test_a_question_without_an_answer_is_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        eegflow.rank(simulated(), **options)


def test_contacts_that_differ_between_people_are_pooled(cluster):
    table = eegflow.rank(simulated(["#1", "#2", "#3", "#4"]).chunk(window=50, channel=2), "eyes")
    assert (set(table["channel"]), table["channel"][0]) == ({"low", "median", "high"}, "high")
    assert "percentiles" in table.attrs["notes"][0]


def test_one_person_is_no_sample():
    with pytest.raises(EegflowError, match="only 1 person can be used"):
        eegflow.rank(simulated(n_people=1), "eyes")


def test_workers_give_exact_medians_of_scattered_groups(client, monkeypatch):
    monkeypatch.setattr(medians, "FEWEST_WINDOWS_PER_TASK", 40)
    rng = np.random.default_rng(1)
    values = rng.standard_cauchy((300, 3, 5)).astype(np.float32)
    values[rng.random(values.shape) < 0.2], values[7] = np.nan, np.inf
    groups = [np.sort(rows) for rows in np.split(rng.permutation(300)[:280], [30, 71, 100, 200])]
    expected = [np.nanmedian(values[rows], axis=0) for rows in groups]
    lazy = da.from_array(values, (32, 2, 3))
    for features in values, lazy, client.persist(lazy + 0):
        np.testing.assert_allclose(medians.group_medians(features, groups, lambda: client), expected, 1e-6)


def test_each_chunk_is_read_once(tmp_path, cluster):
    def logged(block, block_id=None):
        with (tmp_path / "reads").open("a") as file:
            file.write(f"{block_id}\n")
        return block

    cube = simulated()
    lazy = cube.chunk(window=50, feature=2)
    lazy["features"].data = lazy["features"].data.map_blocks(logged, meta=np.empty((0, 0, 0)))
    pd.testing.assert_frame_equal(eegflow.rank(lazy, "eyes"), eegflow.rank(cube, "eyes"))
    assert list(Counter((tmp_path / "reads").read_text().splitlines()).values()) == [1] * 8


def test_a_ranking_of_simulated_recordings_says_so(tmp_path, cluster):
    eegflow.ingest(write_corpus(tmp_path / "made", subjects=3, recordings=1, duration=40), tmp_path / "work")
    eegflow.extract(tmp_path / "work", bank=eegflow.Bank(["variance"], length=2), montage="C3-P3")
    result = rank_workspace(tmp_path / "work", permutations=10)
    for text in result.summary(), Path(result.saved["report.html"]).read_text("utf-8"):
        assert "Simulated recordings, which say nothing about patients, in: made." in text


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    cube = simulated(HOSTILE, ["+a.x", "@b.y", "1-2", "-d"])
    table = eegflow.rank(cube, "eyes", out=tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["channel"] for row in rows} == {f"'{HOSTILE[0]}", *HOSTILE[1:]}
    assert {row["feature"] for row in rows} == {"'+a.x", "'@b.y", "'1-2", "'-d"}
    assert [float(row["effect"]) for row in rows[:12]] == table["effect"][:12].tolist()
    eegflow.rank(cube, "eyes", out=tmp_path / "table.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "table.parquet"), table)
    assert to_csv(pd.DataFrame({"=a": ["\t=1", "a\r=1"]})) == b"'=a\r\n'\t=1\r\n\"a\r=1\"\r\n"


@pytest.mark.parametrize(
    ("channels", "target", "shown"),
    [
        (SCALP, "stage", "the effect in each channel"),
        (["F3~F4", "F3~O1", "F4~O1"], "age", "the pairs with the largest effect"),
        (HOSTILE, HOSTILE[1], "the best channels"),
    ],
)
def test_the_report_shows_any_cube_and_keeps_names_as_text(channels, target, shown, tmp_path, browser):
    cube = simulated(channels, HOSTILE if channels is HOSTILE else FEATURES)
    cube.coords[HOSTILE[1]] = "window", np.where(cube["eyes"] == "open", HOSTILE[1], HOSTILE[3])
    table = eegflow.rank(cube, target, out=tmp_path / "report.html")
    page = browser.visit(tmp_path / "report.html").unfold()
    for words in shown, f"Features by {target}", table.attrs["methods"], *channels:
        assert words in page.text
    assert ("No feature passes" in page.text) == (table[["q", "p_family"]].min(axis=None) >= 0.05)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0) && !document.scripts.length")
    assert (page.errors, len(page.requests)) == ([], 1)


@pytest.fixture(scope="module")
def resting(unpacked, tmp_path_factory, client):
    source, workspace = unpacked("resting"), tmp_path_factory.mktemp("resting")
    with client.as_current():
        eegflow.ingest(source, workspace)
        eegflow.extract(workspace, bank=get_bank("qeeg").select(["welch_power", "relative_power"]), step=30)
    eegflow.label(workspace, source / "recordings.csv")
    return workspace


def test_closed_eyes_raise_alpha_most_at_the_back_of_the_head(resting, cluster):
    result = rank_workspace(resting, target="eyes")
    table = pd.read_csv(result.saved["ranking.csv"])
    alpha = table[table["feature"] == "welch_power.alpha"]
    best = alpha.iloc[0]
    assert best["channel"] in ("O1", "O2", "P7", "P8", "P3", "P4", "PZ")
    assert (best["highest"], best["p_family"] < 0.01) == ("closed", True)
    assert set(alpha.nsmallest(2, "separation")["channel"]) == {"O1", "O2"}
    people = pd.read_parquet(result.saved["people.parquet"]).set_index(["eyes", "subject"])
    own = people[f"{best['channel']}:{best['feature']}"].astype(float)
    assert best["p"] == pytest.approx(stats.wilcoxon(own["open"], own["closed"]).pvalue)
    assert best["separation"] == pytest.approx(2 * stats.mannwhitneyu(own["open"], own["closed"]).statistic / 28**2 - 1)
    assert json.loads(Path(result.saved["result.json"]).read_text())["n_people"] == 28


def test_random_labels_of_real_people_pass_the_family_wise_test_one_time_in_twenty(resting):
    cube = eegflow.open_cube(resting).isel(window=slice(None, None, 4)).compute()
    people, rng, passed = pd.factorize(cube["subject"].to_numpy())[0], np.random.default_rng(0), []
    for seed in range(200):
        drawn = cube.assign_coords(drawn=("window", rng.permutation(people.max() + 1)[people] % 2))
        passed.append(rank_cube(drawn, RankOptions(target="drawn", permutations=200, seed=seed)).counts["n_family"] > 0)
    assert 0.01 <= np.mean(passed) <= 0.08


def test_a_covariate_that_needs_no_adjusting_drops_nobody():
    cube = simulated()
    cube = cube.assign_coords(age=cube["age"].where(cube["age"] > 30), sex=cube["age"].where(cube["age"] > 30) * 0)
    for target, covariate in ("eyes", "age"), ("group", "sex"):
        table = eegflow.rank(cube, target, covariates=[covariate])
        assert "needs no adjusting" in table.attrs["notes"][0]
        pd.testing.assert_frame_equal(table, eegflow.rank(cube, target))


@pytest.mark.parametrize("options", [{"target": "age"}, {"target": "group", "covariates": "age"}])
def test_an_age_with_one_odd_value_stays_a_number_or_is_refused(options):
    def with_oldest(value):
        ages = cube["age"].to_numpy().astype(int).astype(object)
        return cube.assign_coords(age=("window", np.where(ages == 35, value, ages)))

    cube = simulated()
    table = eegflow.rank(with_oldest("89+"), **options)
    assert table.attrs["notes"][0] == "In age, '89+' is taken as 89."
    pd.testing.assert_frame_equal(table, eegflow.rank(with_oldest(89), **options))
    with pytest.raises(UsageError, match="'age' is mostly numbers, but has 'old'"):
        eegflow.rank(with_oldest("old"), **options)


def test_only_text_that_a_spreadsheet_would_change_is_guarded():
    changed = ["SEPT2", "mar1", "1-Jan", "Oct 3, 2020", "(1)", "$5", "5 €", "1:30 PM", "1E5"]
    kept = ["FP1-F7", "OCT1-OCT2", "True", "False", "May", "1a", "margin2", "decay.raw", "(a)"]
    lines = to_csv(pd.DataFrame({"name": changed + kept})).decode("utf-8-sig").splitlines()[1:]
    assert [row[0] for row in csv.reader(lines)] == [f"'{text}" for text in changed] + kept
