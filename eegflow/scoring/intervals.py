"""How far a score might move with other people."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from eegflow.scoring.windows import METRICS, is_number, main_metric, weighted_metrics, window_metrics

RESAMPLES = 1000
MOST_BINS, FEW_BINS = 2048, 256
RANGES = dict.fromkeys(METRICS, (0.0, 1.0)) | {"r2": (-math.inf, 1), "correlation": (-1, 1), "mae": (0, math.inf)}

Interval = tuple[float, float]


@dataclass(frozen=True)
class Bootstrap:
    """95 % intervals from resampling whole people, since one person's windows are not independent.

    The percentiles alone are too narrow, and are stretched twice. By Student's t, because the people are few. And by √2
    where the people take turns to be tested: two people who are alike, and share a label by chance, each raise the
    other's score, which resampling counts as two pieces of evidence. That at most doubles the variance, and does so
    where there is nothing to learn.
    """

    people: pd.Index
    draws: np.ndarray  # (resample, person): how often each is drawn
    stretch: float

    @classmethod
    def of(cls, people: np.ndarray, labels: np.ndarray, seed: int = 0, *, in_turns: bool = True) -> Self:
        """`people` and `labels` have a value for each window."""
        codes, names = pd.factorize(people)
        n = len(names)
        draws = np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), RESAMPLES).astype(float)
        rarest = n if is_number(labels) else min(_people_by_class(codes, labels))
        freedom = max(1, min(n - 1, 2 * (rarest - 1)))
        stretch = (
            stdtrit(freedom, 0.975) / ndtri(0.975) * math.sqrt((1 + in_turns) * n / (n - 1)) if n > 1 else math.nan
        )
        return cls(pd.Index(np.asarray(names)), draws, float(stretch))

    def resampled(
        self, people: np.ndarray, labels: np.ndarray, scores: np.ndarray, most_bins: int | None = None
    ) -> dict[str, np.ndarray]:
        return weighted_metrics(labels, scores, self._codes(people), self.draws, most_bins or MOST_BINS)

    def _codes(self, people: np.ndarray) -> np.ndarray:
        codes, names = pd.factorize(people)
        return self.people.get_indexer(pd.Index(names))[codes]

    def around(self, value: float, resampled: np.ndarray, limits: Interval = (-math.inf, math.inf)) -> Interval:
        resampled = resampled[np.isfinite(resampled)]
        if not len(resampled):
            return math.nan, math.nan
        low, high = np.clip(value + self.stretch * (np.quantile(resampled, [0.025, 0.975]) - value), *limits)
        return float(np.minimum(low, value)), float(np.maximum(high, value))

    def intervals(
        self, people: np.ndarray, labels: np.ndarray, scores: np.ndarray, most_bins: int | None = None
    ) -> dict[str, Interval]:
        resampled = self.resampled(people, labels, scores, most_bins)
        found = {
            name: self.around(value, resampled[name], RANGES[name])
            for name, value in window_metrics(labels, scores).items()
        }
        # Every resample of a perfect score is perfect. Its bound is then that of so many trials without a miss.
        perfect = [name for name in METRICS if found.get(name) in ((0, 0), (1, 1))]
        for name in perfect:
            bound = 0.025 ** (1 / _trials(name, self._codes(people), labels))
            found[name] = (bound, 1.0) if found[name][0] else (0.0, 1 - bound)
        return found

    def main_score(self, people: np.ndarray, labels: np.ndarray, scores: np.ndarray) -> dict[str, float]:
        """One of many that stand beside a result, so its interval is the quicker for coarser bins."""
        name = main_metric(labels)
        low, high = self.intervals(people, labels, scores, FEW_BINS)[name]
        return {"score": window_metrics(labels, scores)[name], "low": low, "high": high}


def _trials(metric: str, codes: np.ndarray, labels: np.ndarray) -> int:
    """The people whom a score rests on. One that weighs the classes alike is as unsure as its smallest class."""
    if metric == "accuracy":
        return len(np.unique(codes))
    counts = _people_by_class(codes, labels)
    own = {"specificity": counts[0], "sensitivity": counts[-1]} if labels.dtype == bool else {}
    return own.get(metric, min(counts))


def _people_by_class(codes: np.ndarray, labels: np.ndarray) -> list[int]:
    return [len(np.unique(codes[labels == label])) for label in np.unique(labels)]
