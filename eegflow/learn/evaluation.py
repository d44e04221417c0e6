"""The result of an evaluation."""

import json
import math
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from eegflow.core.words import count
from eegflow.learn.event_scores import describe
from eegflow.learn.metrics import METRICS, THRESHOLD, intervals, window_metrics

SELECTION_SUFFIX = "-selection"  # ends the name of a bank that was chosen with labels in sight
SUMMARY_ROWS = {
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "balanced_accuracy": "balanced accuracy",
    "auroc": "AUROC",
    "average_precision": "average precision",
}


def selection_notes(attributes: dict[str, Any]) -> list[str]:
    """A warning, if the cube of these attributes has such a bank."""
    note = (
        "This cube's features are an earlier evaluation's selection. "
        "If that evaluation saw any of these people, the scores are inflated."
    )
    return [note] if SELECTION_SUFFIX in (json.loads(attributes.get("bank", "{}")).get("name") or "") else []


@dataclass(frozen=True)
class FoldSummary:
    name: str
    n_train: int
    n_test: int
    selected: np.ndarray | None  # columns of the cube flattened as channel × feature; None if nothing selects


@dataclass(repr=False, eq=False)
class Evaluation:
    """Scores pooled over the test folds, and all that lies behind them. `result["auroc"]` is `result.auroc`."""

    protocol: str
    task: str
    windows: pd.DataFrame  # the tested ones, in the cube's order: row, subject, label, score, fold (a place in `folds`)
    folds: list[FoldSummary]
    channels: list[str]
    features: list[str]
    left_out: dict[str, int]  # windows, by cause
    notes: list[str]
    settings: dict[str, Any]
    versions: dict[str, str]
    cube: dict[str, Any] = field(default_factory=dict)  # its name, workspace and signal settings
    honest: "Evaluation | None" = None  # beside a published figure
    events: dict[str, Any] | None = None
    saved: dict[str, str] = field(default_factory=dict)  # file name → where it is
    threshold: float = THRESHOLD
    unit: str = "subject"  # what `subjects` and `n_subjects` count: "recording" where the cube names nobody

    def __post_init__(self) -> None:
        labels, scores = self.windows["label"].to_numpy(), self.windows["score"].to_numpy()
        self.metrics = window_metrics(labels, scores)
        self.seed: int = self.settings["seed"]
        self.intervals = intervals(labels, scores, pd.factorize(self.windows["subject"])[0], self.seed)
        self.subjects = self._scores_by("subject")
        self.n_windows, self.n_positive, self.n_subjects = len(labels), int(labels.sum()), len(self.subjects)
        self.n_features = len(self.channels) * len(self.features)

    def __getattr__(self, name: str) -> float:
        if name in METRICS:
            return self.metrics[name]
        raise AttributeError(f"an Evaluation has no {name!r}")

    def __getitem__(self, name: str) -> Any:
        try:
            return getattr(self, name)
        except AttributeError:
            raise KeyError(name) from None

    def __contains__(self, name: str) -> bool:
        return hasattr(self, name)

    def __repr__(self) -> str:
        honest = f"; honest AUROC {self.honest.auroc:.3f}" if self.honest else ""
        return (
            f"<Evaluation, {self.protocol}: AUROC {self.auroc:.3f}, balanced accuracy {self.balanced_accuracy:.3f} "
            f"on {self.n_windows} windows of {count(self.n_subjects, self.unit)}{honest}>"
        )

    def _scores_by(self, column: str) -> pd.DataFrame:
        return pd.DataFrame(
            {column: name, "n_windows": len(rows), "n_positive": int(rows["label"].sum())}
            | window_metrics(rows["label"].to_numpy(), rows["score"].to_numpy())
            for name, rows in self.windows.groupby(column, observed=True)
        )

    @property
    def frequency(self) -> pd.DataFrame:
        """The share of the folds that selected each cell, with a row a channel and a column a feature."""
        counts = np.zeros(self.n_features)
        for fold in self.folds:
            if fold.selected is not None:
                counts[fold.selected] += 1
        shares = counts.reshape(len(self.channels), -1) / len(self.folds)
        return pd.DataFrame(shares, pd.Index(self.channels, name="channel"), pd.Index(self.features, name="feature"))

    @property
    def stability(self) -> float:
        """The mean Jaccard overlap between two folds' selections."""
        chosen = [set(fold.selected.tolist()) for fold in self.folds if fold.selected is not None]
        overlaps = [len(a & b) / len(a | b) for a, b in combinations(chosen, 2)]
        return float(np.mean(overlaps)) if overlaps else math.nan

    @property
    def selection(self) -> dict[str, list[str]]:
        """Each feature's channels that at least half of the folds selected, or failing that the most folds."""
        frequency = self.frequency
        chosen = (frequency >= min(0.5, frequency.to_numpy().max())) & (frequency > 0)
        return {str(feature): list(chosen.index[cells]) for feature, cells in chosen.items() if cells.any()}

    def summary(self) -> str:
        """The scores as a few lines of text."""
        positive = "seizure" if self.task == "detection" else "pre-seizure"
        lines = [
            f"{self.protocol} {self.task}: {self.n_windows:,} windows ({self.n_positive:,} {positive}) of "
            f"{count(self.n_subjects, self.unit)}, {count(self.n_features, 'feature')}, "
            f"{count(len(self.folds), 'fold')}"
        ]
        columns = [self, self.honest] if self.honest else [self]
        lines.append(" " * 21 + "".join(f"{result.protocol + ' (95 % interval)':32}" for result in columns))
        for name, title in SUMMARY_ROWS.items():
            lines.append(f"  {title:19}" + "".join(f"{result._figure(name):32}" for result in columns))
        if events := columns[-1].events:
            lines += describe(events, self.unit)
        if self.left_out:
            lines.append(f"Windows left out: {', '.join(f'{n:,} {cause}' for cause, n in self.left_out.items())}.")
        lines += dict.fromkeys(note for result in columns for note in result.notes)
        lines += (f"Saved {path}" for path in self.saved.values())
        return "\n".join(line.rstrip() for line in lines)

    def _figure(self, name: str) -> str:
        value, (low, high) = self.metrics[name], self.intervals[name]
        if math.isnan(value):
            return "undefined"
        return f"{value:.3f}" + ("" if math.isnan(low) else f" ({low:.3f} to {high:.3f})")

    def to_json(self) -> dict[str, Any]:
        """Everything but the single windows."""
        shares = self.frequency.to_numpy().ravel()
        cells = [(channel, feature) for channel in self.channels for feature in self.features]
        by_fold = self._scores_by("fold").drop(columns=["fold", "n_windows"]).to_dict("records")
        counts = "protocol", "task", "n_windows", "n_positive", "n_features", "n_subjects", "unit"
        rest = "stability", "left_out", "notes", "events", "cube", "settings", "seed", "versions", "saved"
        return _plain(
            {name: self[name] for name in (*counts, *METRICS, "intervals")}
            | {
                "honest": self.honest.to_json() if self.honest else None,
                "subjects": self.subjects.to_dict("records"),
                "folds": [
                    {"name": fold.name, "n_train": fold.n_train, "n_test": fold.n_test}
                    | {"n_selected": None if fold.selected is None else len(fold.selected), **scores}
                    for fold, scores in zip(self.folds, by_fold, strict=True)
                ],
                "frequency": [
                    {"channel": cells[column][0], "feature": cells[column][1], "share": shares[column]}
                    for column in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
                ],
            }
            | {name: self[name] for name in rest}
        )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
