"""What is known of a cube's windows, and the folds in which the event stage is tuned."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.learn.folds import Fold, grouped_folds, has_both_classes
from eegflow.steps.cube_input import names_of, subjects_of, window_values
from eegflow.steps.detection.training.signals import catalog_of

INNER_FOLDS, MOST_SITE_FOLDS = 3, 4


@dataclass(frozen=True)
class Targets:
    """A value for each row of the cube."""

    labels: np.ndarray
    shares: np.ndarray
    subjects: np.ndarray
    recordings: np.ndarray
    people: np.ndarray  # the subjects as numbers
    sites: np.ndarray  # numbers too
    events: bool  # whether the rows can be scored as events

    @classmethod
    def of(cls, cube: xr.Dataset, labels: np.ndarray, *, events: bool, shuffled: bool = False) -> "Targets":
        shares = labels if shuffled else window_values(cube, "seizure", "events")
        subjects = subjects_of(cube) if {"subject", "recording"} & set(cube.variables) else np.full(len(labels), "")
        recordings = window_values(cube, "recording", "events") if events else subjects
        return cls(labels, shares.astype(float), subjects, recordings, _codes(subjects), _sites(cube), events)

    def folds(self, rows: np.ndarray, seed: int) -> list[Fold]:
        """Whole sites where there are several, and by subject within a site that the others cannot stand in for."""
        sites = _codes(self.sites[rows]) % MOST_SITE_FOLDS
        folds = []
        for site in range(sites.max() + 1):
            test, others = rows[sites == site], rows[sites != site]
            whole = self._without_people_of(test, others)
            if has_both_classes(self.labels[whole]):
                folds.append(Fold(f"site {site}", whole, test))
            else:
                for fold in self._by_subject(test, seed):
                    train = np.union1d(fold.train, self._without_people_of(fold.test, others))
                    folds.append(Fold(fold.name, train, fold.test))
        return folds

    def _without_people_of(self, test: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rows[~np.isin(self.people[rows], self.people[test])]

    def _by_subject(self, rows: np.ndarray, seed: int) -> list[Fold]:
        """By recording where only one person has seizures, as for a personal model."""
        labels = self.labels[rows]
        for groups in self.subjects, self.recordings:
            codes = _codes(groups[rows])
            if len(np.unique(codes[labels])) > 1:
                return [fold.among(rows) for fold in grouped_folds(codes, labels, INNER_FOLDS, seed)]
        return []


def _codes(values: np.ndarray) -> np.ndarray:
    return pd.factorize(np.array(values), use_na_sentinel=False)[0]


def _sites(cube: xr.Dataset) -> np.ndarray:
    """The label `site`, else the source that a recording was ingested from."""
    if "site" in cube.variables:
        return _codes(names_of(cube, "site", "training"))
    if known := catalog_of(cube):
        codes, names = pd.factorize(names_of(cube, "recording", "training"))
        return _codes(np.array([known[name].source for name in names], object))[codes]
    return np.zeros(cube.sizes["window"], int)
