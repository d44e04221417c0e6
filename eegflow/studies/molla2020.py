"""Molla et al. (2020): spike and entropy features of six bands, ranked by graph eigen decomposition."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from eegflow.learn.ranking.selectors import GraphEigenRanking
from eegflow.learn.variance import Standardiser
from eegflow.report.findings import Exhibit, Findings, comparison
from eegflow.studies.methods.bonn_cases import Cases, Trial, mean_row
from eegflow.studies.methods.experiment import Experiment

TITLE = "Molla et al. (2020)"
DATA = "the whole Bonn set"

FOLDS, SELECTED, HIDDEN_UNITS = 5, 16, 10
PROPOSED = "network, selected features"
PAPER = {"A-E": 1, "B-E": 1, "C-E": 0.999, "D-E": 0.986, "ACD-E": 0.9934, "BCD-E": 0.9925, "CD-E": 0.9949}
PAPER |= {"ABCD-E": 0.9939, "AB-E": 1}
PAPERS_MEANS = {  # its Table 3
    "spike features": {"network": 0.9903, "SVM": 0.9847, "LDA": 0.9815},
    "entropy features": {"network": 0.9885, "SVM": 0.9824, "LDA": 0.9791},
    "all features": {"network": 0.9932, "SVM": 0.9929, "LDA": 0.9869},
    "selected features": {"network": 0.9955, "SVM": 0.9939, "LDA": 0.9872},
}
PROTOCOLS = (
    "Published: the 16 features are chosen on all frames, and overlapping frames are dealt to the folds at random. "
    "Honest: they are chosen on each training side. The cases and their mean are those of the network."
)


def classifiers(seed: int) -> dict[str, Any]:
    network = MLPClassifier((HIDDEN_UNITS,), "tanh", solver="lbfgs", random_state=seed)
    return {"network": network, "SVM": SVC(), "LDA": LinearDiscriminantAnalysis()}


def rank(x: np.ndarray, labels: np.ndarray) -> GraphEigenRanking:
    return GraphEigenRanking(SELECTED).fit(Standardiser().fit_transform(x), labels)


def predict(shared: tuple[np.ndarray, np.ndarray], trial: Trial) -> dict[str, np.ndarray]:
    x, is_entropy, y = shared[0][trial.rows], shared[1], trial.labels
    answers: dict[str, np.ndarray] = {}
    for fold in trial.folds:
        seen = trial.fitted_on(fold)
        subsets = ~is_entropy, is_entropy, slice(None), rank(x[seen], y[seen]).support_
        scaled = Standardiser().fit(x[fold.train]).transform(x)
        for subset, columns in zip(PAPERS_MEANS, subsets, strict=True):
            for name, classifier in classifiers(trial.seed).items():
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # it stops at 200 steps
                    classifier.fit(scaled[fold.train][:, columns], y[fold.train])
                predicted = answers.setdefault(f"{name}, {subset}", np.zeros(len(y)))
                predicted[fold.test] = classifier.predict(scaled[fold.test][:, columns])
    return answers


def run(bench: Experiment) -> Findings:
    cases = Cases(bench, PAPER)
    x = bench.matrix(cases.sample)
    is_entropy = np.tile(bench.cube["family"].values == "entropy", bench.cube.sizes["channel"])
    scores = cases.cross_validate(predict, (x, is_entropy), FOLDS)
    control = cases.control(predict, (x, is_entropy), FOLDS, PROPOSED)
    variants = dict(list(scores.groupby("variant")))
    network = variants[PROPOSED]
    by_case = cases.accuracies(network, PAPERS_MEANS["selected features"]["network"])
    by_variant = [
        mean_row(f"{name}, {subset}", paper, variants[f"{name}, {subset}"])
        for subset, papers in PAPERS_MEANS.items()
        for name, paper in papers.items()
    ]
    rates = [mean_row(name, paper, network, name) for name, paper in (("sensitivity", 1), ("specificity", 0.9946))]
    weights = {
        case: rank(x[rows], cases.labels[rows]).scores_.reshape(bench.cube.sizes["channel"], -1).max(axis=0)
        for case, rows in cases.rows.items()
    }
    exhibits = [
        Exhibit("cases", "The network's accuracy in each case (Figure 6)", comparison(by_case), "dots", "accuracy"),
        Exhibit("variants", "Features and classifiers (Table 3)", comparison(by_variant), "dots", "mean accuracy"),
        Exhibit(
            "weights",
            "Each feature's weight in the graph, from all frames (Figures 5 and 9)",
            pd.DataFrame(weights, bench.cube["feature"].to_index()),
            "heatmap",
            "weight, in the best channel",
        ),
        Exhibit("seeds", "The network, seed by seed", cases.by_seed(network)),
    ]
    rows = [*by_case, *rates, control, *by_variant]
    return Findings("accuracy", rows, len(x), cases.on_papers_data, PROTOCOLS, exhibits, cases.notes(network))
