"""Scores of windows, for any weights of the people whom they come from.

Two classes have boolean labels and one score a window. Several have a class's place as the label and a column of
scores a class. A number has floats for both.
"""

from collections.abc import Callable

import numpy as np

THRESHOLD = 0.5
METRICS = ("sensitivity", "specificity", "balanced_accuracy", "accuracy", "auroc", "average_precision")
NUMBER_METRICS = ("r2", "correlation", "mae")
TITLES = {
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "balanced_accuracy": "balanced accuracy",
    "accuracy": "accuracy",
    "auroc": "AUROC",
    "average_precision": "average precision",
    "r2": "R²",
    "correlation": "correlation",
    "mae": "mean absolute error",
}
CHANCE = {"auroc": 0.5, "r2": 0.0}

Totals = Callable[[np.ndarray, int, np.ndarray], np.ndarray]  # (each window's bin, bins, its amount) → (weighting, bin)


def is_number(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "f"


def main_metric(labels: np.ndarray) -> str:
    """The one that is tested, drawn and compared first."""
    return "r2" if is_number(labels) else "auroc"


def window_metrics(labels: np.ndarray, scores: np.ndarray, threshold: float = THRESHOLD) -> dict[str, float]:
    """NaN where a metric needs a class that is absent. A score above the threshold is a detection.

    With several classes, each but accuracy is the mean over the classes, one against the rest.
    """
    found = weighted_metrics(labels, scores, np.zeros(len(labels), int), np.ones((1, 1)), len(labels), threshold)
    return {name: float(values[0]) for name, values in found.items()}


def predicted(scores: np.ndarray, threshold: float = THRESHOLD) -> np.ndarray:
    """Each window's class, as its place."""
    return scores.argmax(axis=1) if scores.ndim == 2 else (scores > threshold).astype(int)


def weighted_metrics(
    labels: np.ndarray, scores: np.ndarray, groups: np.ndarray, weights: np.ndarray, most_bins: int,
    threshold: float = THRESHOLD,
) -> dict[str, np.ndarray]:  # fmt: skip
    """A value for each row of `weights`, whose columns are the groups. More scores than `most_bins` are binned."""
    labels, n_groups = np.asarray(labels), weights.shape[1]

    def totals(bins: np.ndarray, n_bins: int, amounts: np.ndarray) -> np.ndarray:
        return weights @ np.bincount(groups * n_bins + bins, amounts, n_groups * n_bins).reshape(n_groups, n_bins)

    with np.errstate(invalid="ignore", divide="ignore"):
        if is_number(labels):
            return _of_number(labels, scores, totals)
        if scores.ndim == 1:
            positive = labels.astype(bool)
            return _of_choices(positive, scores > threshold, totals) | _of_ranks(positive, scores, totals, most_bins)
        chosen = predicted(scores)
        each = [
            _of_choices(labels == k, chosen == k, totals) | _of_ranks(labels == k, scores[:, k], totals, most_bins)
            for k in np.unique(labels)
        ]
        has_class = np.isfinite([one["sensitivity"] for one in each])
        means = {
            name: np.where(has_class, [one[name] for one in each], 0).sum(0) / has_class.sum(0) for name in METRICS
        }
        wrong, right = totals((labels == chosen).astype(int), 2, np.ones(len(labels))).T
        balanced = np.where(has_class.sum(0) > 1, means["sensitivity"], np.nan)
        return means | {"balanced_accuracy": balanced, "accuracy": right / (right + wrong)}


def _of_choices(positive: np.ndarray, detected: np.ndarray, totals: Totals) -> dict[str, np.ndarray]:
    passes, alarms, misses, hits = totals(2 * positive + detected, 4, np.ones(len(positive))).T
    sensitivity, specificity = hits / (hits + misses), passes / (passes + alarms)
    return {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "balanced_accuracy": (sensitivity + specificity) / 2,
        "accuracy": (hits + passes) / (hits + passes + misses + alarms),
    }


def _of_ranks(positive: np.ndarray, scores: np.ndarray, totals: Totals, most_bins: int) -> dict[str, np.ndarray]:
    edges, bins = np.unique(scores, return_inverse=True)
    if len(edges) > most_bins:  # a histogram a group makes a weighting cost the same for any number of windows
        edges = np.unique(np.quantile(scores, np.linspace(0, 1, most_bins), method="lower"))
        bins = np.searchsorted(edges, scores)
    positives, negatives = (totals(bins, len(edges), chosen) for chosen in (positive, ~positive))
    n_positive, n_negative = positives.sum(-1), negatives.sum(-1)
    positives_from, all_from = (np.cumsum(c[:, ::-1], -1)[:, ::-1] for c in (positives, positives + negatives))
    return {
        "auroc": (negatives * (positives_from - positives / 2)).sum(-1) / (n_positive * n_negative),
        "average_precision": (positives * positives_from / np.maximum(all_from, 1)).sum(-1) / n_positive,
    }


def _of_number(labels: np.ndarray, guesses: np.ndarray, totals: Totals) -> dict[str, np.ndarray]:
    y, p, errors = labels - labels[:1], guesses - guesses[:1], guesses - labels  # so that a constant is exactly 0
    parts = np.ones(len(y)), y, p, y * y, p * p, y * p, errors**2, np.abs(errors)
    n, *sums = (totals(np.zeros(len(y), int), 1, part)[:, 0] for part in parts)
    y, p, yy, pp, yp, squared, absolute = (total / n for total in sums)
    spread, own_spread = (np.where(mm - m * m > 1e-12 * mm, mm - m * m, np.nan) for m, mm in ((y, yy), (p, pp)))
    return {"r2": 1 - squared / spread, "correlation": (yp - y * p) / np.sqrt(spread * own_spread), "mae": absolute}
