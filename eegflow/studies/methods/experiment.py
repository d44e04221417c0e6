"""What a study works with: its cube, its folds and the cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from distributed import Client

from eegflow.cluster.send import share, submit
from eegflow.cluster.tasks import finished, map_jobs
from eegflow.core.errors import EegflowError
from eegflow.core.progress import progress
from eegflow.learn.folds import Fold, grouped_folds, has_both_classes, stratified_sample
from eegflow.options.study import StudyOptions

HONEST_FOLDS = 5

Result = TypeVar("Result")


class TooFewError(EegflowError):
    """The windows cannot fill the folds."""


@dataclass(frozen=True)
class Experiment:
    cube: xr.Dataset  # the labelled windows of the study's source
    workspace: str
    settings: StudyOptions
    client: Client

    @cached_property
    def is_bonn(self) -> bool:
        return set(self.cube["corpus"].values) == {"bonn"}

    @cached_property
    def unit(self) -> str:
        """What the honest folds keep whole."""
        subjects = set(self.cube["subject"].values)
        return "segment" if self.is_bonn else "subject" if len(subjects) > 1 and "" not in subjects else "recording"

    @cached_property
    def groups(self) -> np.ndarray:
        return self.cube["subject" if self.unit == "subject" else "recording"].values

    @cached_property
    def labels(self) -> np.ndarray:
        return self.cube["seizure"].values >= 0.5

    def honest_folds(self, rows: np.ndarray, labels: np.ndarray, seed: int, n_folds: int = HONEST_FOLDS) -> list[Fold]:
        """Positions among `rows`, whose labels are given."""
        groups = self.groups[rows]
        if len(set(groups)) > 1:
            folds = grouped_folds(groups, labels, self.settings.folds or n_folds, seed)
            if all(has_both_classes(labels[fold.train]) for fold in folds):
                return folds
        raise TooFewError(f"folds by {self.unit} need two {self.unit}s with seizure windows, and two with background")

    def at_most(self, labels: np.ndarray) -> np.ndarray:
        """The positions of all these labels, or of a sample if they are more than `max_windows`."""
        return stratified_sample(labels, self.settings.max_windows, self.settings.seed)

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        """These windows' features, with the channels side by side."""
        return self.client.compute(self.cube["features"].data[rows]).result().reshape(len(rows), -1).astype(float)

    def each(
        self, what: str, function: Callable[..., Result], jobs: Sequence[Any], shared: Any
    ) -> Iterator[tuple[int, Result]]:
        """Yield each job's place with `function(shared, job)`, as the workers finish. They are sent `shared` once."""
        sent = share(self.client, shared)
        submissions = ((place, submit(self.client, function, sent, job)) for place, job in enumerate(jobs))
        with progress(what, len(jobs)) as advance:
            for outcome in finished(self.client, submissions):
                yield outcome
                advance(1)

    def map(self, what: str, function: Callable[..., Result], jobs: Sequence[Any], shared: Any) -> list[Result]:
        return map_jobs(self.client, function, jobs, shared, what)
