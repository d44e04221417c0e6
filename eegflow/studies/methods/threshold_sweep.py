"""A threshold detector's sensitivity and specificity at every threshold, averaged over recordings.

Sweeps of recordings add up, so a corpus of any size is summed in a megabyte.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np
from scipy import ndimage

# Scores run from 0 to 1, and crowd near 0 after one large artefact. The first threshold lets every epoch through.
THRESHOLDS = np.unique(np.r_[-1, np.linspace(0, 1, 1001), np.geomspace(1e-8, 0.05, 300)])
TARGETS = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Sweep:
    """Arrays are (feature, threshold). An epoch is detected if its score exceeds the threshold; NaN is left out."""

    sensitivities: np.ndarray  # summed over recordings; at the first threshold, so, the number that have a seizure
    false_rates: np.ndarray  # likewise, for background
    seizures: np.ndarray  # how many have a detected epoch

    @classmethod
    def of(cls, scores: np.ndarray, labels: np.ndarray) -> Self:
        """One recording's (epoch, feature) scores. Adjacent seizure epochs make one seizure."""
        peaks = [np.fmax.reduce(scores[seizure], axis=0) for seizure in ndimage.find_objects(ndimage.label(labels)[0])]
        seizure, background = _above(scores[labels]), _above(scores[~labels])
        hits, false = (counts / np.maximum(counts[:, :1], 1) for counts in (seizure, background))
        return cls(hits, false, _above(np.reshape(peaks, (len(peaks), scores.shape[1]))))

    def __add__(self, other: "Sweep") -> "Sweep":
        return Sweep(*map(add, vars(self).values(), vars(other).values()))

    def at(self, places: np.ndarray) -> "Sweep":
        """At the first threshold, and then at each feature's own (feature, n) places among the thresholds."""
        places = np.column_stack([np.zeros(len(places), int), places])
        return Sweep(*(np.take_along_axis(values, places, axis=1) for values in vars(self).values()))

    @property
    def sensitivity(self) -> np.ndarray:
        return _shares(self.sensitivities)

    @property
    def specificity(self) -> np.ndarray:
        return 1 - _shares(self.false_rates)

    @property
    def seizures_found(self) -> np.ndarray:
        return _shares(self.seizures)

    @property
    def auc(self) -> np.ndarray:
        """The curve ends where nothing is detected."""
        sensitivity = np.pad(self.sensitivity, ((0, 0), (0, 1)))
        return np.trapezoid(sensitivity, np.pad(self.specificity, ((0, 0), (0, 1)), constant_values=1), axis=1)

    def operating_point(self) -> np.ndarray:
        """(feature, 1): the place of the highest threshold that finds every seizure; the first if there are none."""
        return np.maximum((self.seizures_found == 1).sum(axis=1, keepdims=True) - 1, 0)

    def for_specificities(self) -> np.ndarray:
        """(feature, target): the places of the lowest thresholds that reach each of `TARGETS`."""
        return np.array([np.searchsorted(row, TARGETS - 1e-9) for row in np.nan_to_num(self.specificity, nan=1)])


def held_out(folds: list[Sweep]) -> tuple[Sweep, Sweep]:
    """Each fold at thresholds from the others, summed: at the operating point, and along the curve."""
    points, curves = [], []
    for tested, fold in enumerate(folds):
        others = reduce(add, folds[:tested] + folds[tested + 1 :])
        points.append(fold.at(others.operating_point()))
        curves.append(fold.at(others.for_specificities()))
    return reduce(add, points), reduce(add, curves)


def _above(scores: np.ndarray) -> np.ndarray:
    ascending = (np.sort(column[~np.isnan(column)]) for column in scores.T)
    return np.array([len(known) - np.searchsorted(known, THRESHOLDS, side="right") for known in ascending], float)


def _shares(sums: np.ndarray) -> np.ndarray:
    return np.divide(sums, sums[:, :1], out=np.full(sums.shape, np.nan), where=sums[:, :1] > 0)
