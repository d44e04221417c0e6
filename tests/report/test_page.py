"""The HTML report, as Chromium shows it."""

import base64
import json
import re
import shlex
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

import eegflow
from eegflow.cli.app import build_app
from eegflow.report.evaluation import evaluation_report
from eegflow.report.timelines import HEIGHT, WIDTH, envelope
from eegflow.steps.evaluate.run import evaluate_workspace
from tests.small_corpus import BANK, write_edf, write_small_corpus

SECTIONS = ["summary", "scores", "events", "subjects", "checks", "features", "timelines", "corpus", "repeat"]
TITLES = {
    "AUROC": "auroc",
    "Balanced accuracy": "balanced_accuracy",
    "Sensitivity": "sensitivity",
    "Specificity": "specificity",
    "Average precision": "average_precision",
}
ODD_NAMES = ['<img src=x onerror=alert(1)> "&amp;', "<script>alert(2)", "{{ 7*7 }} $x^2$ 患者 it's"]


def saved(result, name="report.html"):
    return Path(result.saved[name])


def rows(page, table):
    """The text of each cell in the bodies of these tables."""
    script = "[...document.querySelectorAll(%s)].map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.evaluate(script % json.dumps(f"{table} tbody tr"))


def each(page, selector, expression):
    return page.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(it => {expression})")


def assert_whole(page):
    """Nothing is fetched, broken or undefined, and nothing sticks out at the side."""
    assert (len(page.requests), page.errors) == (1, [])
    assert all(each(page, "img", "it.naturalWidth > 0 && it.alt !== ''"))
    assert all(each(page, "a", "!!document.getElementById(it.getAttribute('href').slice(1))"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not re.search(r"\b(nan|None|inf)\b|[a-z]\.[A-Z][a-z]+ ", page.text)


@pytest.fixture(scope="module")
def result(demo, client):
    with client.as_current():
        return evaluate_workspace(demo.attrs["workspace"], rfe_step=0.5)


@pytest.fixture
def page(browser, result):
    return browser.visit(saved(result)).unfold()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A workspace of four people, each with two recordings that have a seizure."""
    folder = tmp_path_factory.mktemp("small")
    for person in range(4):
        for hour in range(2):
            write_edf(folder / f"lab/p{person}/{hour}.edf", [person, hour], 60, datetime(2010, 3, 2, hour))
    table = "".join(f"p{person}/{hour}.edf,40,50\n" for person in range(4) for hour in range(2))
    (folder / "table.csv").write_text("file,onset,end\n" + table)
    eegflow.ingest(folder / "lab", folder / "w", annotations=str(folder / "table.csv"), workers=0)
    eegflow.extract(folder / "w", bank=BANK, workers=0)
    return folder / "w"


@pytest.mark.parametrize("width", [1100, 380])
def test_the_page_stands_alone_and_has_every_section(browser, result, tmp_path, width):
    (mailed := tmp_path / "mailed.html").write_bytes(saved(result).read_bytes())
    page = browser.visit(mailed, width).unfold()
    assert_whole(page)
    assert [unquote(url) for url in page.requests] == [f"file://{mailed}"]
    assert each(page, "section", "it.id") == SECTIONS
    assert [alt.split()[0] for alt in each(page, "img", "it.alt")] == ["ROC", "Precision-recall", "The", "The"]
    assert "Simulated data." in page.text and "Channels A1-T3, T4-A2 in 3 recordings" in page.text


def test_the_scores_are_those_of_the_saved_windows(page, result):
    windows = pd.read_parquet(saved(result, "windows.parquet"))
    label, flagged = windows["label"], windows["score"] > 0.5
    found, spared = flagged[label].mean(), 1 - flagged[~label].mean()
    areas = [score(label, windows["score"]) for score in (roc_auc_score, average_precision_score)]
    values = [areas[0], (found + spared) / 2, found, spared, areas[1]]
    expected = [
        [title, f"{value:.3f}", "{:.3f} to {:.3f}".format(*result.intervals[name])]
        for (title, name), value in zip(TITLES.items(), values, strict=True)
    ]
    assert [[row[0].splitlines()[0], *row[1:3]] for row in rows(page, "#scores > .scroll")] == expected
    assert each(page, "#summary .cards b", "it.innerText") == [row[1] for row in expected[:4]]
    assert f"flagged {100 * found:.0f} % of the {label.sum()} seizure windows" in page.text
    for url, area in zip(each(page, "#scores img", "it.src"), areas, strict=True):
        assert f" {area:.3f}<" in base64.b64decode(url.partition(",")[2]).decode()

    people = {row[0]: row[1:6] for row in rows(page, "#subjects")}
    assert len(people) == 10
    for name, own in windows.groupby("subject", observed=True):
        is_seizure, alarm = own["label"], own["score"] > 0.5
        scores = alarm[is_seizure].mean(), 1 - alarm[~is_seizure].mean(), roc_auc_score(is_seizure, own["score"])
        assert people[name] == [str(len(own)), str(is_seizure.sum()), *(f"{score:.3f}" for score in scores)]
    means = [float(row[2]) + float(row[3]) for row in people.values()]
    assert means == pytest.approx(sorted(means), abs=0.002)


def test_short_recordings_get_event_scores_but_no_false_alarm_rate(page, result):
    events, names = result.events, ("sensitivity", "precision", "f1")
    assert "found {n_true} of {n_reference} seizures".format(**events["pooled"]["event"]) in page.text
    assert [row[1:] for row in rows(page, "#events")] == [
        [f"{events[kind][name]:.3f} ± {events[kind][name + '_std']:.3f}" for name in names]
        for kind in ("event", "sample")
    ]
    assert "too short to give a false-alarm rate" in page.text and "False alarms a day" not in page.text


def test_long_recordings_get_a_false_alarm_rate(browser, result, demo, tmp_path, monkeypatch):
    monkeypatch.setitem(result.events, "notes", [])
    (tmp_path / "a.html").write_text(evaluation_report(result, demo), "utf-8")
    rate = rows(browser.visit(tmp_path / "a.html"), "#events")[0][4]
    assert rate.startswith(f"{result.events['event']['false_alarms_per_day']:,.1f} ±")


def test_the_chosen_features_are_those_of_the_folds(page, result, demo):
    channel, column = np.divmod(np.concatenate([fold.selected for fold in result.folds]), demo.sizes["feature"])
    shown = {row[0]: row[-2] for row in rows(page, "#features .columns")}
    for name, places in ("type", column), ("band", column), ("channel", channel):
        names = demo[name].values
        for part in set(names):
            offered = (names == part).sum() * result.n_features // len(names)
            assert shown.pop(part) == f"{(names[places] == part).sum() / 5:.1f} of {offered}"
    assert not shown
    assert f"{100 * result.stability:.0f} % were selected by both" in page.text
    assert ["crest", "max(x)"] in rows(page, "#features > details")


def test_timelines_put_seizures_and_scores_where_they_are(page, result, demo):
    windows = pd.read_parquet(saved(result, "windows.parquet")).groupby("recording")
    seizures = eegflow.seizures(demo.attrs["workspace"])
    columns = np.arange(WIDTH) + 0.5
    drawn = each(
        page,
        ".timeline",
        f"""[it.querySelector('b').innerText,
            {columns.tolist()}.map(x => it.querySelector('.seizures').isPointInFill({{x, y: 50}})),
            (({{y, height}}) => [y, y + height])(it.querySelector('.scores').getBBox())]""",
    )
    assert len(drawn) == len({name for name, *_ in drawn}) > 20
    for name, shaded, reach in drawn:
        own, seconds = seizures[seizures.recording == name], columns[:, None] * 120 / WIDTH
        inside = ((seconds >= own.onset.values) & (seconds <= (own.onset + own.duration).values)).any(axis=1)
        assert (inside != shaded).sum() <= 2 * len(own)  # an edge may round either way
        scores = windows.get_group(name)["score"]
        assert reach == pytest.approx([HEIGHT * (1 - scores.max()), HEIGHT * (1 - scores.min())], abs=0.51)


def test_one_windows_alarm_shows_in_a_day_and_untested_time_is_a_gap():
    edges = np.linspace(0, 1, 8641)
    spans, scores = np.column_stack([edges[:-1], edges[1:]]), np.zeros(8640)
    scores[864] = 1
    tested = (edges[:-1] < 0.499) | (edges[:-1] >= 0.6)
    assert envelope(spans[tested], scores[tested]) == (
        "M0 100V100H50V0H51V100H250V100H0Z" + "M300 100V100H500V100H300Z"
    )


def test_the_settings_on_the_page_repeat_the_run(browser, tmp_path, monkeypatch):
    corpus = write_small_corpus(tmp_path / "my corpus", ["chb01", "chb02", "chb03", "chb04"])
    for case in "chb01", "chb02", "chb04":
        eegflow.ingest(corpus / case, tmp_path / "w", workers=0)
    bank = eegflow.Bank(["rms", "kurtosis"], bands=["raw"])
    eegflow.extract(tmp_path / "w", bank=bank, montage="F7-T7,FP1-T7", length=2, step=1, notch=50, workers=0)
    first = evaluate_workspace(tmp_path / "w", keep=2, classifier="logistic", seed=3, workers=0)
    page = browser.visit(saved(first)).unfold()
    config, bank, commands = each(page, "#config, #bank, #commands", "it.innerText")
    (tmp_path / "repeat.toml").write_text(config)
    (tmp_path / "bank.toml").write_text(bank)
    monkeypatch.chdir(tmp_path)
    for command in commands.splitlines():
        assert not build_app()([*shlex.split(command)[1:], "--workers=0"], standalone_mode=False)
    (again,) = tmp_path.glob("repeat-workspace/results/*/windows.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(again), pd.read_parquet(saved(first, "windows.parquet")))


def test_names_from_files_stay_text(browser, tmp_path):
    source = tmp_path / "<b>lab $(pwd) 'x'"
    channels = ["<i>a</i>", "$\\bad$", "C3", "C4", "CZ"]
    for number, name in enumerate(ODD_NAMES):
        write_edf(source / name / f"{name}.edf", number, labels=channels)
    (source / "<u>broken\u202e.edf").write_text("<html>")
    table = pd.DataFrame({"file": [f"{name}.edf" for name in ODD_NAMES], "onset": 4, "end": 10, "type": "<s>x"})
    table.to_csv(tmp_path / "<q>.csv", index=False)
    eegflow.ingest(source, tmp_path / "<em>w", annotations=str(tmp_path / "<q>.csv"), workers=0)
    eegflow.extract(tmp_path / "<em>w", bank=BANK, montage="as-recorded", workers=0)
    page = browser.visit(saved(evaluate_workspace(tmp_path / "<em>w", keep=3, workers=0))).unfold()
    assert_whole(page)
    assert each(page, "script, u, s, q, em, img:not([src^='data:']), td i:not([style]), h1 *", "it.outerHTML") == []
    assert sorted(row[0].rpartition("/")[2] for row in rows(page, "#subjects")) == sorted(ODD_NAMES)
    assert "<u>broken\ufffd.edf a web page, as a failed download leaves" in page.text
    assert "these types count as seizures too: '<s>x'" in page.text
    assert {"<i>a</i>", "$\\bad$"} <= {row[0].lower() for row in rows(page, "#features .columns")}
    assert shlex.split(each(page, "#commands", "it.innerText")[0])[2] == str(source)


@pytest.mark.parametrize(
    "options, sayings, missing",
    [
        ({"protocol": "published", "folds": 3, "keep": 2}, ["Two protocols.", "honest", "On people whom"], []),
        ({"shuffle_labels": True, "selector": "none"}, ["A control, with shuffled labels."], []),
        ({"protocol": "personal", "classifier": "knn"}, ["Trained on each person's earlier EEG"], []),
        ({"classifier": "detector", "trees": 2, "folds": 2}, ["This model selects no features"], []),
        (
            {"task": "prediction", "horizon": 2, "preseizure": 20, "gap": 4},
            ["Seizure prediction", "pre-seizure if it ends 2 s to 22 s before an onset"],
            ["events"],
        ),
    ],
    ids=["published", "shuffled", "personal", "detector", "prediction"],
)
def test_each_kind_of_run_says_what_it_is(browser, small, options, sayings, missing):
    result = evaluate_workspace(small, workers=0, **options)
    page = browser.visit(saved(result)).unfold()
    assert_whole(page)
    assert each(page, "section", "it.id") == [name for name in SECTIONS if name not in missing]
    assert [saying for saying in sayings if saying not in page.text] == [] and "Simulated" not in page.text
    assert each(page, "#summary .cards b", "it.innerText")[0] == f"{(result.honest or result).auroc:.3f}"


def test_recordings_stand_for_subjects_where_a_corpus_names_none(browser, tmp_path):
    for number in range(26):
        samples = np.random.default_rng(number).integers(-99, 99, 4097) * (1 + number % 2)
        np.savetxt(tmp_path / f"{'ZS'[number % 2]}{number:03}.txt", samples, "%d")
    eegflow.ingest(tmp_path, tmp_path / "w", workers=0)
    eegflow.extract(tmp_path / "w", bank=BANK, montage="as-recorded", workers=0)
    page = browser.visit(saved(evaluate_workspace(tmp_path / "w", keep=1, workers=0))).unfold()
    assert_whole(page)
    assert len(rows(page, "#subjects")) == 26 and len(each(page, "#subjects img", "it.alt")) == 1
    for saying in "though perhaps of the same people", "Each recording", "14 more recordings", "there is no map":
        assert saying in page.text
