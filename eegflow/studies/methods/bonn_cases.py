"""The two-class cases of the papers on the Bonn set, cross-validated under both protocols and over several seeds."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegflow.core.errors import EegflowError
from eegflow.learn.folds import Fold, has_both_classes, stratified_folds
from eegflow.report.findings import PROTOCOLS, Row
from eegflow.scoring.windows import window_metrics
from eegflow.studies.methods.experiment import Experiment, TooFewError

SETS = {"Z": "A", "O": "B", "N": "C", "F": "D", "S": "E"}  # by the first letter of a file's name
SEGMENTS_IN_BONN = 500
ONLY_CASE = "background-seizure"


@dataclass(frozen=True)
class Trial:
    """One cross-validation of one case. `rows` are places in the sample, and folds count within them."""

    case: str
    protocol: str
    seed: int
    rows: np.ndarray
    labels: np.ndarray
    groups: np.ndarray | None  # what folds inside a training side must keep whole
    folds: list[Fold]

    def fitted_on(self, fold: Fold) -> np.ndarray:
        """The rows that selection sees. The papers let it see all."""
        return fold.train if self.protocol == "honest" else np.arange(len(self.rows))


Predict = Callable[[Any, Trial], Mapping[str, np.ndarray]]  # gives each variant's out-of-fold answers


class Cases:
    """On Bonn, those of the paper's cases whose sets are there. On any other corpus, background against seizure."""

    def __init__(self, bench: Experiment, paper: Mapping[str, float]) -> None:
        self.bench, self.paper = bench, paper
        self.seeds = range(bench.settings.seed, bench.settings.seed + bench.settings.seeds)
        self.sample = bench.at_most(bench.labels)
        self.labels = bench.labels[self.sample]
        self.rows = {ONLY_CASE: np.arange(len(self.sample))}
        recordings = bench.cube["recording"].values[self.sample]
        if bench.is_bonn:
            sets = np.array([SETS.get(name.rpartition("/")[2][0].upper(), "") for name in recordings])
            wanted = {case: list(case.replace("-", "")) for case in paper}
            self.rows = {case: np.flatnonzero(np.isin(sets, s)) for case, s in wanted.items() if set(s) <= set(sets)}
        if not self.rows or not has_both_classes(self.labels):
            raise TooFewError("the windows make none of the paper's cases: each needs seizures and background")
        self.sampled = len(self.sample) < len(bench.labels)
        self.on_papers_data = bench.is_bonn and len(set(recordings)) == SEGMENTS_IN_BONN and not self.sampled

    def cross_validate(self, predict: Predict, shared: Any, n_folds: int) -> pd.DataFrame:
        """A row for each case, protocol, seed and variant."""
        trials = [
            trial
            for case, rows in self.rows.items()
            for seed in self.seeds
            for trial in self._trials(case, self.labels[rows], seed, n_folds)
        ]
        return self._scores("cross-validating", predict, trials, shared)

    def control(self, predict: Predict, shared: Any, n_folds: int, variant: str) -> Row:
        """The first case with shuffled labels. A recording's windows of one class keep one label, as real ones do."""
        name, (case, rows) = "control: shuffled labels, balanced accuracy", next(iter(self.rows.items()))
        recordings = pd.factorize(self.bench.cube["recording"].values[self.sample[rows]])[0]
        stretches, of_row = np.unique(2 * recordings + self.labels[rows], return_inverse=True)
        trials = []
        for seed in self.seeds:
            labels = np.random.default_rng(seed).permutation(stretches % 2 == 1)[of_row]
            with suppress(EegflowError):  # among very few recordings, a shuffle can leave a class too small to split
                trials += self._trials(case, labels, seed, n_folds)
        if not trials:
            return Row(name, None, None, None)
        scores = self._scores("the control", predict, trials, shared)
        return mean_row(name, None, scores[scores["variant"] == variant], "balanced_accuracy")

    def _scores(self, what: str, predict: Predict, trials: list[Trial], shared: Any) -> pd.DataFrame:
        answers = self.bench.map(what, predict, trials, shared)
        return pd.DataFrame(
            {"case": trial.case, "protocol": trial.protocol, "seed": trial.seed, "variant": variant}
            | window_metrics(trial.labels, predicted)
            for trial, variants in zip(trials, answers, strict=True)
            for variant, predicted in variants.items()
        )

    def _trials(self, case: str, labels: np.ndarray, seed: int, n_folds: int) -> list[Trial]:
        rows = self.rows[case]
        in_cube = self.sample[rows]
        honest = self.bench.honest_folds(in_cube, labels, seed, n_folds)
        published = stratified_folds(labels, self.bench.settings.folds or n_folds, seed)
        return [
            Trial(case, "published", seed, rows, labels, None, published),
            Trial(case, "honest", seed, rows, labels, self.bench.groups[in_cube], honest),
        ]

    def accuracies(self, scores: pd.DataFrame, papers_mean: float) -> list[Row]:
        """A row for each case, and their mean, from the scores of one variant."""
        table = scores.pivot_table("accuracy", "case", "protocol")
        rows = [Row(case, self.paper.get(case), *table.loc[case, list(PROTOCOLS)]) for case in self.rows]
        return [*rows, mean_row("mean", papers_mean, scores)]

    def by_seed(self, scores: pd.DataFrame) -> pd.DataFrame:
        """From the scores of one variant."""
        scores = scores.sort_values("protocol", ascending=False, kind="stable")
        runs = scores["protocol"] + ", seed " + scores["seed"].astype(str)
        return scores.pivot_table("accuracy", runs.rename("run"), "case", sort=False)

    def notes(self, scores: pd.DataFrame) -> list[str]:
        """From the scores of one variant."""
        by_seed = scores[scores["protocol"] == "published"].groupby("seed")["accuracy"].mean()
        notes = [
            f"Each figure is the mean over seeds {self.seeds[0]} to {self.seeds[-1]}. Under the paper's "
            f"protocol one seed's mean accuracy runs from {by_seed.min():.4f} to {by_seed.max():.4f}."
            if len(self.seeds) > 1
            else f"Each figure is that of seed {self.seeds[0]} alone."
        ]
        if self.sampled:
            notes.append(
                f"A sample of {len(self.sample):,} of the {len(self.bench.labels):,} windows was used, half from each "
                "class as far as the rarer one reaches; --max-windows sets its size."
            )
        if not self.bench.is_bonn:
            share = self.labels.mean()
            notes.append(f"Always answering with the commoner class has an accuracy of {max(share, 1 - share):.4f}.")
        return notes


def mean_row(name: str, paper: float | None, scores: pd.DataFrame, measure: str = "accuracy") -> Row:
    return Row(name, paper, *scores.groupby("protocol")[measure].mean()[list(PROTOCOLS)])
