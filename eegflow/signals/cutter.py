"""Cuts a recording into windows: montage, filters and resampling, in float64."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eegflow.core.recording import Channel, Header, Reader
from eegflow.signals.filters import apply_filter, design_filter
from eegflow.signals.montage import Term, derive
from eegflow.signals.quality import clipped_samples, flat_samples, shares, shortest_flat
from eegflow.signals.resample import resampler
from eegflow.signals.settings import SignalSettings
from eegflow.signals.windows import plan_windows

BLOCK_SECONDS = 80.0  # long enough to hide Python's overhead, short enough to stay in the cache
MOST_WINDOWS_IN_BLOCK = 128


class Windows(NamedTuple):
    values: np.ndarray  # (window, channel, sample) in µV; NaN for a pair that cannot be derived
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
        for pair, terms in enumerate(derive(header.channels, settings.channels)):
            for term in terms:
                by_rate[header.channels[term.channel].sfreq][pair].append(term)
        self._rates = [_RateGroup(header, read, settings, rate, self.sfreq, terms) for rate, terms in by_rate.items()]
        seconds = max([BLOCK_SECONDS] + [6 * group.filter_margin / group.sfreq for group in self._rates])
        self._block = min(max(1, int(seconds / settings.step)), MOST_WINDOWS_IN_BLOCK)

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
        shape = len(starts), len(self.channels)
        out = Windows(np.empty((*shape, n_samples)), np.full(shape, np.nan, "f4"), np.full(shape, np.nan, "f4"))
        filled: set[int] = set()
        for group in self._rates:
            signal, flat, clipped, level = group.process(segment, starts, n_samples)
            shared = [pair for pair in group.pairs if pair in filled]
            earlier = out.values[:, shared]
            for window, start in enumerate((starts - starts[0]).tolist()):
                out.values[window, group.pairs] = signal[:, start : start + n_samples]
            for window, row in np.argwhere(~np.isnan(level)):
                out.values[window, group.pairs[row]] = level[window, row]
            out.values[:, shared] += earlier
            filled.update(group.pairs)
            out.flat[:, group.pairs] = np.fmax(out.flat[:, group.pairs], flat)
            out.clipped[:, group.pairs] = np.fmax(out.clipped[:, group.pairs], clipped)
        out.values[:, [pair for pair in range(shape[1]) if pair not in filled]] = np.nan
        return out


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
        self.pairs = list(terms)
        self._indices = sorted({term.channel for path in terms.values() for term in path})
        self._channels = [header.channels[index] for index in self._indices]
        self._terms = [[Term(self._indices.index(t.channel), t.sign) for t in path] for path in terms.values()]
        self._bounds = np.cumsum([0] + [round(segment.duration * sfreq) for segment in header.segments]).tolist()
        self._resampler = resampler(sfreq, target)
        self._taps = design_filter(sfreq, settings.highpass, settings.lowpass, settings.notch)
        self.filter_margin = 0 if self._taps is None else len(self._taps) // 2

    def process(self, segment: int, starts: np.ndarray, n_samples: int) -> tuple[np.ndarray, ...]:
        """The signal from the first window's start on; then, by window and pair, the flat and clipped shares and
        the level of a window that was recorded as a constant (else NaN)."""
        span = int(starts[0]), int(starts[-1]) + n_samples
        low, high = self._resampler.needs(*span) if self._resampler else span
        context = shortest_flat(self.sfreq)
        low, high = low - self.filter_margin - context, high + self.filter_margin + context
        digital, inside = self._read_mirrored(segment, low, high)
        signal = np.empty((len(self.pairs), high - low))
        for row, terms in enumerate(self._terms):
            _signed_sum(digital, self._channels, terms, signal[row])
        scale, size = self.sfreq / self._target, inside.stop - inside.start
        firsts = np.clip(np.rint(starts * scale).astype(int) - max(low, 0), 0, size - 1)
        stops = np.clip(np.rint((starts + n_samples) * scale).astype(int) - max(low, 0), firsts + 1, size)
        quality = self._judge(digital[:, inside], signal[:, inside], firsts, stops)
        signal = signal[:, context:-context]
        if self._taps is not None:
            signal = apply_filter(signal, self._taps)
        return self._resampler.apply(signal, *span) if self._resampler else signal, *quality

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
    ) -> tuple[np.ndarray, ...]:
        shortest = shortest_flat(self.sfreq)
        dead = [flat_samples(row, shortest) for row in digital]
        railed = clipped_samples(digital, self._channels)
        flat, clipped, level = np.full((3, len(firsts), len(self.pairs)), np.nan)
        for row, terms in enumerate(self._terms):
            bridged = [flat_samples(signal[row], shortest)] if len(terms) > 1 else []
            flat[:, row] = shares(bridged + [dead[term.channel] for term in terms], firsts, stops)
            clipped[:, row] = shares([railed[term.channel] for term in terms], firsts, stops)
        for window, row in np.argwhere(flat == 1):
            recorded = signal[row, firsts[window] : stops[window]]
            if np.ptp(recorded) == 0:
                level[window, row] = 0.0 if self._highpass else recorded[0]
        return flat, clipped, level


def _signed_sum(digital: np.ndarray, channels: list[Channel], terms: list[Term], out: np.ndarray) -> None:
    """Integers are summed before they are scaled wherever the gains allow, so that equal differences stay equal."""
    gain = channels[terms[0].channel].gain * terms[0].sign
    out[:] = digital[terms[0].channel]
    for index, sign in terms[1:]:
        factor = sign * channels[index].gain / gain
        if factor == -1:
            out -= digital[index]
        else:
            out += factor * digital[index]
    out *= gain
    out += sum(sign * channels[index].offset for index, sign in terms)
