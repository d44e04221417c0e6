"""Column means and variances that can be gathered block by block."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegflow.learn.kernels import column_moments


@dataclass(frozen=True)
class Moments:
    """Missing values are skipped. A column without any value has mean 0 and variance 0."""

    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # summed squared deviations from the mean

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        return cls(*column_moments(np.ascontiguousarray(x)))

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which never subtracts two large sums."""
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        shift = other.mean - self.mean
        return Moments(count, self.mean + shift * share, self.squares + other.squares + shift**2 * self.count * share)

    def __getitem__(self, columns: np.ndarray) -> "Moments":
        return Moments(self.count[columns], self.mean[columns], self.squares[columns])

    @property
    def variance(self) -> np.ndarray:
        variance = self.squares / np.maximum(self.count, 1)
        rounding = (self.count * np.finfo(float).eps * self.mean) ** 2  # what summing a constant can leave
        return np.where(variance > np.minimum(rounding, (1e-13 * self.mean) ** 2), variance, 0.0)
