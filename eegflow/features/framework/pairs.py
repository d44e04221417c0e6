"""Pairs of channels: their order and their names."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

JOINT = "~"


def count_pairs(n_channels: int) -> int:
    return n_channels * (n_channels - 1) // 2


@lru_cache(maxsize=16)
def pair_indices(n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second channel of each pair: (0, 1), (0, 2), ..., (1, 2), ..."""
    first, second = np.triu_indices(n_channels, 1)
    return first, second


def pair_names(channels: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(JOINT.join, combinations(channels, 2)))


def pairs_among(kept: np.ndarray, n_channels: int) -> np.ndarray:
    """Where the pairs of some channels, given in rising order, lie among the pairs of all."""
    first, second = (kept[index] for index in pair_indices(len(kept)))
    return first * (2 * n_channels - first - 3) // 2 + second - 1


def numbered(n_channels: int) -> tuple[str, ...]:
    """The names of channels that have none."""
    return tuple(map(str, range(n_channels)))
