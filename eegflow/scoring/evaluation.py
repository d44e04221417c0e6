"""The result of an evaluation."""

import math
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from eegflow.core.text import count
from eegflow.scoring.events import describe
from eegflow.scoring.intervals import Bootstrap, Interval
from eegflow.scoring.windows import METRICS, NUMBER_METRICS, THRESHOLD, TITLES, main_metric, predicted, window_metrics

CONFOUNDED = "Possible confound:"  # begins that note
NOT_IN_TURNS = "official", "personal"  # protocols under which nobody who is tested trains another's model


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
    unit: str = "subject"  # what `subjects` holds: "recording" where the cube names nobody
    n_unnamed: int = 0  # recordings that stand for a person, since they name none
    target: str = "seizure"
    classes: tuple[str, ...] = ("background", "seizure")  # of two, the second is the positive one. A number has none
    level: str = "within"  # whether the target varies "within" people, or only "between" them
    curve: pd.DataFrame | None = None  # the main score for other numbers of features: n_features, score, low, high
    confounds: dict[str, dict[str, float]] = field(default_factory=dict)  # without the EEG: score, low, high
    permuted: np.ndarray | None = None  # the main score of each permutation
    p_value: float | None = None

    def __post_init__(self) -> None:
        people, labels, scores = arrays_of(self)
        self.seed: int = self.settings["seed"]
        bootstrap = bootstrap_of(self)
        self.metrics, self.intervals = window_metrics(labels, scores), bootstrap.intervals(people, labels, scores)
        self.subjects = self._scores_by("subject")
        self.n_windows, self.n_subjects = len(labels), len(self.subjects) - self.n_unnamed
        self.n_positive = int(labels.sum()) if len(self.classes) == 2 else None
        self.n_features = len(self.channels) * len(self.features)
        self.confusion = _confusion(labels, scores, self.classes)
        people, labels, scores = _person_means(people, labels, scores, bool(self.classes))
        self.people = pd.DataFrame({"subject": people} | score_columns(labels, scores, self.classes))
        self.person_metrics = window_metrics(labels, scores)
        self.person_intervals = bootstrap.intervals(people, labels, scores)
        self.person_confusion = _confusion(labels, scores, self.classes)

    def __getattr__(self, name: str) -> float:
        if name in (*METRICS, *NUMBER_METRICS) and name in self.metrics:
            return self.metrics[name]
        raise AttributeError(f"this Evaluation has no {name!r}")

    def __getitem__(self, name: str) -> Any:
        try:
            return getattr(self, name)
        except AttributeError:
            raise KeyError(name) from None

    def __contains__(self, name: str) -> bool:
        return hasattr(self, name)

    def __repr__(self) -> str:
        honest = f"; honest AUROC {self.honest.auroc:.3f}" if self.honest else ""
        names = ("auroc", "balanced_accuracy") if self.classes else ("r2", "mae")
        scores = ", ".join(f"{TITLES[name]} {self.metrics[name]:.3f}" for name in names)
        return f"<Evaluation, {self.protocol}: {scores} on {self.n_windows} windows of {who(self)}{honest}>"

    def _scores_by(self, column: str) -> pd.DataFrame:
        _, labels, scores = arrays_of(self)
        return pd.DataFrame(
            {column: name, "n_windows": len(rows)}
            | ({"n_positive": int(labels[rows].sum())} if len(self.classes) == 2 else {})
            | window_metrics(labels[rows], scores[rows])
            for name, rows in sorted(self.windows.groupby(column, observed=True).indices.items())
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
        columns = [self, self.honest] if self.honest else [self]
        figures = {result.protocol: (result.metrics, result.intervals) for result in columns}
        if not self.honest and (self.target != "seizure" or self.level == "between"):
            person = f"by {'person' if self.unit == 'subject' else self.unit}"
            figures = {"by window": figures[self.protocol], person: (self.person_metrics, self.person_intervals)}
        lines = [headline(self), " " * 23 + "".join(f"{title + ' (95 % interval)':32}" for title in figures)]
        for name in (name for name in self.metrics if name != "accuracy"):
            cells = (f"{in_words(values[name], ends[name]):32}" for values, ends in figures.values())
            lines.append(f"  {TITLES[name]:21}" + "".join(cells))
        main = TITLES[main_metric(arrays_of(self)[1])]
        for result in columns:
            if result.permuted is not None:
                lines.append(
                    f"p = {result.p_value:.3g} for the {result.protocol + ' ' if self.honest else ''}{main}, "
                    f"from {count(len(result.permuted), 'permutation')} {self.level} people."
                )
        if confounds := columns[-1].confounds:
            told = (f"{name} {found['score']:.3f}" for name, found in confounds.items())
            lines.append(f"{main} without the EEG: {', '.join(told)}.")
        if (curve := columns[-1].curve) is not None:
            points = (f"{size}: {score:.3f}" for size, score in zip(curve["n_features"], curve["score"], strict=True))
            lines.append(f"{main} by features kept: {', '.join(points)}.")
        if events := columns[-1].events:
            lines += describe(events, self.unit)
        if self.left_out:
            lines.append(f"Windows left out: {', '.join(f'{n:,} {cause}' for cause, n in self.left_out.items())}.")
        lines += dict.fromkeys(note for result in columns for note in result.notes)
        lines += (f"Saved {path}" for path in self.saved.values())
        return "\n".join(line.rstrip() for line in lines)

    def to_json(self) -> dict[str, Any]:
        """Everything but the single windows."""
        shares = self.frequency.to_numpy().ravel()
        cells = [(channel, feature) for channel in self.channels for feature in self.features]
        by_fold = self._scores_by("fold").drop(columns=["fold", "n_windows"]).to_dict("records")
        counts = "protocol", "task", "target", "classes", "level", "n_windows", "n_positive", "n_features", "n_subjects"
        scores = *self.metrics, "intervals", "person_metrics", "person_intervals", "confounds"
        matrices = {"confusion": self.confusion, "person_confusion": self.person_confusion}
        rest = "stability", "left_out", "notes", "events", "cube", "settings", "seed", "versions", "saved"
        return plain(
            {name: self[name] for name in (*counts, "unit", *scores)}
            | ({} if self.permuted is None else {"p_value": self.p_value, "permuted": self.permuted.tolist()})
            | {name: None if matrix is None else matrix.to_numpy().tolist() for name, matrix in matrices.items()}
            | {
                "honest": self.honest.to_json() if self.honest else None,
                "curve": None if self.curve is None else self.curve.to_dict("records"),
                "people": self.people.to_dict("records"),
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


def score_columns(labels: np.ndarray, scores: np.ndarray, classes: tuple[str, ...]) -> dict[str, Any]:
    """For a table. With several classes, `label` and `predicted` hold their names, and each has a score."""
    if scores.ndim == 1:
        return {"label": labels, "score": scores}
    names = {"label": labels, "predicted": predicted(scores)}
    columns: dict[str, Any] = {key: pd.Categorical.from_codes(codes, pd.Index(classes)) for key, codes in names.items()}
    return columns | {f"score_{name}": scores[:, place] for place, name in enumerate(classes)}


def arrays_of(result: Evaluation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows' people, labels and scores, as the metrics take them."""
    windows = result.windows
    if len(result.classes) <= 2:
        return windows["subject"].to_numpy(), windows["label"].to_numpy(), windows["score"].to_numpy()
    scores = windows[[f"score_{name}" for name in result.classes]].to_numpy()
    return windows["subject"].to_numpy(), windows["label"].cat.codes.to_numpy(), scores


def bootstrap_of(result: Evaluation) -> Bootstrap:
    in_turns = len(result.folds) > 1 and result.protocol not in NOT_IN_TURNS
    return Bootstrap.of(*arrays_of(result)[:2], result.seed, in_turns=in_turns)


def _person_means(
    people: np.ndarray, labels: np.ndarray, scores: np.ndarray, by_class: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean score of each person; of one who has several classes, one for each."""
    keys = [people, labels] if by_class else [people]
    means = pd.DataFrame(scores).groupby(keys).mean()
    own = means.index.get_level_values(1) if by_class else pd.Series(labels).groupby(people).mean()
    return means.index.get_level_values(0).to_numpy(), own.to_numpy(), means.to_numpy().reshape(-1, *scores.shape[1:])


def _confusion(labels: np.ndarray, scores: np.ndarray, classes: tuple[str, ...]) -> pd.DataFrame | None:
    if not (size := len(classes)):
        return None
    counts = np.bincount(labels.astype(int) * size + predicted(scores), minlength=size**2).reshape(size, size)
    return pd.DataFrame(counts, pd.Index(classes, name="label"), pd.Index(classes, name="predicted"))


def who(result: Evaluation) -> str:
    parts = [count(result.n_subjects, "subject")] * bool(result.n_subjects)
    return " and ".join(parts + [f"{count(result.n_unnamed, 'recording')} of unknown people"] * bool(result.n_unnamed))


def headline(result: Evaluation, brief: bool = False) -> str:
    what = result.task if result.target == "seizure" else result.target
    folds = count(len(result.folds), "fold")
    if brief:
        return f"{result.protocol} {what}: {who(result)}, {folds}"
    held = f"{len(result.classes)} classes" if result.classes else "a number"
    if result.n_positive is not None:
        held = f"{result.n_positive:,} {result.classes[1]}"
        held += "" if result.target == "seizure" else f", the positive class; the rest {result.classes[0]}"
    features = count(result.n_features, "feature")
    return f"{result.protocol} {what}: {result.n_windows:,} windows ({held}) of {who(result)}, {features}, {folds}"


def in_words(value: float, interval: Interval, sign: str = "") -> str:
    if math.isnan(value):
        return "undefined"
    low, high = interval
    return f"{value:{sign}.3f}" + ("" if math.isnan(low) else f" ({low:{sign}.3f} to {high:{sign}.3f})")


def plain(value: Any) -> Any:
    """As JSON can hold it. An estimator becomes its text."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int | float | None):
        return repr(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
