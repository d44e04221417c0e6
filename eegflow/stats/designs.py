"""Each kind of question as ranks to explain, terms to explain them by, and a way to shuffle those terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

Test = Literal["Mann–Whitney", "Kruskal–Wallis", "Spearman", "Wilcoxon", "Friedman"]
Shuffle = Callable[[np.ndarray, np.random.Generator, int], np.ndarray]

# Covariates are adjusted for as ranks and as values: ranks alone close a gap between two groups' ages, which the label
# would then explain. With so many people, even the bend in a feature's ranks would pass for an effect.
FEWEST_FOR_A_CURVE = 300
CELLS_RANKED_AT_ONCE = 2**17  # ranking takes some fifty bytes a cell


@dataclass(frozen=True)
class People:
    """What is tested: a row for each person, or for each person and value of a label that varies within people."""

    person: np.ndarray  # numbered from 0, in order
    value: np.ndarray  # a place in `classes`, or the number; in order within a person
    medians: np.ndarray  # (row, column), with NaN
    covariates: np.ndarray  # (row, covariate)
    classes: tuple[str, ...]  # none for a number
    level: Literal["within", "between"]

    @property
    def spans(self) -> list[slice]:
        """Each person's rows."""
        ends = np.cumsum(np.bincount(self.person)).tolist()
        return list(map(slice, [0, *ends[:-1]], ends))


@dataclass(frozen=True)
class Design:
    test: Test
    scores: np.ndarray  # (row, column), with NaN
    terms: np.ndarray  # (term, row)
    covariates: np.ndarray  # (row, covariate), each scored and as it is; without those that never vary
    shuffle: Shuffle  # gives (term, permutation, row)
    n_people: np.ndarray  # in each column
    n_changing: np.ndarray | None = None  # those of them whose own values differ
    has_intercept: bool = False
    freedom: np.ndarray | None = None

    @property
    def nuisance(self) -> np.ndarray:
        return np.column_stack([np.ones((len(self.scores), int(self.has_intercept))), self.covariates])


def design_of(people: People) -> Design:
    if people.level == "between":
        return _between(people)
    return _blocks(people) if len(people.classes) > 2 else _contrasts(people)


def ranks(values: np.ndarray) -> np.ndarray:
    """Down each column, with the mean rank for ties, and NaN for what is missing."""
    if values.ndim == 2 and values.shape[1] > (width := max(1, CELLS_RANKED_AT_ONCE // max(len(values), 1))):
        return np.concatenate(
            [ranks(values[:, first : first + width]).T for first in range(0, values.shape[1], width)]
        ).T
    # As `scipy.stats.rankdata`, which takes three times as long, for a stable sort that nothing here needs.
    missing = np.isnan(values.T)
    columns = np.array(values.T, np.result_type(values, np.float32), order="C", ndmin=2)
    columns[missing.reshape(columns.shape)] = np.inf  # NumPy's vectorised sort does not take NaN
    order = columns.argsort() + columns.shape[1] * np.arange(len(columns))[:, None]
    ordered = columns.take(order)
    is_new = np.ones(columns.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    places = np.tile(np.arange(1.0, columns.shape[1] + 1), (len(columns), 1))
    tied = np.flatnonzero(~is_new.all(1))
    starts = np.flatnonzero(is_new[tied])
    lengths = np.diff(starts, append=len(tied) * columns.shape[1])
    places[tied] = np.repeat(starts % columns.shape[1] + (lengths + 1) / 2, lengths).reshape(-1, columns.shape[1])
    ranked = np.empty(missing.shape)
    ranked.reshape(-1)[order] = places
    ranked[missing] = np.nan
    return ranked.T


def _between(people: People) -> Design:
    def shuffle(terms: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        return terms[:, rng.random((count, terms.shape[1])).argsort(1)]

    n_classes, scores = len(people.classes), ranks(people.medians)
    test: Test = "Spearman" if not n_classes else "Mann–Whitney" if n_classes == 2 else "Kruskal–Wallis"
    terms = _indicators(people) if n_classes else ranks(people.value)[None]
    varying = people.covariates[:, np.ptp(people.covariates, axis=0) > 0]
    values = _scaled(varying - varying.mean(0))[:, [len(np.unique(column)) > 2 for column in varying.T]]
    powers = (1, 2, 3) if len(values) >= FEWEST_FOR_A_CURVE else (1,)
    covariates = np.column_stack([ranks(varying), *(values**power for power in powers)])
    return Design(test, scores, terms, covariates, shuffle, np.isfinite(scores).sum(0), has_intercept=True)


def _contrasts(people: People) -> Design:
    """One number a person: the difference of two classes, or the correlation with a number. Its sign is tested."""

    def contrast(values: np.ndarray) -> np.ndarray:
        if people.classes:
            return values[1::2].astype(float) - values[::2]
        return np.array([_correlation(values[rows], people.value[rows]) for rows in people.spans])

    def signed_ranks(values: np.ndarray) -> np.ndarray:
        return np.sign(values) * ranks(np.where(values == 0, np.nan, np.abs(values)))

    def shuffle(terms: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        return terms[:, None] * rng.choice([-1.0, 1.0], (count, terms.shape[1]))

    contrasts, changes = contrast(people.medians), np.nan_to_num(contrast(people.covariates))
    terms, n_people = np.ones((1, len(contrasts))), np.isfinite(contrasts).sum(0)
    scores, varying = signed_ranks(contrasts), _both(np.nan_to_num(signed_ranks(changes)), changes)
    return Design("Wilcoxon", scores, terms, varying, shuffle, n_people, np.isfinite(scores).sum(0))


def _blocks(people: People) -> Design:
    """Ranks within each person, scaled so that people may have different classes (Prentice 1979)."""

    def scored(values: np.ndarray) -> np.ndarray:
        parts = [ranks(values[rows]) / (rows.stop - rows.start + 1) for rows in people.spans]
        # A person who lacks one value counts as lacking all, and one whose values are all tied says nothing.
        return np.concatenate([np.where(np.ptp(part, axis=0) > 0, part - 0.5, np.nan) for part in parts])

    def shuffle(terms: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        return terms[:, (people.person + rng.random((count, terms.shape[1]))).argsort(1)]

    terms, centred = _indicators(people), people.covariates.astype(float)
    for rows in people.spans:
        centred[rows] -= centred[rows].mean(0)
        terms[:, rows] -= terms[:, rows].mean(1, keepdims=True)
    n_people = np.sum([np.isfinite(people.medians[rows]).all(0) for rows in people.spans], axis=0)
    freedom = 1 - 1 / np.bincount(people.person)[people.person]
    scores, varying = scored(people.medians), _both(np.nan_to_num(scored(people.covariates)), centred)
    n_changing = np.isfinite(scores[[rows.start for rows in people.spans]]).sum(0)
    return Design("Friedman", scores, terms, varying, shuffle, n_people, n_changing, freedom=freedom)


def _both(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    varies = scores.any(0)
    return np.column_stack([scores[:, varies], _scaled(values[:, varies])])


def _scaled(values: np.ndarray) -> np.ndarray:
    return values / np.abs(values).max(0)


def _indicators(people: People) -> np.ndarray:
    return (people.value == np.arange(1, len(people.classes))[:, None]).astype(float)


def _correlation(values: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Spearman's, of each column with the number. It is 0 for a column that does not change."""
    present = ~np.isnan(values)
    middle = (present.sum(0) + 1) / 2
    x, y = (np.nan_to_num(ranks(part) - middle) for part in (values, np.where(present, number[:, None], np.nan)))
    scale = np.sqrt((x * x).sum(0) * (y * y).sum(0))
    # Rounded, so that equal correlations tie.
    return np.where(middle > 1, np.round((x * y).sum(0) / np.where(scale > 0, scale, 1), 12), np.nan)
