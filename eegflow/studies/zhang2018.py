"""Zhang et al. (2018): 24 feature types alone and in pairs, then VarA, iRFE and BackFS, six classifiers, prediction."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegflow.core.electrodes import hemisphere
from eegflow.learn.backward import BackwardElimination
from eegflow.learn.folds import Fold, stratified_folds
from eegflow.learn.pipeline.classifiers import CLASSIFIERS, seizure_scores, svm
from eegflow.learn.pipeline.fit import make_pipeline
from eegflow.learn.pipeline.recipe import Recipe
from eegflow.learn.variance import Standardiser, VarianceFilter
from eegflow.report.findings import PROTOCOLS as BOTH
from eegflow.report.findings import Exhibit, Findings, Row, comparison
from eegflow.scoring.windows import window_metrics
from eegflow.store.tables import recordings, seizures
from eegflow.studies.methods.experiment import Experiment, TooFewError
from eegflow.studies.methods.sampling import MARGIN, draw, periods

TITLE = "Zhang et al. (2018)"
DATA = "993 windows of TUSZ's release of 2017"
STEP = 1.0  # the sample is drawn from these windows
PROTOCOLS = (
    "Published: features are scaled and selected on all windows, and the classifier is cross-validated over windows. "
    "Honest: all three selectors run on each training side. Rows are balanced accuracies unless they say otherwise."
)

FOLDS, HORIZONS, SIZES = 10, (0, 5, 10), (0.8, 0.9, 1.0, 1.1, 1.2)
PAPERS_TYPES = [0.4948, 0.5020, 0.4980, 0.4935, 0.5023, 0.5610, 0.5020, 0.5130, 0.5535, 0.4957, 0.5875, 0.5668]
PAPERS_TYPES += [0.5303, 0.6015, 0.5351, 0.5555, 0.5875, 0.5758, 0.5609, 0.5693, 0.5957, 0.5576, 0.5365, 0.5000]
PAPER = {
    "BackFS from 200": 0.9961,
    "BackFS from 240": 0.9937,
    "svm": 0.9961,
    "logistic": 0.9633,
    "detection": 0.9961,
    "detection, accuracy": 0.9940,
    "detection, sensitivity": 1.0,
    "detection, specificity": 0.9922,
    "10 s ahead, accuracy": 0.9917,
}


@dataclass(frozen=True)
class Sample:
    x: np.ndarray
    labels: np.ndarray
    folds: dict[str, list[Fold]]  # by protocol


class Selection(NamedTuple):
    """iRFE to each of `sizes`, and BackFS from each of `refined`: on an honest fold's training side, or on all rows."""

    fold: Fold | None
    sizes: list[int]
    refined: list[int]


def sample_of(bench: Experiment, period: np.ndarray, ahead: float | None) -> Sample:
    seed = bench.settings.seed
    rows, labels = draw(bench.cube, period, ahead, seed)
    if min(labels.sum(), (~labels).sum()) < 2:
        kind = "seizure" if ahead is None else "pre-seizure"
        raise TooFewError(
            f"the paper's sampling, with its margins of {MARGIN:g} s, gives {labels.sum()} {kind} and "
            f"{(~labels).sum()} background windows, and at least two of each are needed"
        )
    kept = bench.at_most(labels)
    rows, labels = rows[kept], labels[kept]
    published = stratified_folds(labels, bench.settings.folds or FOLDS, seed)
    return Sample(
        bench.matrix(rows), labels, {"published": published, "honest": bench.honest_folds(rows, labels, seed)}
    )


def select(shared: tuple[Sample, Recipe], job: Selection) -> dict[str, np.ndarray]:
    sample, recipe = shared
    seen = slice(None) if job.fold is None else job.fold.train
    x, labels = sample.x[seen], sample.labels[seen]
    steps = make_pipeline(replace(recipe, keep=min(job.sizes)))[:-1].fit(x, labels)
    order = steps[0].get_support(indices=True)[steps[-1].order_]  # one elimination passes through every size
    chosen = {f"iRFE to {size}": np.sort(order[:size]) for size in job.sizes}
    # The paper reports the very cross-validation that BackFS maximises.
    splits = FOLDS if job.fold else [(fold.train, fold.test) for fold in sample.folds["published"]]
    for size in job.refined:
        # Most candidates tie, and the first of them leaves. In the cube's order, only the last channels would stay.
        columns = order[:size][::-1]
        backfs = BackwardElimination(svm(recipe), cv=splits).fit(Standardiser().fit_transform(x[:, columns]), labels)
        chosen[f"BackFS from {size}"] = np.sort(columns[backfs.support_])
    return chosen


def cross_validate(sample: Sample, job: tuple[Recipe, str, list[np.ndarray]]) -> dict[str, float]:
    recipe, protocol, columns = job
    scores = np.zeros(len(sample.labels))
    for fold, selected in zip(sample.folds[protocol], columns, strict=True):
        x = sample.x[:, selected]
        x = Standardiser().fit(x[fold.train] if protocol == "honest" else x).transform(x)  # as BackFS saw them
        classifier = CLASSIFIERS[recipe.classifier](recipe).fit(x[fold.train], sample.labels[fold.train])
        scores[fold.test] = seizure_scores(classifier, x[fold.test])
    return window_metrics(sample.labels, scores)


def experiment(
    bench: Experiment, what: str, sample: Sample, sizes: list[int], refined: list[int], classifiers: list[str]
) -> tuple[pd.DataFrame, dict[str, list[np.ndarray]]]:
    """Every selection's metrics by (name, protocol), and the columns of the final one, by protocol and fold."""
    keep, recipe = bench.settings.keep, Recipe.of_paper(seed=bench.settings.seed)
    final = f"BackFS from {keep}" if refined else f"iRFE to {keep}"
    honest_jobs = [Selection(fold, sizes, [keep] if refined else []) for fold in sample.folds["honest"]]
    jobs = honest_jobs + [Selection(None, [size], [size] if size in refined else []) for size in sizes]
    found = bench.map(f"selecting for {what}", select, jobs, (sample, recipe))
    honest, published = found[: len(honest_jobs)], found[len(honest_jobs) :]
    columns = {(name, "honest"): [fold[name] for fold in honest] for name in honest[0]}
    for chosen in published:
        columns |= {(name, "published"): [chosen[name]] * len(sample.folds["published"]) for name in chosen}
    runs = {key: (recipe, key[1], value) for key, value in columns.items()}
    runs |= {(name, p): (replace(recipe, classifier=name), p, columns[final, p]) for name in classifiers for p in BOTH}
    metrics = bench.map(f"classifying for {what}", cross_validate, list(runs.values()), sample)
    return pd.DataFrame(metrics, pd.MultiIndex.from_tuples(runs)), {p: columns[final, p] for p in BOTH}


def score_pairs(shared: tuple[Sample, np.ndarray], fold: Fold) -> dict[tuple[str, str], np.ndarray]:
    """The test side's scores from each pair of types. A type paired with itself stands alone."""
    sample, types = shared
    x, scores = Standardiser().fit(sample.x[fold.train]).transform(sample.x), {}
    for pair in combinations_with_replacement(pd.unique(types), 2):
        columns = x[:, np.isin(types, pair)]
        model = svm(Recipe.of_paper()).fit(columns[fold.train], sample.labels[fold.train])
        scores[pair] = seizure_scores(model, columns[fold.test])
    return scores


def pair_table(bench: Experiment, sample: Sample, protocol: str) -> pd.DataFrame:
    types, folds = bench.cube["type"].values, sample.folds[protocol]
    found = bench.map(
        f"pairs of types, {protocol}", score_pairs, folds, (sample, np.tile(types, bench.cube.sizes["channel"]))
    )
    labels = sample.labels[np.concatenate([fold.test for fold in folds])]
    table = pd.DataFrame(np.nan, pd.Index(pd.unique(types), name="type"), pd.unique(types))
    for one, other in found[0]:
        scores = np.concatenate([fold[one, other] for fold in found])
        table.loc[one, other] = table.loc[other, one] = window_metrics(labels, scores)["balanced_accuracy"]
    return table


def row(name: str, metrics: pd.DataFrame, key: str, measure: str = "balanced_accuracy") -> Row:
    return Row(name, PAPER.get(name), *(metrics[measure].get((key, protocol)) for protocol in BOTH))


def channel_counts(bench: Experiment, columns: dict[str, list[np.ndarray]]) -> pd.DataFrame:
    """How many of the chosen features each channel gives; under the honest protocol, in the mean fold."""
    channels, width = bench.cube["channel"].to_index(), bench.cube.sizes["feature"]
    counts = {p: np.bincount(np.concatenate(c) // width, minlength=len(channels)) / len(c) for p, c in columns.items()}
    return pd.DataFrame(counts, channels)


def run(bench: Experiment) -> Findings:
    keep, durations = bench.settings.keep, recordings(bench.workspace).set_index("recording")["duration"]
    period = periods(bench.cube, seizures(bench.workspace), durations)
    sample, sizes = sample_of(bench, period, None), sorted({round(keep * share) for share in SIZES})
    notes = [f"Detection has {sample.labels.sum()} seizure and {(~sample.labels).sum()} background windows."]
    left = VarianceFilter(Recipe.of_paper().variance_percentile).fit(sample.x).support_.sum()
    if left < max(sizes):
        notes.append(
            f"VarA leaves only {left} features, so iRFE to more than that removes none; --keep sets the sizes."
        )

    metrics, columns = experiment(bench, "detection", sample, sizes, sizes, list(CLASSIFIERS))
    final = f"BackFS from {keep}"
    tasks = [row("detection", metrics, final)]
    rates = [row(f"detection, {name}", metrics, final, name) for name in ("accuracy", "sensitivity", "specificity")]
    sweep = [row(f"{step} {size}", metrics, f"{step} {size}") for step in ("iRFE to", "BackFS from") for size in sizes]
    classifiers = [row(name, metrics, name) for name in CLASSIFIERS]
    shuffled = replace(sample, x=np.random.default_rng(bench.settings.seed).permutation(sample.x))
    control = experiment(bench, "the control", shuffled, [keep], [], [])[0]
    tasks.append(row("control: shuffled labels, iRFE", control, f"iRFE to {keep}"))
    for ahead in HORIZONS:
        name, scored = f"{ahead} s ahead", pd.DataFrame(columns=metrics.columns)
        try:
            scored = experiment(bench, name, sample_of(bench, period, ahead), [keep], [keep], [])[0]
        except TooFewError as error:
            notes.append(f"No prediction {name}: {error}.")
        tasks.append(row(name, scored, final))
        rates.append(row(f"{name}, accuracy", scored, final, "accuracy"))

    pairs = {protocol: pair_table(bench, sample, protocol) for protocol in BOTH}
    alone = [
        Row(f"{name} alone", paper, *(pairs[protocol].loc[name, name] for protocol in BOTH))
        for name, paper in zip(pairs["honest"].index, PAPERS_TYPES, strict=True)
    ]
    by_channel = channel_counts(bench, columns)
    sides = by_channel["published"].groupby(hemisphere).sum()
    notes.append(
        f"Kept by BackFS on all windows: {len(columns['published'][0])}, {sides.get('left', 0):.0f} on the left "
        f"and {sides.get('right', 0):.0f} on the right. The paper's keeps 170: 88 and 82."
    )
    axis = "balanced accuracy"
    exhibits = [
        Exhibit("tasks", "Detection and prediction (Figure 7)", comparison(tasks), "dots", axis),
        Exhibit("sizes", "The number of features (Figure 5)", comparison(sweep), "dots", axis),
        Exhibit("classifiers", "The six classifiers (Figure 6)", comparison(classifiers), "dots", axis),
        Exhibit("types", "Each type alone (Figure 3)", comparison(alone), "dots", axis),
        *(Exhibit(f"pairs-{p}", f"Pairs of types, {p} (Figure 4)", pairs[p], "heatmap", axis) for p in BOTH),
        Exhibit("channels", "The chosen features by channel", by_channel, "dots", "features"),
    ]
    return Findings(
        axis, tasks + rates + sweep + classifiers + alone, len(sample.labels), False, PROTOCOLS, exhibits, notes
    )
