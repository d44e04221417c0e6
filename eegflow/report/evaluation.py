"""The reports of an evaluation and of a comparison."""

import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.report import curves
from eegflow.report.chosen import chosen_features
from eegflow.report.corpus import corpus_facts
from eegflow.report.figures import picture
from eegflow.report.page import render
from eegflow.report.repeat import recipe
from eegflow.report.text import is_defined
from eegflow.report.timelines import HEIGHT, WIDTH, timelines
from eegflow.scoring.comparison import Comparison
from eegflow.scoring.evaluation import CONFOUNDED, Evaluation, arrays_of, headline, who
from eegflow.scoring.events import TOO_SHORT
from eegflow.scoring.windows import CHANCE, TITLES, main_metric
from eegflow.store.catalog import read_catalog
from eegflow.store.workspace import Workspace

FEW_SUBJECTS = 12  # a table of these shows their spread well enough


def evaluation_report(result: Evaluation, cube: xr.Dataset) -> str:
    """The page for the result of evaluating this cube of a workspace.

    Beside a published protocol's scores stand the honest ones, and all the details are of the honest run.
    """
    about = CubeAttributes.of(cube)
    catalog = read_catalog(Workspace.open(about.workspace))
    corpus = corpus_facts(catalog, cube)
    honest = result.honest or result
    results = [honest, result] if result.honest else [result]
    people = {recording.subject for recording in corpus.recordings.values()}
    absent = [pair for pair, lacking in corpus.missing_pairs.items() if lacking == len(corpus.recordings)]
    both_classes = 0 < (honest.n_positive or 0) < honest.n_windows
    of_seizures, main = honest.target == "seizure", main_metric(arrays_of(honest)[1])
    subjects = honest.subjects
    if of_seizures:
        merit = subjects[["sensitivity", "specificity"]].mean(axis=1)
    else:
        merit = subjects["accuracy"] if honest.classes else -subjects["mae"]
    elsewhere = honest.events["notes"] if honest.events else []
    return render(
        "evaluation.html.jinja",
        result=result,
        honest=honest,
        results=results,
        corpus=corpus,
        signal=about.signal,
        bank=about.bank["name"],
        new_people="" not in people and len(people) > 1,
        has_subjects=people != {""},
        untested=cube.sizes["window"] - honest.n_windows - sum(honest.left_out.values()),
        who=who(honest),
        main=main,
        chance=CHANCE[main],
        titles=TITLES,
        confounded=CONFOUNDED,
        notes=[note for note in honest.notes if note not in elsewhere and not note.startswith(CONFOUNDED)],
        curve=None if honest.curve is None else picture(curves.draw_sizes, honest, main),
        permutations=picture(curves.draw_permutations, honest, main) if is_defined(honest.p_value) else None,
        people=picture(curves.draw_people, honest) if len(honest.classes) <= 2 and not of_seizures else None,
        scatter=None if honest.classes else picture(curves.draw_scatter, honest.windows, honest.target),
        most_points=curves.MOST_POINTS,
        verdicts={} if of_seizures else _verdicts(honest),
        roc=picture(curves.draw_roc, results) if both_classes else None,
        precision_recall=picture(curves.draw_precision_recall, results) if both_classes and of_seizures else None,
        has_alarm_rate=bool(honest.events and TOO_SHORT not in honest.events["notes"]),
        folds=honest.to_json()["folds"],
        subjects=subjects.loc[merit.sort_values(kind="stable").index].to_dict("records"),
        subject_events={row["subject"]: row["event"] for row in honest.events["subjects"]} if honest.events else {},
        spread=picture(curves.draw_subjects, subjects, size=(10.3, 2.6))
        if of_seizures and len(subjects) > FEW_SUBJECTS
        else None,
        chosen=chosen_features(honest, cube, absent),
        absent=absent,
        groups=timelines(honest, cube, corpus.recordings) if of_seizures else [],
        box=(WIDTH, HEIGHT),
        recipe=recipe(catalog, corpus, about, result),
    )


def _verdicts(result: Evaluation) -> dict[str, list[str]]:
    """Each subject's labels, with what the mean of their windows was taken for."""
    people = result.people
    if len(result.classes) == 2:
        truth, guess = (
            [result.classes[k] for k in side] for side in (people["label"], people["score"] > result.threshold)
        )
    elif result.classes:
        truth, guess = list(people["label"]), list(people["predicted"])
    else:
        truth, guess = ([f"{value:.4g}" for value in people[name]] for name in ("label", "score"))
    verdicts = people.assign(text=[f"{one} → {other}" for one, other in zip(truth, guess, strict=True)])
    return verdicts.groupby("subject")["text"].agg(list).to_dict()


def comparison_report(result: Comparison) -> str:
    some, pairs = next(iter(result.results.values())), result.differences[result.differences["metric"] == result.metric]
    return render(
        "comparison.html.jinja",
        result=result,
        some=some,
        headline=headline(some, brief=True),
        titles=TITLES,
        n_pairs=len(pairs),
        differences=picture(curves.draw_differences, pairs, TITLES[result.metric], size=(10, 1 + 0.32 * len(pairs))),
    )
