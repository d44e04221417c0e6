"""The two-class cases of the papers on the Bonn set, cross-validated under both protocols and over several seeds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegflow.learn.folds import Fold, has_both_classes, stratified_folds
from eegflow.learn.metrics import window_metrics
from eegflow.report.findings import PROTOCOLS, Row
from eegflow.studies.bench import Bench, TooFewError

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


class Cases:
    """On Bonn, those of the paper's cases whose sets are there. On any other corpus, background against seizure."""

    def __init__(self, bench: Bench, paper: Mapping[str, float]) -> None:
        self.bench, self.paper = bench, paper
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

    def cross_validate(
        self, predict: Callable[[Any, Trial], Mapping[Any, np.ndarray]], shared: Any, n_folds: int
    ) -> pd.DataFrame:
        """A row for each case, protocol, seed and variant. `predict` gives each variant's out-of-fold answers."""
        settings = self.bench.settings
        seeds = range(settings.seed, settings.seed + settings.seeds)
        trials = [self._trial(case, p, seed, n_folds) for case in self.rows for p in PROTOCOLS for seed in seeds]
        answers = self.bench.map("cross-validating", predict, trials, shared)
        return pd.DataFrame(
            {"case": trial.case, "protocol": trial.protocol, "seed": trial.seed, "variant": variant}
            | window_metrics(trial.labels, predicted)
            for trial, variants in zip(trials, answers, strict=True)
            for variant, predicted in variants.items()
        )

    def _trial(self, case: str, protocol: str, seed: int, n_folds: int) -> Trial:
        rows = self.rows[case]
        labels, in_cube = self.labels[rows], self.sample[rows]
        if protocol == "honest":
            folds = self.bench.honest_folds(in_cube, labels, seed, n_folds)
            return Trial(case, protocol, seed, rows, labels, self.bench.groups[in_cube], folds)
        folds = stratified_folds(labels, self.bench.settings.folds or n_folds, seed)
        return Trial(case, protocol, seed, rows, labels, None, folds)

    def accuracies(self, scores: pd.DataFrame, papers_mean: float) -> list[Row]:
        """A row for each case, and their mean, from the scores of one variant."""
        table = scores.pivot_table("accuracy", "case", "protocol")
        rows = [Row(case, self.paper.get(case), *table.loc[case, list(PROTOCOLS)]) for case in self.rows]
        return [*rows, mean_row("mean", papers_mean, scores)]

    def by_seed(self, scores: pd.DataFrame) -> pd.DataFrame:
        """From the scores of one variant."""
        columns = scores["protocol"] + ", seed " + scores["seed"].astype(str)
        return scores.pivot_table("accuracy", "case", columns, sort=False)

    def notes(self, scores: pd.DataFrame) -> list[str]:
        """From the scores of one variant."""
        by_seed = scores[scores["protocol"] == "published"].groupby("seed")["accuracy"].mean()
        notes = [
            f"Each figure is the mean over seeds {by_seed.index[0]} to {by_seed.index[-1]}. Under the paper's "
            f"protocol one seed's mean accuracy runs from {by_seed.min():.4f} to {by_seed.max():.4f}."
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
