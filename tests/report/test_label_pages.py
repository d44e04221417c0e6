"""The reports of other targets, of other kinds of cube and of a comparison, as Chromium shows them."""

import json

import pandas as pd
import pytest

import eegflow
from eegflow.cli.app import build_app
from eegflow.steps.detection.detect import run_model
from eegflow.steps.evaluate import save
from eegflow.steps.evaluate.run import evaluate_workspace
from tests.report.test_page import assert_whole, each, rows, saved
from tests.small_corpus import BANK, write_edf

ODD = ["../b", '<img src=x onerror=alert(1)> "$x^$', "=1+1"]
TARGET = "<b>'drug' $^$"
QUICK = {"keep": 2, "folds": 2, "workers": 0}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    for person in range(6):
        write_edf(folder / f"lab/p{person}/a.edf", [person], 20 + 20 * (person % 2))
    eegflow.ingest(folder / "lab", workspace := folder / "w", workers=0)
    eegflow.extract(workspace, bank=BANK, workers=0)
    eegflow.extract(workspace, bank="connectivity", cube="pairs", montage="as-recorded", workers=0)
    table = {"subject": [f"p{person}" for person in range(6)], TARGET: ODD * 2, "side": ODD[1:] * 3}
    eegflow.label(workspace, pd.DataFrame(table | {"age": [20, 31, 45, 52, 60, 77]}))
    return workspace


@pytest.mark.parametrize(
    ("options", "figures"),
    [
        ({"target": TARGET, "permutations": 2}, ["permuted labels", "number of features"]),
        ({"target": "side", "cube": "pairs", "rfe_step": 0.5}, ["ROC", "subject's prediction", "as a matrix"]),
        ({"target": "age", "covariates": "side"}, ["subject's prediction", "window's prediction"]),
    ],
    ids=["several", "two, on pairs", "a number"],
)
def test_each_kind_of_target_has_its_page(browser, workspace, options, figures):
    result = evaluate_workspace(workspace, **QUICK, **options)
    page = browser.visit(saved(result)).unfold()
    assert_whole(page)
    assert [name for name in figures if name not in " ".join(each(page, "img", "it.alt"))] == []
    assert f"Predicting “{options['target']}”" in page.text and "Seizures found" not in page.text
    if result.classes:
        expected = [[name, *map(str, counts)] for name, counts in result.confusion.iterrows()]
        assert rows(page, "#confusion > :first-child") == expected and set(result.classes) <= set(ODD)
    warnings = " ".join(each(page, ".warning", "it.innerText"))
    assert ("recording length alone (AUROC 1.000)" in warnings) == (options["target"] == "side")


def test_the_command_compares_every_cube(browser, workspace, capsys):
    flags = "--target", "side", "--selector", "none", "--folds", "2", "--workers", "0", "--json"
    build_app()(["compare", str(workspace), *flags], standalone_mode=False)
    found = json.loads(capsys.readouterr().out)
    page = browser.visit(workspace / found["saved"]["report.html"])
    assert_whole(page)
    assert rows(page, "#differences")[0][:4] == [
        "default",
        "pairs",
        "AUROC",
        f"{found['differences'][0]['difference']:.3f}",
    ]


def test_scores_outlive_a_fault_in_their_report(workspace, monkeypatch):
    monkeypatch.setattr(save, "evaluation_report", lambda *given: 1 / 0)
    result = evaluate_workspace(workspace, target="side", **QUICK)
    assert (
        "report.html" not in result.saved
        and "not written: ZeroDivisionError" in saved(result, "result.json").read_text()
    )


def test_people_with_contacts_of_their_own_are_reported_and_predicted(browser, tmp_path):
    for person, shaft in enumerate("ABCDE"):
        contacts = [f"L{shaft}{number}" for number in range(1, 5 + person)]
        write_edf(tmp_path / f"{'new' if shaft == 'E' else 'lab'}/p{person}/a.edf", [person], labels=contacts)
    eegflow.ingest(tmp_path / "lab", workspace := tmp_path / "w", workers=0)
    cube = eegflow.extract(workspace, bank=BANK, montage="neighbours", workers=0)
    eegflow.label(workspace, pd.DataFrame({"subject": ["p0", "p1", "p2", "p3"], "side": ["l", "r", "r", "l"]}))
    result = evaluate_workspace(workspace, target="side", **QUICK)
    assert result.channels == ["low", "median", "high"] and "selection.toml" in result.saved
    assert_whole(browser.visit(saved(result)).unfold())
    model = eegflow.train(eegflow.open_cube(workspace), target="side", keep=2)
    known, new = (run_model(model, tmp_path / name, tmp_path / "out", workers=0) for name in ("lab", "new"))
    assert list(known.windows["score_r"]) == pytest.approx(model.predict_proba(cube), rel=1e-4)
    assert (len(new.recordings), new.skipped) == (1, {})
