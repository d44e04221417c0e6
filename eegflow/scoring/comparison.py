"""The result of evaluating several cubes or classifiers on the same folds."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import pandas as pd

from eegflow.scoring.evaluation import Evaluation, arrays_of, bootstrap_of, headline, in_words, plain
from eegflow.scoring.intervals import RANGES
from eegflow.scoring.windows import TITLES, main_metric


@dataclass(repr=False, eq=False)
class Comparison:
    """`scores` has a row for each candidate and metric, and `differences` one for each pair and metric.

    A difference is `first` minus `second`. Its interval comes from resampling the same people for both.
    """

    results: dict[str, Evaluation]
    saved: dict[str, str] = field(default_factory=dict)  # file name → where it is

    def __post_init__(self) -> None:
        some = next(iter(self.results.values()))
        bootstrap, self.metric = bootstrap_of(some), main_metric(arrays_of(some)[1])
        metrics = sorted(some.metrics, key=lambda metric: metric != self.metric)
        resampled = {name: bootstrap.resampled(*arrays_of(result)) for name, result in self.results.items()}
        self.scores = pd.DataFrame(
            [
                (name, m, result.metrics[m], *result.intervals[m])
                for m in metrics
                for name, result in self.results.items()
            ],
            columns=["name", "metric", "score", "low", "high"],
        )
        self.notes = self._joint_notes()
        rows = []
        for metric in metrics:
            span = RANGES[metric][1] - RANGES[metric][0]
            for first, second in combinations(self.results, 2):
                difference = self.results[first].metrics[metric] - self.results[second].metrics[metric]
                draws = resampled[first][metric] - resampled[second][metric]
                rows.append((first, second, metric, difference, *bootstrap.around(difference, draws, (-span, span))))
        self.differences = pd.DataFrame(rows, columns=["first", "second", "metric", "difference", "low", "high"])

    def __getitem__(self, name: str) -> Evaluation:
        return self.results[name]

    def __repr__(self) -> str:
        scores = (f"{name} {result.metrics[self.metric]:.3f}" for name, result in self.results.items())
        return f"<Comparison, {TITLES[self.metric]}: {'; '.join(scores)}>"

    def _joint_notes(self) -> list[str]:
        """Those of all candidates, and with its name those of only some."""
        every = {name: result.notes + _left_out(result) for name, result in self.results.items()}
        notes = (
            note if all(note in others for others in every.values()) else f"{name}: {note}"
            for name, own in every.items()
            for note in own
        )
        return list(dict.fromkeys(notes))

    def summary(self) -> str:
        """The main score as a few lines of text."""
        scores = {}
        for name, result in self.results.items():
            scores[name] = in_words(result.metrics[self.metric], result.intervals[self.metric])
            scores[name] += "" if result.p_value is None else f", p = {result.p_value:.3g}"
        differences = {
            f"{first} − {second}": in_words(difference, (low, high), "+")
            + ("" if low > 0 or high < 0 else ", may be 0")
            for first, second, metric, difference, low, high in self.differences.itertuples(index=False)
            if metric == self.metric
        }
        width = max(map(len, differences)) + 2
        lines = [headline(next(iter(self.results.values())), brief=True)]
        for title, figures in (TITLES[self.metric], scores), ("Paired differences", differences):
            lines += [f"{title} (95 % interval)", *(f"  {name:{width}}{text}" for name, text in figures.items())]
        return "\n".join([*lines, *self.notes, *(f"Saved {path}" for path in self.saved.values())])

    def to_json(self) -> dict[str, Any]:
        tables = {"scores": self.scores.to_dict("records"), "differences": self.differences.to_dict("records")}
        results = {name: result.to_json() for name, result in self.results.items()}
        return plain({"metric": self.metric, **tables, "notes": self.notes, "results": results, "saved": self.saved})


def _left_out(result: Evaluation) -> list[str]:
    return [f"Windows left out: {number:,} {cause}." for cause, number in result.left_out.items()]
