"""What the folds selected, summed by type, band and channel."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegflow.core.cube_attributes import CubeAttributes
from eegflow.core.errors import EegflowError
from eegflow.features import Bank
from eegflow.features.columns import ColumnSpec
from eegflow.report.figures import Picture, picture
from eegflow.report.pairs import are_pairs, draw_matrix
from eegflow.report.scalp import draw_scalp, has_positions
from eegflow.scoring.evaluation import Evaluation

MOST_CELLS = 200


class Part(NamedTuple):
    name: str
    about: str
    chosen: float  # by the mean fold
    offered: int
    share: float


@dataclass(frozen=True)
class Chosen:
    per_fold: float
    types: list[Part]
    bands: list[Part]
    channels: list[Part]
    formulas: list[tuple[str, str]]  # of the types
    scalp: Picture | None
    pairs: Picture | None
    stability: float
    chance: float  # the stability of choices made at random
    agreement: dict[str, int]  # features, by how many folds chose them
    cells: list[tuple[str, str, float]]  # feature, channel and share of the folds; the commonest first


def chosen_features(result: Evaluation, cube: xr.Dataset, absent: Collection[str]) -> Chosen | None:
    """None where the model selects nothing. No recording has the channels in `absent`."""
    frequency = result.frequency
    shares = frequency.to_numpy()
    if not shares.any():
        return None
    types, bands, families = (cube[name].to_numpy() for name in ("type", "band", "family"))
    channels = _parts(frequency.T, np.array(result.channels), {})
    percents = {part.name: math.nan if part.name in absent else 100 * part.share for part in channels}
    about = CubeAttributes.of(cube)
    entries = _entries(about)
    label = "Features selected (%)"
    ranked = np.argsort(-shares, axis=None, kind="stable")[: min(MOST_CELLS, np.count_nonzero(shares))]
    return Chosen(
        per_fold=shares.sum(),
        types=_parts(frequency, types, dict(zip(types, families, strict=True))),
        bands=_parts(frequency, bands, _band_ranges(entries, about.signal["sfreq"])),
        channels=channels,
        formulas=sorted({(entry.feature.type, entry.feature.formula) for entry in entries if entry.feature.formula}),
        scalp=picture(draw_scalp, percents, label, (0, 100 * channels[0].share), size=(5.0, 4.1))
        if has_positions(percents)
        else None,
        pairs=picture(
            draw_matrix, dict(zip(frequency.index, 100 * shares.mean(axis=1), strict=True)), label, size=(5.0, 4.4)
        )
        if are_pairs(percents)
        else None,
        stability=result.stability,
        chance=shares.sum() / (2 * shares.size - shares.sum()),
        agreement={
            "every fold": int((shares == 1).sum()),
            "half or more, but not all": int(((shares >= 0.5) & (shares < 1)).sum()),
            "fewer than half": int(((shares > 0) & (shares < 0.5)).sum()),
        },
        cells=[
            (result.features[column], result.channels[row], shares[row, column])
            for row, column in zip(*np.unravel_index(ranked, shares.shape), strict=True)
        ],
    )


def _parts(frequency: pd.DataFrame, names: np.ndarray, about: dict[str, str]) -> list[Part]:
    """The columns of each name together, by the share of them that was selected: a big group has no head start."""
    groups = pd.Series(frequency.sum().to_numpy()).groupby(names, sort=False).agg(["sum", "size"])
    parts = [
        Part(str(name), about.get(name, ""), chosen, size * len(frequency), chosen / (size * len(frequency)))
        for name, chosen, size in groups.itertuples()
    ]
    return sorted(parts, key=lambda part: -part.share)


def _entries(about: CubeAttributes) -> Sequence[ColumnSpec]:
    try:
        return Bank.from_dict(about.bank).entries
    except EegflowError:  # a user's feature that this process does not know
        return ()


def _band_ranges(entries: Sequence[ColumnSpec], sfreq: float | None) -> dict[str, str]:
    """Each band's frequencies, where they are the same for all recordings and features."""
    edges = {(entry.band.name, *entry.band.edges(sfreq or math.nan)) for entry in entries}
    meanings = Counter(name for name, _, _ in edges)
    return {name: f"{low:.3g} to {high:.3g} Hz" for name, low, high in edges if meanings[name] == 1 and high > low}
