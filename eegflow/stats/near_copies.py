"""Which columns say nearly the same as a better one."""

import numpy as np

LEAST_CORRELATION = 0.95
FEWEST_VALUES = 10  # with fewer, unrelated columns reach that correlation by chance
BLOCK = 256


def originals(ranks: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each column, the first in `order` that it nearly repeats and that is no copy itself; else -1.

    `ranks` is (row, column). A missing value counts as the middle rank, so columns that lack other rows are no copies.
    """
    counts = np.isfinite(ranks).sum(0)
    order = order[counts[order] >= FEWEST_VALUES]
    columns = ranks.T[order].astype(np.float32) - (counts[order, None].astype(np.float32) + 1) / 2
    columns[np.isnan(columns)] = 0
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-9)
    # Close columns are close in any part of their rows, so a look at a fifth rules out most.
    part = np.ascontiguousarray(columns[:, ::5])
    halves = np.einsum("ij,ij->i", part, part) / 2
    found = np.full(ranks.shape[1], -1)
    for start in range(0, len(order), BLOCK):
        stop = min(start + BLOCK, len(order))
        nearness = np.abs(part[start:stop] @ part[:stop].T) - halves[:stop]
        nearness[:, start:][np.triu_indices(stop - start)] = -np.inf
        suspects = start + np.flatnonzero(nearness.max(1) - halves[start:stop] >= LEAST_CORRELATION - 1)
        for place, close in zip(
            suspects, np.abs(columns[suspects] @ columns[:stop].T) >= LEAST_CORRELATION, strict=True
        ):
            earlier = order[:place][close[:place]]
            found[order[place]] = next(iter(earlier[found[earlier] < 0]), -1)
    return found
