"""Ways to split rows into a training side and a test side."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from eegflow.core.errors import EegflowError


@dataclass(frozen=True)
class Fold:
    """`train` and `test` are sorted row numbers."""

    name: str
    train: np.ndarray
    test: np.ndarray

    def among(self, rows: np.ndarray, prefix: str = "") -> "Fold":
        """A fold of places among `rows`, as those rows."""
        return Fold(prefix + self.name, rows[self.train], rows[self.test])


def has_both_classes(labels: np.ndarray) -> bool:
    """Or any two values."""
    return bool((labels != labels[:1]).any())


def _numbered(splits: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[Fold]:
    return [Fold(str(number), *split) for number, split in enumerate(splits, start=1) if len(split[1])]


def grouped_folds(groups: np.ndarray, labels: np.ndarray, n_folds: int = 5, seed: int = 0) -> list[Fold]:
    """Each group in one fold, at random. Where that leaves a training side with one class, the classes are spread."""
    names, codes = np.unique(np.asarray(groups).astype(str), return_inverse=True)
    n_folds = min(n_folds, len(names))
    folds = _numbered(GroupKFold(n_folds, shuffle=True, random_state=seed).split(codes, groups=codes))
    if all(has_both_classes(labels[fold.train]) for fold in folds):
        return folds
    # Deal the groups out in turn: those with only positives, then with both classes, then with only negatives.
    kind = np.sign(np.bincount(codes, labels)) - np.sign(np.bincount(codes, np.logical_not(labels)))
    order = np.lexsort((np.random.default_rng(seed).random(len(names)), -kind))
    dealt = (np.argsort(order) % n_folds)[codes]
    return _numbered((np.flatnonzero(dealt != k), np.flatnonzero(dealt == k)) for k in range(n_folds))


def balanced_folds(groups: np.ndarray, labels: np.ndarray, n_folds: int = 5, seed: int = 0) -> list[Fold]:
    """Each group in one fold, so that the folds' labels are alike.

    Otherwise what a test side has most of is what its training side lacks, and pooled scores fall below chance.
    """
    names, codes = np.unique(np.asarray(groups).astype(str), return_inverse=True)
    n_folds, random = min(n_folds, len(names)), np.random.default_rng(seed)
    if labels.dtype.kind == "f":
        typical = np.bincount(codes, labels) / np.bincount(codes)
    else:  # the rarest class that a group has
        classes, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
        typical = np.full(len(names), len(classes))
        np.minimum.at(typical, codes, np.argsort(np.argsort(counts, kind="stable"))[places])
    turns = np.arange(len(names)) % n_folds
    if labels.dtype.kind == "f":  # or the first fold would always get the lowest of a round
        turns = random.permuted(np.tile(np.arange(n_folds), (len(names), 1)), axis=1).ravel()[: len(names)]
    dealt = turns[np.argsort(np.lexsort((random.random(len(names)), typical)))][codes]
    return _numbered((np.flatnonzero(dealt != k), np.flatnonzero(dealt == k)) for k in range(n_folds))


def stratified_folds(labels: np.ndarray, n_folds: int = 10, seed: int = 0) -> list[Fold]:
    """Rows dealt at random, whoever they come from, as most papers do."""
    rarest = int(np.unique(labels, return_counts=True)[1].min())
    if rarest < 2:
        raise EegflowError("one class has a single window, which cannot be both trained and tested on")
    return _numbered(StratifiedKFold(min(n_folds, rarest), shuffle=True, random_state=seed).split(labels, labels))


def inner_folds(labels: np.ndarray, groups: np.ndarray | None, n_folds: int) -> list[Fold]:
    """Folds inside a training side: by group where each can train on both classes, else runs of adjacent rows."""
    classes = np.unique(labels)
    if groups is not None and len(np.unique(groups)) > 1:
        two = len(classes) <= 2
        folds = (
            grouped_folds(groups, labels == classes[-1], n_folds) if two else balanced_folds(groups, labels, n_folds)
        )
        if all(has_both_classes(labels[fold.train]) for fold in folds):
            return folds
    if labels.dtype.kind == "f" and len(classes) > 2:
        return _numbered(KFold(min(n_folds, len(labels))).split(labels))
    places = classes.searchsorted(labels)  # a number may have only two values here
    rarest = int(np.bincount(places).min())
    return [] if rarest < 2 else _numbered(StratifiedKFold(min(n_folds, rarest)).split(places, places))


def forward_folds(times: np.ndarray, labels: np.ndarray, length: float, n_folds: int = 5) -> list[Fold]:
    """Test on a stretch of time, after training on the windows that ended before it began.

    Stretches begin halfway between runs of positive windows, so that no seizure is on both sides. With fewer than two
    runs there is no fold.
    """
    order = np.argsort(times, kind="stable")
    positive = np.flatnonzero(labels[order])
    apart = np.diff(positive) > 1
    cuts = (positive[:-1][apart] + positive[1:][apart]) // 2 + 1
    if len(cuts) > n_folds:
        cuts = cuts[np.arange(n_folds) * len(cuts) // n_folds]
    splits = [
        (np.flatnonzero(times + length <= times[order[first]] + 1e-6), np.sort(order[first:stop]))
        for first, stop in pairwise([*cuts, len(order)])
    ]
    return _numbered((train, test) for train, test in splits if has_both_classes(labels[train]))


def stratified_sample(labels: np.ndarray, size: int, seed: int = 0) -> np.ndarray:
    """Sorted rows, `size` at most: equally many of each class, as far as the rare ones reach."""
    random = np.random.default_rng(seed)
    classes = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len)
    drawn = []
    for done, rows in enumerate(classes):
        drawn.append(random.choice(rows, min(len(rows), size // (len(classes) - done)), replace=False))
        size -= len(drawn[-1])
    return np.sort(np.concatenate(drawn))
