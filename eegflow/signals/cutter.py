"""Cuts a recording into windows: montage, filters and resampling, in float64."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegflow.core.recording import Channel, Header, Reader
from eegflow.signals.derivation import REREFERENCED, Term, derive
from eegflow.signals.filters import apply_filter, design_filter
from eegflow.signals.quality import clipped_samples, flat_samples_by_row, shares, shortest_flat
from eegflow.signals.resample import resampler
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows

# Long enough to hide Python's overhead, here and in the bank, and short enough to stay in the last cache.
SAMPLES_IN_BLOCK = 900_000  # over all channels, at the fastest rate
MOST_WINDOWED_SAMPLES = 5_000_000  # overlapping windows are views, but may have to be copied
MOST_SUMMED_ROWS = 3  # with more terms in a reference, one matrix product is faster

Levels = dict[tuple[int, int], float]  # (window, pair) -> the one value of all its samples


class Windows(NamedTuple):
    values: np.ndarray  # (window, channel, sample) in µV; NaN for a pair that cannot be derived. May be a view
    flat: np.ndarray  # (window, channel) shares
    clipped: np.ndarray


class WindowCutter:
    """Works in blocks that lie on a fixed grid, so that even the rounding is the same however a recording is cut."""

    def __init__(self, header: Header, read: Reader, settings: SignalSettings) -> None:
        self._plan = plan_windows(header, settings)
        self.sfreq = self._plan.sfreq
        self.onsets = self._plan.onsets
        self.channels = settings.channels
        by_rate: dict[float, dict[int, list[Term]]] = defaultdict(lambda: defaultdict(list))
        for pair, terms in enumerate(derive(header.channels, settings.channels, settings.montage)):
            for term in terms:
                by_rate[header.channels[term.channel].sfreq][pair].append(term)
        self._rates = [_RateGroup(header, read, settings, rate, self.sfreq, terms) for rate, terms in by_rate.items()]
        rows = max([len(self.channels), 8] + [group.n_recorded for group in self._rates])
        seconds = SAMPLES_IN_BLOCK / rows / max([self.sfreq, *by_rate])
        seconds = max([seconds] + [6 * group.filter_margin / group.sfreq for group in self._rates])
        most = MOST_WINDOWED_SAMPLES // (rows * max(self._plan.n_samples, 1))
        self._block = max(1, min(int(seconds / settings.step), most))

    def cut(self, first: int, stop: int) -> Windows:
        return Windows(*(np.concatenate(parts) for parts in zip(*self.blocks(first, stop), strict=True)))

    def blocks(self, first: int, stop: int) -> Iterator[Windows]:
        """Windows `first` to `stop` of the recording, a few at a time."""
        before = 0
        for segment, (_, count) in enumerate(self._plan.runs):
            low, high = max(first - before, 0), min(stop - before, count)
            before += count
            if low >= high:
                continue
            for start in range(low - low % self._block, high, self._block):
                block = self._cut_block(segment, start, min(start + self._block, count))
                yield Windows(*(part[max(low - start, 0) : high - start] for part in block))

    def _cut_block(self, segment: int, first: int, stop: int) -> Windows:
        starts, n_samples = self._plan.first_samples(first, stop), self._plan.n_samples
        flat, clipped = np.full((2, len(starts), len(self.channels)), np.nan, np.float32)
        values, filled = None, np.zeros(len(self.channels), bool)
        for group in self._rates:
            part = group.process(segment, starts, n_samples)
            flat[:, group.pairs] = np.fmax(flat[:, group.pairs], part.flat)
            clipped[:, group.pairs] = np.fmax(clipped[:, group.pairs], part.clipped)
            if values is None:
                values = part.values
            else:
                values, shared = values.copy(), filled[group.pairs]
                own = part.values[:, group.pairs]
                own[:, shared] += values[:, group.pairs][:, shared]
                values[:, group.pairs] = own
            filled[group.pairs] = True
        return Windows(np.full((*flat.shape, n_samples), np.nan) if values is None else values, flat, clipped)


class _RateGroup:
    """The part of each pair that comes from channels of one rate. Nearly always there is one such group."""

    def __init__(
        self,
        header: Header,
        read: Reader,
        settings: SignalSettings,
        sfreq: float,
        target: float,
        terms: dict[int, list[Term]],
    ) -> None:
        self.sfreq, self._target, self._read, self._highpass = sfreq, target, read, settings.highpass
        self.pairs, self._n_channels = list(terms), len(settings.channels)
        self._indices = sorted({term.channel for path in terms.values() for term in path})
        self.n_recorded = len(self._indices)
        self._channels = [header.channels[index] for index in self._indices]
        row_of = {index: row for row, index in enumerate(self._indices)}
        self._terms = [[Term(row_of[term.channel], term.weight) for term in path] for path in terms.values()]
        self._witnesses = [[term.channel for term in path] for path in self._terms]  # of each pair's quality
        if settings.montage in REREFERENCED:  # one dead electrode does not make the average flat
            derived = derive(header.channels, settings.channels, settings.montage)
            self._witnesses = [[row_of[t.channel] for t in derived[pair][:1] if t.channel in row_of] for pair in terms]
        dense = settings.montage in REREFERENCED and max(map(len, self._terms)) > MOST_SUMMED_ROWS
        self._matrix = _matrix(self._channels, self._terms) if dense else None
        self._bounds = np.cumsum([0] + [round(segment.duration * sfreq) for segment in header.segments]).tolist()
        self._resampler = resampler(sfreq, target, settings.resampling)
        self._taps = design_filter(sfreq, settings.highpass, settings.lowpass, settings.notch)
        self.filter_margin = 0 if self._taps is None else len(self._taps) // 2

    def process(self, segment: int, starts: np.ndarray, n_samples: int) -> Windows:
        """The windows of all the montage's channels, NaN where this rate has no part; the shares of `pairs` alone."""
        span = int(starts[0]), int(starts[-1]) + n_samples
        low, high = self._resampler.needs(*span) if self._resampler else span
        context = shortest_flat(self.sfreq)
        low, high = low - self.filter_margin - context, high + self.filter_margin + context
        digital, inside = self._read_mirrored(segment, low, high)
        signal = self._mix(digital)
        scale, size = self.sfreq / self._target, inside.stop - inside.start
        firsts = np.clip(np.rint(starts * scale).astype(int) - max(low, 0), 0, size - 1)
        stops = np.clip(np.rint((starts + n_samples) * scale).astype(int) - max(low, 0), firsts + 1, size)
        flat, clipped, levels = self._judge(digital[:, inside], signal[:, inside], firsts, stops)
        if digital.dtype.kind == "f":
            levels |= self._blank(signal, firsts + inside.start, stops + inside.start)
        signal = signal[:, context:-context]
        if self._taps is not None:
            signal = apply_filter(signal, self._taps)
        if self._resampler:
            signal = self._resampler.apply(signal, *span)
        return Windows(self._windows(signal, starts - starts[0], n_samples, levels), flat, clipped)

    def _mix(self, digital: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            weights, offsets = self._matrix
            signal = weights @ digital.astype(np.float64, copy=False)
            signal += offsets
            return signal
        signal = np.empty((len(self.pairs), digital.shape[1]))
        for row, terms in zip(signal, self._terms, strict=True):
            _weighted_sum(digital, self._channels, terms, row)
        return signal

    def _windows(self, signal: np.ndarray, starts: np.ndarray, n_samples: int, levels: Levels) -> np.ndarray:
        """A view of the signal where that can be, so that overlapping windows share their samples."""
        if len(self.pairs) < self._n_channels:
            present, signal = signal, np.empty((self._n_channels, signal.shape[1]))
            signal[self.pairs] = present
            signal[sorted(set(range(self._n_channels)) - set(self.pairs))] = np.nan
        every = sliding_window_view(signal, n_samples, axis=1).swapaxes(0, 1)
        step = int(starts[1]) if len(starts) > 1 else 1
        if step and not levels and (np.diff(starts) == step).all():
            return every[::step]
        values = np.empty((len(starts), *every.shape[1:]))
        for window, start in zip(values, starts.tolist(), strict=True):
            window[:] = every[start]
        for (window, row), level in levels.items():
            values[window, self.pairs[row]] = level
        return values

    def _read_mirrored(self, segment: int, low: int, high: int) -> tuple[np.ndarray, slice]:
        """Samples `low` to `high` of a segment, mirrored past its ends, and the part that is not mirrored."""
        base, size = self._bounds[segment], self._bounds[segment + 1] - self._bounds[segment]
        inside = slice(max(-low, 0), min(high, size) - low)
        if low >= 0 and high <= size:
            return self._read(self._indices, base + low, base + high), inside
        period = max(2 * (size - 1), 1)
        places = np.arange(low, high) % period
        places = np.minimum(places, period - places)
        first = int(places.min())
        return self._read(self._indices, base + first, base + int(places.max()) + 1).take(places - first, 1), inside

    def _judge(
        self, digital: np.ndarray, signal: np.ndarray, firsts: np.ndarray, stops: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Levels]:
        """By window and pair, the flat and clipped shares, and the level of what was recorded as a constant."""
        shortest = shortest_flat(self.sfreq)
        dead, railed = flat_samples_by_row(digital, shortest), clipped_samples(digital, self._channels)
        bridged = flat_samples_by_row(signal, shortest) if max(map(len, self._terms)) > 1 else {}
        flat, clipped = np.zeros((2, len(firsts), len(self.pairs)))
        for row, witnesses in enumerate(self._witnesses):
            own = [bridged[row]] if row in bridged and len(self._terms[row]) > 1 else []
            if places := own + [dead[channel] for channel in witnesses if channel in dead]:
                flat[:, row] = shares(places, firsts, stops)
            if places := [railed[channel] for channel in witnesses if channel in railed]:
                clipped[:, row] = shares(places, firsts, stops)
        levels: Levels = {}
        for window, row in np.argwhere(flat == 1).tolist():
            recorded = signal[row, firsts[window] : stops[window]]
            if np.ptp(recorded) == 0:
                levels[window, row] = 0.0 if self._highpass else recorded[0]
        return flat, clipped, levels

    def _blank(self, signal: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> Levels:
        """Zero the samples that are no numbers, so that they cost only the windows within the filters' reach."""
        reach = self.filter_margin + (self._resampler.margin if self._resampler else 0)
        levels: Levels = {}
        for row in np.flatnonzero(~np.isfinite(signal.sum(axis=1))).tolist():
            places = np.flatnonzero(~np.isfinite(signal[row]))
            signal[row, places] = 0
            touched = places.searchsorted(stops + reach) > places.searchsorted(firsts - reach)
            levels |= {(window, row): np.nan for window in np.flatnonzero(touched).tolist()}
        return levels


def _weighted_sum(digital: np.ndarray, channels: list[Channel], terms: list[Term], out: np.ndarray) -> None:
    """Integers are summed before they are scaled wherever the gains allow, so that equal differences stay equal."""
    terms = [term for term in terms if term.weight]  # an electrode's own channel may cancel out of its reference
    if not terms:
        out[:] = 0
        return
    gain = channels[terms[0].channel].gain * terms[0].weight
    out[:] = digital[terms[0].channel]
    for index, weight in terms[1:]:
        factor = weight * channels[index].gain / gain
        if factor == -1:
            out -= digital[index]
        else:
            out += np.float64(factor) * digital[index]
    out *= gain
    if offset := sum(weight * channels[index].offset for index, weight in terms):
        out += offset


def _matrix(channels: list[Channel], terms: list[list[Term]]) -> tuple[np.ndarray, np.ndarray]:
    weights = np.zeros((len(terms), len(channels)))
    for row, path in zip(weights, terms, strict=True):
        row[[term.channel for term in path]] = [term.weight for term in path]
    return weights * [channel.gain for channel in channels], weights @ [[channel.offset] for channel in channels]
