"""Whether a channel's activity has a field. A bad electrode shows in two pairs at most, so the second best counts."""

from functools import partial

import numpy as np

from eegflow.features.framework.series import Series
from eegflow.features.kernels.ictal.waves import correlations
from eegflow.features.measures.ictal.passband import DECIBELS, UNDEFINED, mean_over_frames, pass_band, sign
from eegflow.features.measures.ictal.power import power_lines, sustained_amplitude
from eegflow.features.measures.ictal.rhythm import ridge

spread = partial(sign, across="channels", undefined=f"{UNDEFINED}; other channels that are flat are left out")


def _live(series: Series) -> np.ndarray:
    return ~np.isnan(series.get(pass_band).scale).reshape(-1, len(series.channels))


def _over_others(values: np.ndarray, live: np.ndarray) -> list[np.ndarray]:
    """From (window, channel, other channel), each row's best, second best and mean. None is under 0."""
    others = live[:, None, :] & ~np.eye(live.shape[1], dtype=bool)
    ordered = np.sort(np.pad(np.where(others, np.fmax(values, 0), 0), ((0, 0), (0, 0), (1, 0))))
    mean = ordered.cumsum(axis=2)[..., -1] / np.maximum(others.sum(axis=2), 1)
    return [ordered[..., -1].ravel(), ordered[..., -2].ravel(), mean.ravel()]


def _by_window(series: Series, values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, len(series.channels), *values.shape[1:])


@spread(
    outputs=tuple(f"{wave}_{name}" for wave in ("slow", "middle") for name in ("best", "second", "mean")),
    formula="|correlation| of the slow and of the middle waves with those of the other channels",
)
def wave_spread(series: Series) -> np.ndarray:
    band = series.get(pass_band)
    alike = (np.abs(correlations(_by_window(series, band.waves[wave]))) for wave in ("slow", "middle"))
    return band.defined(*(part for each in alike for part in _over_others(each, _live(series))))


@spread(
    unit="dB",
    outputs=("second", "mean"),
    formula="the height of the other channels' spectra at this channel's `ridge_frequency`",
)
def rhythm_spread(series: Series) -> np.ndarray:
    found = series.get(ridge)
    bins = _by_window(series, np.rint(found.place[0]).astype(int))
    heights = np.take_along_axis(_by_window(series, found.heights).swapaxes(1, 2), bins[..., None], axis=1)
    return series.get(pass_band).defined(*_over_others(DECIBELS * heights, _live(series))[1:])


@spread(unit="dB", formula="`sustained_amplitude` against its geometric mean over the channels")
def focality(series: Series) -> np.ndarray:
    amplitude = sustained_amplitude(series.get(pass_band), series.get(power_lines))
    level, live = _by_window(series, 20 * np.log10(amplitude)), _live(series)
    return level - (mean_over_frames(np.where(live, level, 0).T) / live.mean(axis=1))[:, None]
