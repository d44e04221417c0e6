"""The report of an evaluation."""

import json

import xarray as xr

from eegflow.learn.evaluation import Evaluation
from eegflow.learn.event_scores import TOO_SHORT
from eegflow.report import curves
from eegflow.report.chosen import chosen_features
from eegflow.report.corpus import corpus_facts
from eegflow.report.figures import picture
from eegflow.report.page import render
from eegflow.report.repeat import recipe
from eegflow.report.timelines import HEIGHT, WIDTH, timelines
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace

FEW_SUBJECTS = 12  # a table of these shows their spread well enough


def evaluation_report(result: Evaluation, cube: xr.Dataset) -> str:
    """The page for the result of evaluating this cube of a workspace.

    Beside a published protocol's scores stand the honest ones, and all the details are of the honest run.
    """
    catalog = read_catalog(Workspace.open(cube.attrs["workspace"]))
    corpus = corpus_facts(catalog, cube)
    honest = result.honest or result
    results = [honest, result] if result.honest else [result]
    people = {recording.subject for recording in corpus.recordings.values()}
    absent = [pair for pair, lacking in corpus.missing_pairs.items() if lacking == len(corpus.recordings)]
    both_classes = 0 < honest.n_positive < honest.n_windows
    subjects = honest.subjects
    worst_first = subjects[["sensitivity", "specificity"]].mean(axis=1).sort_values(kind="stable").index
    return render(
        "evaluation.html.jinja",
        result=result,
        honest=honest,
        results=results,
        corpus=corpus,
        signal=json.loads(cube.attrs["settings"]),
        bank=json.loads(cube.attrs["bank"])["name"],
        new_people="" not in people and len(people) > 1,
        has_subjects=people != {""},
        untested=cube.sizes["window"] - honest.n_windows - sum(honest.left_out.values()),
        roc=picture(curves.draw_roc, results) if both_classes else None,
        precision_recall=picture(curves.draw_precision_recall, results) if both_classes else None,
        has_alarm_rate=bool(honest.events and TOO_SHORT not in honest.events["notes"]),
        folds=honest.to_json()["folds"],
        subjects=subjects.loc[worst_first].to_dict("records"),
        subject_events={row["subject"]: row["event"] for row in honest.events["subjects"]} if honest.events else {},
        spread=picture(curves.draw_subjects, subjects, size=(10.3, 2.6)) if len(subjects) > FEW_SUBJECTS else None,
        chosen=chosen_features(honest, cube, absent),
        absent=absent,
        groups=timelines(honest, cube, corpus.recordings),
        box=(WIDTH, HEIGHT),
        recipe=recipe(catalog, corpus, cube, result),
    )
