"""Seizure probabilities from a recording's features.

Some windows have no neighbours or no background: those of a short recording, and the first ones in causal mode. That
lack would tell one model about a window's place or its file's length. So there is a tier for each set of inputs, which
never sees a window that lacks them, and the fullest tier that a window has the inputs for gives half of its log-odds.
The tiers below give the rest, which keeps a say for its own values where its neighbours or its background mislead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from eegflow.detector.boosting import Booster, extend_booster, fit_booster
from eegflow.detector.context import ContextRows, ContextSpan
from eegflow.detector.inputs import PARTS, QUANTILES, Evidence, Inputs, inputs_of, mean_of, median_of, pool, quantiles

LEAST_SHARE_FOR_A_TIER = 0.25  # of each class; a tier that has seen only a few recordings is worse than the one below


@dataclass(frozen=True)
class Tier:
    parts: tuple[int, ...]  # places in PARTS
    booster: Booster


@dataclass(frozen=True)
class Detector:
    reach: ContextSpan
    tiers: tuple[Tier, ...]  # the fullest last; the first has only the window's own, absolute values

    def check(self, n_features: int) -> None:
        if not self.tiers or self.tiers[0].parts != (0,):
            raise ValueError("it has no tier for a single window")
        for tier in self.tiers:
            width = len(tier.parts) * len(QUANTILES) * n_features
            if not width or not set(tier.parts) <= set(range(len(PARTS))) or len(tier.booster.center) != width:
                raise ValueError("its arrays do not fit its features")

    def probabilities(self, values: np.ndarray, around: ContextRows, channels: Sequence[str]) -> np.ndarray:
        """`values` are the compressed features of `around.reads`. A window without any signal gets 0."""
        absolute = pool(values)
        inputs = inputs_of(values, absolute, around)
        alone = self.tiers[0].booster.log_odds(absolute.reshape(len(absolute), -1))
        odds = alone[around.own]
        for tier in self.tiers[1:]:
            rows = np.flatnonzero(inputs.parts > max(tier.parts))
            odds[rows] = (odds[rows] + tier.booster.log_odds(_matrix(inputs.values, rows, tier.parts))) / 2
        if len(around.backgrounds):
            # Where most of the background looks like seizure, looking like the background clears no window.
            alone[np.isnan(absolute).all(axis=(1, 2))] = np.nan
            ictal = np.append(quantiles(alone[around.backgrounds][..., None], (0.5,)).ravel() > 0, False)
            odds = np.where(ictal[around.background_of[around.own]], np.fmax(odds, alone[around.own]), odds)
        return np.where(inputs.parts > 0, expit(odds), 0.0)

    def evidence(self, values: np.ndarray, around: ContextRows, channels: Sequence[str]) -> Evidence:
        """Of `around`'s one window, by its fullest tier: the log-odds of each channel if it were the only one, and
        what the window's lose without each feature."""
        inputs, count = inputs_of(values, pool(values), around), values.shape[2]
        tier = next(tier for tier in reversed(self.tiers) if max(inputs.parts[0], 1) > max(tier.parts))
        relative = np.full_like(values, np.nan)
        for number, members in enumerate(around.backgrounds):
            rows = around.background_of == number
            relative[rows] = values[rows] - median_of(values[members])
        parts = np.array(
            [part[0] for x in (values, relative) for part in (x[around.own], mean_of(x, around.neighbours))]
        )
        alone = parts.swapaxes(0, 1)[:, :, None].repeat(len(QUANTILES), axis=2)
        without = np.where(np.eye(count + 1, count, dtype=bool)[:, None, None], np.nan, inputs.values)
        each, fewer = (tier.booster.log_odds(_matrix(x, np.arange(len(x)), tier.parts)) for x in (alone, without))
        return Evidence(np.where(np.isnan(parts[0]).all(axis=1), np.nan, each), fewer[-1] - fewer[:-1])


def fit_detector(
    inputs: Inputs, labels: np.ndarray, rows: np.ndarray, reach: ContextSpan, trees: int, seed: int
) -> Detector:
    """Fit on these `rows` of the inputs, all of which have some signal."""
    near = (0, 1) if reach.context else (0,)
    wanted = dict.fromkeys([(0,), near, near + tuple(part + 2 for part in near)])
    least = np.bincount(labels[rows]) * LEAST_SHARE_FOR_A_TIER
    tiers = []
    for parts in wanted:
        own = rows[inputs.parts[rows] > max(parts)]
        if (np.bincount(labels[own], minlength=2) >= least).all():
            tiers.append(Tier(parts, fit_booster(_matrix(inputs.values, own, parts), labels[own], trees, seed)))
    return Detector(reach, tuple(tiers))


def adapt_detector(
    old: Detector, inputs: Inputs, labels: np.ndarray, rows: np.ndarray, trees: int, seed: int
) -> Detector:
    """Each tier gets more trees, if these rows give it both classes."""
    tiers = []
    for tier in old.tiers:
        own, booster = rows[inputs.parts[rows] > max(tier.parts)], tier.booster
        if np.bincount(labels[own], minlength=2).all():
            x = _matrix(inputs.values, own, tier.parts)
            booster = extend_booster(booster, x, labels[own], trees, seed)
        tiers.append(Tier(tier.parts, booster))
    return Detector(old.reach, tuple(tiers))


def best_features(inputs: Inputs, labels: np.ndarray, count: int) -> np.ndarray:
    """The places of `count` features, by recursive elimination on the weights of the linear model."""
    kept, rows = np.arange(inputs.values.shape[-1]), np.arange(len(labels))
    while len(kept) > count:
        weights = fit_booster(_matrix(inputs.values[..., kept], rows, tuple(range(len(PARTS)))), labels, 0, 0).weights
        strength = (weights[:-1].reshape(-1, len(kept)) ** 2).sum(axis=0)
        kept = np.sort(kept[np.argsort(-strength, kind="stable")[: max(count, len(kept) * 2 // 3)]])
    return kept


def _matrix(values: np.ndarray, rows: np.ndarray, parts: tuple[int, ...]) -> np.ndarray:
    return values[rows[:, None], list(parts)].reshape(len(rows), len(parts) * values[0, 0].size)
