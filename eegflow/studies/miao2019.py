"""Miao et al. (2019): a pool of features with GVIX and principal components, mRMR, and an SVM."""

from functools import partial

import numpy as np
import pandas as pd
import sklearn
from sklearn.svm import SVC

from eegflow.learn.folds import Fold, grouped_folds, has_both_classes, stratified_folds
from eegflow.learn.ranking.selectors import MRMR
from eegflow.learn.variance import Standardiser
from eegflow.report.findings import Exhibit, Findings, comparison
from eegflow.studies.methods.bonn_cases import Cases, Trial, mean_row
from eegflow.studies.methods.experiment import Experiment
from eegflow.studies.methods.pca import inner_products, principal_components

TITLE = "Miao et al. (2019)"
DATA = "the whole Bonn set"

FOLDS, INNER_FOLDS, VARIANCE_KEPT, COST = 10, 3, 0.99, 10
SIZES, BINS = (5, 10, 20, 40), (2, 3, 5, 10)  # the paper gives neither, so inner folds choose
PAPER = {"A-E": 1, "B-E": 0.995, "C-E": 0.995, "D-E": 0.99, "ABCD-E": 0.996}
PAPERS_RATES = {"sensitivity": 0.992, "specificity": 0.9975}  # the means of its Table 4
PROTOCOLS = (
    "Published: principal components and the mRMR ranking come from all windows. Honest: from each training side. "
    "In both, inner folds choose the number of features and mRMR's bins. The SVM has a Gaussian kernel and C = 10."
)


def decisions(x: np.ndarray, y: np.ndarray, fold: Fold) -> np.ndarray:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):  # most of a small fit's time
        return SVC(C=COST).fit(x[fold.train], y[fold.train]).decision_function(x[fold.test])


def hinge_loss(x: np.ndarray, y: np.ndarray, folds: list[Fold]) -> float:
    """On the test sides. A count of errors would mostly tie, since there are only a handful."""
    return sum(np.maximum(1 - np.where(y[f.test], 1, -1) * decisions(x, y, f), 0).sum() for f in folds)


def candidates(pool: np.ndarray, y: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    """The pool's best features by each size and number of bins, the fewest first."""
    x = Standardiser().fit(pool[seen]).transform(pool)
    orders = [MRMR(max(SIZES), n_bins=bins).fit(x[seen], y[seen]).order_ for bins in BINS]
    return [x[:, order[:size]] for size in SIZES for order in orders]


def inner_folds(trial: Trial, rows: np.ndarray) -> list[Fold]:
    """Within a training side. There are none if it is too small."""
    y, folds = trial.labels[rows], []
    if trial.groups is None and np.bincount(y).min() > 1:
        folds = stratified_folds(y, INNER_FOLDS, trial.seed)
    elif trial.groups is not None and len(set(trial.groups[rows])) > 1:
        folds = grouped_folds(trial.groups[rows], y, INNER_FOLDS, trial.seed)
    return [Fold(f.name, rows[f.train], rows[f.test]) for f in folds if has_both_classes(y[f.train])]


def predict(shared: tuple[np.ndarray, np.ndarray, np.ndarray], trial: Trial) -> dict[str, np.ndarray]:
    stored, products, is_gvix = shared[0][trial.rows], shared[1][np.ix_(trial.rows, trial.rows)], shared[2]
    y, pools = trial.labels, {"with GVIX": stored, "without GVIX": stored[:, ~is_gvix]}
    answers = {name: np.zeros(len(y)) for name in pools}
    subsets: dict[str, list[np.ndarray]] = {}
    for fold in trial.folds:
        if trial.protocol == "honest" or not subsets:
            seen = trial.fitted_on(fold)
            components = principal_components(products, seen, VARIANCE_KEPT)
            subsets = {name: candidates(np.hstack([pool, components]), y, seen) for name, pool in pools.items()}
        inner = inner_folds(trial, fold.train)
        for name, choices in subsets.items():
            best = min(choices, key=partial(hinge_loss, y=y, folds=inner))
            answers[name][fold.test] = decisions(best, y, fold) > 0
    return answers


def run(bench: Experiment) -> Findings:
    cases = Cases(bench, PAPER)
    x, n_channels = bench.matrix(cases.sample), bench.cube.sizes["channel"]
    is_gvix = np.tile(bench.cube["type"].values == "gvix", n_channels)
    shared = x, inner_products(bench, cases.sample), is_gvix
    scores, control = cases.cross_validate(predict, shared, FOLDS), cases.control(predict, shared, FOLDS, "with GVIX")
    whole, without = (scores[scores["variant"] == name] for name in ("with GVIX", "without GVIX"))
    by_case = cases.accuracies(whole, sum(PAPER.values()) / len(PAPER))
    rates = [mean_row(name, paper, whole, name) for name, paper in PAPERS_RATES.items()]
    relevance = {
        case: MRMR(1).fit(Standardiser().fit_transform(x[rows]), cases.labels[rows]).relevance_
        for case, rows in cases.rows.items()
    }
    exhibits = [
        Exhibit("cases", "Accuracy in each case (Table 4)", comparison(by_case), "dots", "accuracy"),
        Exhibit(
            "gvix",
            "With and without GVIX, under the paper's protocol (Figure 5)",
            scores[scores["protocol"] == "published"].pivot_table("accuracy", "case", "variant", sort=False),
            "dots",
            "accuracy",
        ),
        Exhibit(
            "weights",
            "Each stored feature's mutual information with the class (Figure 6)",
            pd.DataFrame(
                {case: values.reshape(n_channels, -1).max(axis=0) for case, values in relevance.items()},
                bench.cube["feature"].to_index(),
            ),
            "heatmap",
            "nats, in the best channel",
        ),
        Exhibit("seeds", "Accuracy, seed by seed", cases.by_seed(whole)),
    ]
    rows = [*by_case, *rates, control, mean_row("without GVIX", None, without)]
    return Findings("accuracy", rows, len(x), cases.on_papers_data, PROTOCOLS, exhibits, cases.notes(whole))
