"""A small network that judges each channel, and lets the most ictal channels speak for the window.

A channel's inputs are its features, their mean over the context, their change from its background, the means of all
three over the channels, and where on the head it lies. A saved model depends on every formula here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from eegflow.core.electrodes import electrodes_of
from eegflow.detector.context import ContextRows, ContextSpan
from eegflow.detector.inputs import Evidence, mean_of, median_of

# Where blinks, alpha rhythm and muscle are at home.
REGIONS = {"FP1", "FP2", "FPZ"}, {"O1", "O2", "OZ"}, {"F7", "F8", "T7", "T8", "P7", "P8", "FT9", "FT10", "A1", "A2"}
N_PARTS = 3  # own, context, change
MOST_DEVIATIONS = 4.0
# The network does not see the gain. But a reader passes over a rhythm of under about 40 µV from peak to peak, so a
# channel under this RMS loses FADING in log-odds for each factor of e.
FAINT, FADING = 15.0, 4.0
ABSENT = -60.0  # the log-odds of a channel that is missing
WINDOWS_AT_ONCE = 128


class Layers(NamedTuple):
    """The members of an ensemble lie side by side: `width` is their number times that of one's first units."""

    own: np.ndarray  # (input, width)
    others: np.ndarray  # (input, width), for the mean over the channels
    bias: np.ndarray  # (width,)
    second: np.ndarray  # (member, first unit, second unit)
    second_bias: np.ndarray  # (member, 1, second unit)
    last: np.ndarray  # (member, second unit, 1)
    last_bias: np.ndarray  # (member, 1, 1)

    def forward(self, z: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, ...]:
        """From inputs as (window, channel, input): their mean over channels, both layers' units as (member, row,
        unit), and each channel's log-odds as (member, window, channel)."""
        members, units, _ = self.second.shape
        mean = ((present / np.maximum(present.sum(axis=1, keepdims=True), 1)).astype(z.dtype)[:, None] @ z)[:, 0]
        first = (z.reshape(-1, z.shape[2]) @ self.own).reshape(*present.shape, -1)
        first += (mean @ self.others + self.bias)[:, None]
        first = np.maximum(first, 0, out=first).reshape(-1, members, units).swapaxes(0, 1)
        second = first @ self.second + self.second_bias
        odds = np.maximum(second, 0, out=second) @ self.last + self.last_bias
        return mean, first, second, np.where(present, odds.reshape(members, *present.shape), z.dtype.type(ABSENT))


def pooled(odds: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the channels' mean odds, and each channel's share of them."""
    top = odds.max(axis=-1, keepdims=True)
    shares = np.exp(odds - top)
    total = shares.sum(axis=-1, keepdims=True)
    return top[..., 0] + np.log(total[..., 0] / np.maximum(present.sum(axis=-1), 1)), shares / total


def regions_of(channels: Sequence[str]) -> np.ndarray:
    return np.array([[bool(region & set(electrodes_of(name))) for region in REGIONS] for name in channels], np.float32)


def parts_of(values: np.ndarray, around: ContextRows) -> np.ndarray:
    """(window, part, channel, feature): context, background and own values, from those of `around.reads`."""
    backgrounds = [*(median_of(values[members]) for members in around.backgrounds), np.full_like(values[0], np.nan)]
    background = np.array(backgrounds)[around.background_of[around.own]]
    return np.stack([mean_of(values, around.neighbours), background, values[around.own]], axis=1)


@dataclass(frozen=True)
class Network:
    reach: ContextSpan
    center: np.ndarray  # (feature,)
    gain: np.ndarray  # (feature,)
    layers: Layers
    amplitude: int  # the place of the one feature that has a scale

    def check(self, n_features: int) -> None:
        (members, units, second), width = self.layers.second.shape, n_inputs(n_features)
        shapes = [(n_features,)] * 2 + [(width, members * units)] * 2 + [(members * units,), (members, units, second)]
        shapes += [(members, 1, second), (members, second, 1), (members, 1, 1)]
        arrays = self.center, self.gain, *self.layers
        if (
            [array.shape for array in arrays] != shapes
            or not members * units * second
            or not 0 <= self.amplitude < n_features
        ):
            raise ValueError("its arrays do not fit its features")
        if not all(array.dtype == np.float32 and (np.abs(array) < 1e9).all() for array in arrays):
            raise ValueError("a number is out of range")

    def inputs(self, parts: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(window, channel, input), and which channels are present. A missing value is no evidence."""
        context, background, own = parts.swapaxes(0, 1)
        count, present = len(self.center), ~np.isnan(own).all(axis=2)
        z = np.empty((*present.shape, n_inputs(count)), np.float32)
        for place, (value, usual) in enumerate([(own, self.center), (context, self.center), (context, background)]):
            part = np.subtract(value, usual, dtype=np.float32)
            part *= self.gain
            part[np.isnan(part)] = 0
            np.clip(part, -MOST_DEVIATIONS, MOST_DEVIATIONS, out=z[..., place * count : (place + 1) * count])
        z[..., [self.amplitude, count + self.amplitude]] = 0  # only its change is free of the gain
        z[..., N_PARTS * count] = ~np.isnan(background).all(axis=2)
        z[..., -len(REGIONS) :] = 2 * regions
        return z, present

    def channel_odds(self, parts: np.ndarray, channels: Sequence[str]) -> np.ndarray:
        """(window, channel): the members' mean log-odds, or NaN."""
        regions, odds = regions_of(channels), []
        for first in range(0, len(parts), WINDOWS_AT_ONCE):
            z, present = self.inputs(parts[first : first + WINDOWS_AT_ONCE], regions)
            odds.append(np.where(present, self.layers.forward(z, present)[-1].mean(axis=0), np.nan))
        microvolts = np.sinh(parts[:, 2, :, self.amplitude].clip(1e-3, 20))
        return np.concatenate(odds) + FADING * np.fmin(0, np.log(microvolts / FAINT))

    def probabilities(self, values: np.ndarray, around: ContextRows, channels: Sequence[str]) -> np.ndarray:
        """`values` are the compressed features of `around.reads`. A window without any signal gets 0."""
        return expit(_window_odds(self.channel_odds(parts_of(values, around), channels)))

    def evidence(self, values: np.ndarray, around: ContextRows, channels: Sequence[str]) -> Evidence:
        """Of `around`'s one window: each channel's log-odds, and what the window's lose without each feature."""
        count = len(self.center)
        parts = np.where(np.eye(count + 1, count, dtype=bool)[:, None, None], np.nan, parts_of(values, around))
        odds = self.channel_odds(parts, channels)
        return Evidence(odds[-1], _window_odds(odds[-1:]) - _window_odds(odds[:-1]))


def _window_odds(odds: np.ndarray) -> np.ndarray:
    present = ~np.isnan(odds)
    return np.where(present.any(axis=1), pooled(np.where(present, odds, ABSENT).astype(float), present)[0], -np.inf)


def n_inputs(n_features: int) -> int:
    return N_PARTS * n_features + 1 + len(REGIONS)
