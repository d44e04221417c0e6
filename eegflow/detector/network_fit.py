"""Fits the network by stochastic gradient descent (AdamW), with the gradients written out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from eegflow.detector.context import ContextSpan
from eegflow.detector.network import N_PARTS, Layers, Network, n_inputs, pooled, regions_of

MEMBERS, UNITS, SECOND_UNITS = 4, 32, 16
BATCH = 96
RATE, DECAY = 4e-3, 0.2
NOISE = 0.2  # standard deviations, added to every input
SEIZURE_SHARE = 1 / 3  # of each batch
# Each input that a recording may lack is withheld from both classes alike, so that its lack tells nothing.
WITHOUT_CONTEXT, WITHOUT_BACKGROUND, WITHOUT_REGIONS = 0.12, 0.5, 0.1


@dataclass(frozen=True)
class Examples:
    values: np.ndarray  # (example, part, channel, feature): context, background, then one or more windows
    labels: np.ndarray
    doubts: np.ndarray  # the chance that a window within a seizure shows nothing of it
    weights: np.ndarray  # within its class; 0 leaves it out

    def only(self, kept: np.ndarray) -> "Examples":
        return replace(self, weights=self.weights * kept)


def new_network(values: np.ndarray, amplitude: int, reach: ContextSpan, seed: int) -> Network:
    """`values` are some windows' compressed features, which set the scale of the inputs."""
    random, rows = np.random.default_rng(seed), np.ma.masked_invalid(values.reshape(-1, values.shape[-1]).astype(float))
    center, spread = rows.mean(axis=0).filled(0), rows.std(axis=0).filled(0)
    gain = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-3 * np.abs(center) + 1e-6)
    wide = n_inputs(len(center)), MEMBERS * UNITS
    layers = (
        *(random.normal(0, wide[0] ** -0.5, wide), np.zeros(wide), np.zeros(wide[1])),
        *(random.normal(0, UNITS**-0.5, (MEMBERS, UNITS, SECOND_UNITS)), np.zeros((MEMBERS, 1, SECOND_UNITS))),
        *(random.normal(0, 0.5 * SECOND_UNITS**-0.5, (MEMBERS, SECOND_UNITS, 1)), np.zeros((MEMBERS, 1, 1))),
    )
    return Network(
        reach, center.astype("f4"), gain.astype("f4"), Layers(*(array.astype("f4") for array in layers)), amplitude
    )


def fit_network(
    start: Network,
    sets: Sequence[tuple[Examples, float]],
    channels: Sequence[str],
    steps: int,
    seed: int,
    rate: float = RATE,
    keep: bool = False,
) -> Network:
    """Each set comes with its share of the batches. With `keep`, the weights decay towards those of `start`, not 0."""
    random, regions = np.random.default_rng(seed), regions_of(channels)
    layers = Layers(*(array.copy() for array in start.layers))
    draws = [_Draws(examples, round(BATCH * share), random) for examples, share in sets if examples.weights.any()]
    width = N_PARTS * len(start.center)
    noise = NOISE * random.standard_normal((4 * BATCH, len(channels), width), np.float32)
    momenta, squares = ([np.zeros_like(array) for array in layers] for _ in range(2))
    for step in range(steps):
        parts, labels, doubts = map(np.concatenate, zip(*(draw.batch() for draw in draws), strict=True))
        z, present = start.inputs(parts, regions * (random.random((len(parts), 1, 1)) > WITHOUT_REGIONS))
        z[..., :width] += noise[(first := random.integers(2 * BATCH)) : first + len(z)]
        pace = rate * min(1, (step + 1) / 30, 2 * (1 - step / steps))
        slopes = gradients(layers, z, present, labels, doubts)
        for array, home, slope, momentum, square in zip(layers, start.layers, slopes, momenta, squares, strict=True):
            momentum += 0.1 * (slope - momentum)
            square += 0.01 * (slope * slope - square)
            pull = array - home if keep else array
            array -= pace * (momentum / (np.sqrt(square / (1 - 0.99 ** (step + 1))) + 1e-8) + DECAY * pull)
    if not keep and not any(draw.keeps_background.any() for draw in draws):  # what was never seen gets no say
        for array in layers.own, layers.others:
            array[2 * len(start.center) : width + 1] = 0
    return replace(start, layers=layers)


def gradients(layers: Layers, z: np.ndarray, present: np.ndarray, labels: np.ndarray, doubts: np.ndarray) -> Layers:
    """Of each member's own mean loss: −log(1 − p) for background, and −log(doubt + (1 − doubt) p) for seizure."""
    mean, first, second, odds = layers.forward(z, present)
    window_odds, shares = pooled(odds, present)
    p = expit(window_odds)
    slope = np.where(labels, -(1 - doubts) * p * (1 - p) / (doubts + (1 - doubts) * p + 1e-30), p) / len(z)
    at_odds = (shares * present * slope[..., None]).astype(z.dtype).reshape(len(odds), -1, 1)
    at_second = at_odds * layers.last.mT * (second > 0)
    at_first = np.empty((len(at_odds[0]), len(odds), first.shape[2]), z.dtype)
    np.multiply(at_second @ layers.second.mT, first > 0, out=at_first.swapaxes(0, 1))
    at_first = at_first.reshape(len(at_first), -1)
    at_window = np.ones(z.shape[1], z.dtype) @ at_first.reshape(*present.shape, -1)
    return Layers(
        *(z.reshape(len(at_first), -1).T @ at_first, mean.T @ at_window, at_window.sum(axis=0)),
        *(first.mT @ at_second, np.ones((1, len(at_first)), z.dtype) @ at_second),
        *(second.mT @ at_odds, at_odds.sum(axis=1, keepdims=True)),
    )


class _Draws:
    """Batches from one set, in which a background is as common in one class as in the other."""

    def __init__(self, examples: Examples, size: int, random: np.random.Generator) -> None:
        self.examples, self.size, self.random = examples, size, random
        labels = examples.labels.astype(int)
        totals = np.bincount(labels, examples.weights, 2)
        chances = examples.weights * (np.array([1 - SEIZURE_SHARE, SEIZURE_SHARE]) / np.maximum(totals, 1e-30))[labels]
        self.ladder = np.cumsum(chances / chances.sum())
        known = ~np.isnan(examples.values[:, 1]).all(axis=(1, 2))
        shares = np.bincount(labels, examples.weights * known, 2) / np.maximum(totals, 1e-30)
        self.keeps_background = min(1 - WITHOUT_BACKGROUND, *shares[totals > 0]) / np.maximum(shares, 1e-30)[labels]

    def batch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        examples, chance = self.examples, self.random.random((3, self.size))
        rows = self.ladder.searchsorted(chance[0] * self.ladder[-1], "right")
        own = self.random.integers(2, examples.values.shape[1], self.size)
        context = np.where(chance[1] < WITHOUT_CONTEXT, own, 0)
        parts = examples.values[rows[:, None], np.column_stack([context, np.ones_like(own), own])]
        parts[chance[2] >= self.keeps_background[rows], 1] = np.nan
        return parts, examples.labels[rows], examples.doubts[rows]
