"""The two kinds of detector behind one face: each reads a sample of windows, and fits on any part of it."""

from dataclasses import dataclass

import numpy as np

from eegflow.detector.context import ContextRows, ContextSpan
from eegflow.detector.inputs import Inputs, inputs_of, pool
from eegflow.detector.network import Network, parts_of
from eegflow.detector.network_fit import Examples, fit_network, new_network
from eegflow.detector.tiers import Detector, adapt_detector, best_features, fit_detector
from eegflow.learn.folds import has_both_classes
from eegflow.steps.detection.cube_reader import CubeReader
from eegflow.steps.detection.training.made import DOUBT

EXAMPLES_FOR_A_STEP, FEWEST_STEPS, MOST_STEPS = 5, 200, 4500
# The cube's own windows take half of each batch once it has this many of seizure, and made examples the rest.
SEIZURE_WINDOWS_FOR_HALF, LEAST_REAL_SHARE = 8000, 0.1
ADAPTING_RATE, ADAPTING_STEPS, ADAPTING_REAL_SHARE = 3e-4, 300, 0.5
WINDOWS_FOR_THE_SCALE = 2000


@dataclass(frozen=True)
class Sample:
    rows: np.ndarray  # of the cube, sorted
    labels: np.ndarray
    people: np.ndarray


@dataclass(frozen=True)
class Side:
    """What one fit may see."""

    rows: np.ndarray  # a mask over the sample
    barred: np.ndarray  # the people who may be in no made example


@dataclass
class TreeLearner:
    reach: ContextSpan
    trees: int
    max_features: int | None
    seed: int
    start: Detector | None

    def read(self, reader: CubeReader, sample: Sample) -> None:
        self.sample, self.kept = sample, np.arange(reader.n_features)
        vars(self).pop("inputs", None)  # an earlier sample's would double the memory
        self.inputs = Inputs(*reader.gather(_pooled, sample.rows, self.reach, "Reading training windows"))
        self.usable = self.inputs.parts > 0
        if self.max_features and self.max_features < len(self.kept) and self.can_fit(self.usable):
            self.kept = best_features(self.inputs, sample.labels, self.max_features)
            self.inputs = Inputs(self.inputs.values[..., self.kept], self.inputs.parts)

    def can_fit(self, rows: np.ndarray) -> bool:
        return has_both_classes(self.sample.labels[rows])

    def fit(self, side: Side) -> Detector:
        given = self.inputs, self.sample.labels, np.flatnonzero(side.rows)
        if self.start:
            return adapt_detector(self.start, *given, self.trees, self.seed)
        return fit_detector(*given, self.reach, self.trees, self.seed)

    def __sizeof__(self) -> int:
        return self.inputs.values.nbytes


@dataclass
class NetworkLearner:
    reach: ContextSpan
    amplitude: int  # its place among the features
    made: tuple[Examples, np.ndarray] | None  # with the people in each
    seed: int
    start: Network | None

    def read(self, reader: CubeReader, sample: Sample) -> None:
        self.sample, self.kept, self.channels = sample, np.arange(reader.n_features), reader.channels
        vars(self).pop("real", None)  # an earlier sample's would double the memory
        (values,) = reader.gather(_parts, sample.rows, self.reach, "Reading training windows")
        n_channels = (~np.isnan(values[:, 2]).all(axis=2)).sum(axis=1)
        self.usable = n_channels > 0
        own = 2 * sample.people + sample.labels  # each person weighs the same, in each class
        weights = 1 / np.bincount(own)[own] * n_channels
        self.real = Examples(values, sample.labels, DOUBT * sample.labels, weights)

    def can_fit(self, rows: np.ndarray) -> bool:
        """A fitted network can also learn from false alarms alone."""
        labels = self.sample.labels[rows]
        return has_both_classes(labels) or bool(self.start and self.made and len(labels))

    def fit(self, side: Side) -> Network:
        sets = [(self.real.only(side.rows), 1.0)]
        if self.made and (allowed := np.isin(self.made[1], side.barred).sum(axis=1) == 0).any():
            n_seizure = int(np.count_nonzero(side.rows & self.sample.labels))
            share = max(LEAST_REAL_SHARE, n_seizure / (n_seizure + SEIZURE_WINDOWS_FOR_HALF))
            share = ADAPTING_REAL_SHARE if self.start else min(share, 1 - LEAST_REAL_SHARE)
            sets = [(sets[0][0], share), (self.made[0].only(allowed), 1 - share)]
        if self.start:
            return fit_network(self.start, sets, self.channels, ADAPTING_STEPS, self.seed, ADAPTING_RATE, keep=True)
        examples = sets[-1][0]
        some = np.random.default_rng(self.seed).permutation(np.flatnonzero(examples.weights))[:WINDOWS_FOR_THE_SCALE]
        steps = int(np.clip(sum(len(each.labels) for each, _ in sets) // EXAMPLES_FOR_A_STEP, FEWEST_STEPS, MOST_STEPS))
        start = new_network(examples.values[some, 2], self.amplitude, self.reach, self.seed)
        return fit_network(start, sets, self.channels, steps, self.seed)

    def __sizeof__(self) -> int:
        return self.real.values.nbytes + (self.made[0].values.nbytes if self.made else 0)


def _pooled(values: np.ndarray, around: ContextRows) -> tuple[np.ndarray, np.ndarray]:
    inputs = inputs_of(values, pool(values), around)
    return inputs.values, inputs.parts


def _parts(values: np.ndarray, around: ContextRows) -> tuple[np.ndarray]:
    return (parts_of(values, around).astype(np.float16),)
