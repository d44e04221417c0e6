"""Shuffles a label at its own level, so that the null keeps all that the windows of one person share."""

from typing import Literal

import numpy as np
import pandas as pd


def permute(
    values: np.ndarray,
    people: np.ndarray,
    level: Literal["within", "between"],
    rng: np.random.Generator,
    recordings: np.ndarray | None = None,
) -> np.ndarray:
    """Other values for the same windows, which come a recording at a time, each in the order of time.

    Between people, each takes another's values. Within a person, whole recordings trade values if each has one;
    otherwise the values are rotated in time, which keeps their runs. People with only one value trade it.
    """
    shuffled = values.copy()
    traders = []
    for rows in _groups(people):
        own = values[rows]
        if level == "between" or (own == own[0]).all():
            traders.append(rows)
            continue
        parts = [] if recordings is None else [rows[part] for part in _groups(recordings[rows])]
        if parts and all((values[part] == values[part[0]]).all() for part in parts):
            _trade(values, parts, rng, shuffled)
        else:
            shuffled[rows] = np.roll(own, rng.integers(len(rows)))
    _trade(values, traders, rng, shuffled)
    return shuffled


def _trade(values: np.ndarray, groups: list[np.ndarray], rng: np.random.Generator, out: np.ndarray) -> None:
    """Each group takes the values of another, stretched to its own length."""
    for rows, place in zip(groups, rng.permutation(len(groups)), strict=True):
        out[rows] = values[groups[place][np.arange(len(rows)) * len(groups[place]) // len(rows)]]


def _groups(names: np.ndarray) -> list[np.ndarray]:
    codes = pd.factorize(names, use_na_sentinel=False)[0]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]) if len(codes) else []
