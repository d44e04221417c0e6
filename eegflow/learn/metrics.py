"""Scores of windows, and how far they might move with other subjects."""

import numpy as np

THRESHOLD = 0.5
METRICS = ("sensitivity", "specificity", "balanced_accuracy", "accuracy", "auroc", "average_precision")
RESAMPLES = 1000
MOST_BINS = 2048


def window_metrics(labels: np.ndarray, scores: np.ndarray, threshold: float = THRESHOLD) -> dict[str, float]:
    """Each of `METRICS`; NaN where it needs a class that is absent. A score above the threshold is a detection."""
    values, bins = np.unique(scores, return_inverse=True)
    labels = np.asarray(labels, bool)
    counts = (np.bincount(bins[chosen], minlength=len(values)) for chosen in (labels, ~labels))
    return {name: float(value) for name, value in _from_counts(*counts, detected=values > threshold).items()}


def intervals(
    labels: np.ndarray, scores: np.ndarray, groups: np.ndarray, seed: int = 0, threshold: float = THRESHOLD
) -> dict[str, tuple[float, float]]:
    """95 % intervals from resampling whole groups, since one person's windows are not independent."""
    names, codes = np.unique(groups, return_inverse=True)
    if len(names) < 2:
        return dict.fromkeys(METRICS, (np.nan, np.nan))
    edges = np.unique(scores)
    if len(edges) > MOST_BINS:  # a histogram a group makes a resample cost the same for any number of windows
        edges = np.unique(np.append(np.quantile(scores, np.linspace(0, 1, MOST_BINS), method="lower"), threshold))
    cells = codes * len(edges) + np.searchsorted(edges, scores)
    draws = np.random.default_rng(seed).multinomial(len(names), np.full(len(names), 1 / len(names)), RESAMPLES)
    labels = np.asarray(labels, bool)
    counts = (
        draws.astype(float) @ np.bincount(cells[chosen], minlength=len(names) * len(edges)).reshape(len(names), -1)
        for chosen in (labels, ~labels)
    )
    return {name: _middle(values) for name, values in _from_counts(*counts, detected=edges > threshold).items()}


def _middle(values: np.ndarray) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.025, 0.975]) if len(values) else (np.nan, np.nan)
    return float(low), float(high)


def _from_counts(positives: np.ndarray, negatives: np.ndarray, *, detected: np.ndarray) -> dict[str, np.ndarray]:
    """The last axis counts the windows at each score, from the lowest up."""
    n_positive, n_negative = positives.sum(-1), negatives.sum(-1)
    hits, passes = positives @ detected, negatives @ ~detected
    positives_from, all_from = (np.cumsum(c[..., ::-1], -1)[..., ::-1] for c in (positives, positives + negatives))
    with np.errstate(invalid="ignore"):
        return {
            "sensitivity": hits / n_positive,
            "specificity": passes / n_negative,
            "balanced_accuracy": (hits / n_positive + passes / n_negative) / 2,
            "accuracy": (hits + passes) / (n_positive + n_negative),
            "auroc": (negatives * (positives_from - positives / 2)).sum(-1) / (n_positive * n_negative),
            "average_precision": (positives * positives_from / np.maximum(all_from, 1)).sum(-1) / n_positive,
        }
