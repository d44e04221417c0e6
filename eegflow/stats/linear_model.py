"""Least squares for thousands of columns and designs at once, where each column has its own missing rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-9  # of a sum of squares: what is left below this share of it is rounding


class Fit(NamedTuple):
    """Each is (design, column)."""

    explained: np.ndarray  # the sum of squares that the design adds to the nuisance
    n_terms: np.ndarray  # those of its terms that the column's rows can tell apart
    product: np.ndarray  # of its first term with the column, both without the nuisance
    spread: np.ndarray  # that term's sum of squares, likewise


class LinearModel:
    """The nuisance is removed once. A design then costs one product of matrices, which makes permutations cheap."""

    def __init__(self, scores: np.ndarray, nuisance: np.ndarray, freedom: np.ndarray | None = None) -> None:
        """`scores` is (row, column) with NaN. `freedom` is each row's degrees of freedom, where that is not 1."""
        present = ~np.isnan(scores)
        packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, first, self.pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        self.masks = present[:, first].astype(float)  # (row, pattern): most columns lack the same rows as others
        self._basis: list[np.ndarray] = []
        for term in nuisance.T:
            rest = self.without_nuisance(term[:, None] * self.masks)
            size = _squares(rest)
            self._basis.append(rest / np.sqrt(np.where(size > TOLERANCE * (term**2 @ self.masks), size, np.inf)))
        self.residuals = np.where(present, scores, 0.0)
        before = _squares(self.residuals)
        self.residuals = self.without_nuisance(self.residuals, self.pattern)
        self.total = _squares(self.residuals)
        self.total[self.total <= TOLERANCE * before] = np.nan  # nothing is left to explain
        n_rows = self.masks.sum(0) if freedom is None else freedom @ self.masks
        self.freedom = np.rint(n_rows - sum(_squares(axis) for axis in self._basis))[self.pattern]

    def without_nuisance(self, columns: np.ndarray, pattern: np.ndarray | None = None) -> np.ndarray:
        """`columns` are 0 where they are missing. Without `pattern`, there is one for each pattern."""
        for axis in self._basis:
            if pattern is not None and axis.shape[1] > 1:
                axis = axis[:, pattern]
            columns = columns - axis * (axis * columns).sum(0)
        return columns

    def fit(self, designs: np.ndarray, roughly: bool = False) -> Fit:
        """`designs` is (term, design, row). `roughly` takes half the time, and is right to six digits."""
        residuals = self._single_precision if roughly else self.residuals
        products = [term.astype(residuals.dtype) @ residuals for term in designs]
        gram = {(a, b): (designs[a] * designs[b]) @ self.masks for a in range(len(designs)) for b in range(a + 1)}
        floors = [TOLERANCE * gram[a, a] for a in range(len(designs))]
        for axis in self._basis:
            along = [term @ axis for term in designs]
            for a, b in gram:
                gram[a, b] -= along[a] * along[b]
        explained, n_terms = np.zeros_like(products[0]), np.zeros(gram[0, 0].shape, np.int16)
        for a, floor in enumerate(floors):  # Gaussian elimination, which passes over a term that adds nothing
            counts = gram[a, a] > floor
            inverse = 1 / np.where(counts, gram[a, a], np.inf)
            explained += products[a] ** 2 * self._spread_out(inverse)
            n_terms += counts
            for b in range(a + 1, len(designs)):
                slope = gram[b, a] * inverse
                products[b] -= self._spread_out(slope) * products[a]
                for c in range(a + 1, b + 1):
                    gram[b, c] -= slope * gram[c, a]
        n_terms, spread = (np.broadcast_to(self._spread_out(part), explained.shape) for part in (n_terms, gram[0, 0]))
        return Fit(explained, n_terms, products[0], spread)

    def statistic(self, fit: Fit) -> np.ndarray:
        """The score statistic, which is near chi-squared under the null however many rows a column has."""
        return fit.explained * (self.freedom / self.total)

    @cached_property
    def _single_precision(self) -> np.ndarray:
        return self.residuals.astype(np.float32)

    def _spread_out(self, by_pattern: np.ndarray) -> np.ndarray:
        return by_pattern if by_pattern.shape[1] == 1 else by_pattern[:, self.pattern]


def _squares(columns: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", columns, columns)
