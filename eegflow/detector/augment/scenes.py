"""Composes a scene: some seconds of a person's background, and then the stretch that is to be judged.

Both classes get the same machines, sizes and artefacts, so that none of these tells a seizure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from eegflow.detector.augment.canvas import XY, Canvas
from eegflow.detector.augment.patterns import ARTEFACTS, BRAIN_RHYTHMS, Patterns, discharge

KINDS = {"background": 0.58, "surrogate": 0.04, "seizure": 0.26, "simulated seizure": 0.12}  # with their shares
FEWEST_FOR_A_FIELD = 8  # channels
FEWEST_LEFT = 6  # when electrodes are taken away


@dataclass(frozen=True)
class Stretch:
    samples: np.ndarray  # (channel, sample) in µV, NaN for a missing channel
    person: int
    site: int
    seizure: bool


@dataclass(frozen=True)
class Scene:
    samples: np.ndarray
    kind: str
    people: tuple[int, int]  # whose signal is in it: one twice, or two
    has_background: bool  # where the person has none, the lead-in means nothing


class Composer:
    """Sites are drawn equally often, and so are the people of a site."""

    def __init__(self, stretches: Sequence[Stretch], canvas: Canvas, lead_in: int) -> None:
        self.c, self.lead_in, self.judged = canvas, lead_in, canvas.n - lead_in
        self.pools: tuple[dict[int, dict[int, list[Stretch]]], ...] = {}, {}  # backgrounds, seizures
        for stretch in stretches:
            self.pools[stretch.seizure].setdefault(stretch.site, {}).setdefault(stretch.person, []).append(stretch)

    def scene(self) -> Scene:
        c = self.c
        kind = list(KINDS)[c.random.choice(len(KINDS), p=list(KINDS.values()))]
        if kind in ("seizure", "surrogate") and not self.pools[True]:
            kind = "simulated seizure"
        first = self._any(kind in ("seizure", "surrogate"))
        x, has_background = self._in_its_background(first)
        missing, other = np.isnan(x).any(axis=1), first
        x[missing] = 0
        if kind == "simulated seizure" and np.count_nonzero(c.wiring[~missing].any(axis=1)) < FEWEST_FOR_A_FIELD:
            kind = "background"
        if kind == "surrogate":
            x[:, self.lead_in :] = self._without_rhythm(x[:, self.lead_in :])
        if kind == "seizure":
            if c.happens(0.4) and not np.isnan(under := self._in_its_background(donor := self._any(False))[0]).all():
                under, other = np.nan_to_num(under) * ~missing[:, None], donor
                x += under * (self._level(x) / self._level(under) * c.between(0.2, 0.8))
            x *= max(c.scale(0.35, 1.8), 10 / self._level(x, 0.85))
        else:
            x *= c.scale(6, 80) / self._level(x) if c.happens(0.7) else 1
            if c.happens(0.4):
                x += self._pattern(BRAIN_RHYTHMS, missing) * (0.4 if kind == "simulated seizure" else 1)
        if kind == "simulated seizure":
            size = max(self._level(x, 0.7) * c.scale(0.9, 3.5), c.scale(10, 25))
            x += self._from_now_on(discharge(c), lasting=0.05) * size * ~missing[:, None]
        self._add_artefacts(x, missing, hiding=not kind.endswith("seizure"))
        return Scene(self._recorded(x, missing), kind, (first.person, other.person), has_background)

    def _choice(self, stretches: Sequence[Stretch]) -> Stretch:
        """The more channels one has, the more often."""
        ladder = np.cumsum([np.isfinite(stretch.samples[:, 0]).sum() for stretch in stretches])
        return stretches[ladder.searchsorted(self.c.between(0, ladder[-1]), "right")]

    def _any(self, seizure: bool) -> Stretch:
        sites = list(self.pools[seizure].values())
        people = list(sites[self.c.random.integers(len(sites))].values())
        return self._choice(people[self.c.random.integers(len(people))])

    def _in_its_background(self, stretch: Stretch) -> tuple[np.ndarray, bool]:
        """Played a little faster or slower. Now and then a seizure is its own background, as in a status."""
        c, pace = self.c, self.c.scale(0.85, 1.15)
        present = np.isfinite(stretch.samples[:, 0])
        own = self.pools[False].get(stretch.site, {}).get(stretch.person, [])
        own = [other for other in own if np.isfinite(other.samples[present, 0]).all()]
        status = stretch.seizure and c.happens(0.12)
        before = self._choice(own) if own and not status else stretch
        # Sleep and arousal change a background's size too.
        lead_in = self._cut(before, self.lead_in, pace) * (c.random.lognormal(0, 0.3) if c.happens(0.5) else 1)
        return np.hstack([lead_in, self._cut(stretch, self.judged, pace)]), bool(own) or status

    def _cut(self, stretch: Stretch, n: int, pace: float) -> np.ndarray:
        needed, x = fft.next_fast_len(round(n * pace)), stretch.samples
        if x.shape[1] < needed:
            x = np.pad(x, ((0, 0), (0, needed - x.shape[1])), "reflect")
        x = x[:, (first := self.c.random.integers(x.shape[1] - needed + 1)) : first + needed]
        x = x - x[:, :1] - (x[:, -1:] - x[:, :1]) * np.linspace(0, 1, needed, dtype=x.dtype)
        return fft.irfft(fft.rfft(x), n) * (n / needed)

    def _without_rhythm(self, x: np.ndarray) -> np.ndarray:
        """Noise with a seizure's broad spectrum and field."""
        spectrum = fft.rfft(x)
        logs = np.log(np.abs(spectrum) + 1e-6)
        broad = gaussian_filter1d(logs, 2.5 * x.shape[1] / self.c.sfreq, mode="nearest")
        chance = self.c.random.normal(0, 0.5, logs.shape[1]) + 2j * np.pi * self.c.random.random(logs.shape[1])
        return fft.irfft(spectrum * np.exp(broad - logs + chance), x.shape[1])

    def _level(self, x: np.ndarray, rank: float = 0.5) -> float:
        """The RMS of the judged stretch in 1.5 to 18 Hz, in the channel of this rank among those that have any."""
        first, stop = (round(hertz * self.judged / self.c.sfreq) for hertz in (1.5, 18))
        spectrum = fft.rfft(x[:, self.lead_in :].astype(np.float32))[:, first:stop]
        sizes = np.sort(np.linalg.norm(spectrum, axis=1)) * np.sqrt(2) / self.judged
        sizes = sizes[sizes > 0]
        return float(sizes[round(rank * (len(sizes) - 1))]) + 1e-3 if len(sizes) else 1e-3

    def _pattern(self, patterns: Patterns, missing: np.ndarray) -> np.ndarray:
        often = np.array(list(patterns.values()))
        drawn = list(patterns)[self.c.random.choice(len(often), p=often / often.sum())]
        return self._from_now_on(drawn(self.c), lasting=0.45) * ~missing[:, None]

    def _from_now_on(self, x: np.ndarray, lasting: float) -> np.ndarray:
        if not self.c.happens(lasting):
            x[:, : self.lead_in] = 0
        return x

    def _add_artefacts(self, x: np.ndarray, missing: np.ndarray, hiding: bool) -> None:
        """Unless they may be `hiding` what is there, they stay under one and a half times its size."""
        usual, most = self._level(x), 1.5 * self._level(x, 0.9)
        for _ in range(self.c.random.poisson(0.8 if hiding else 0.55)):
            artefact = self._pattern(ARTEFACTS, missing) * np.sqrt(usual / 20)
            x += artefact * (1 if hiding else min(1, most / self._level(artefact, 1)))

    def _recorded(self, x: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Through another skull and machine, and perhaps without some electrodes."""
        c = self.c
        response = (c.hertz / 6) ** c.random.normal(0, 0.15)
        if c.happens(0.4):
            response /= np.hypot(1, (c.between(0.5, 2) / c.hertz) ** c.random.integers(1, 5))
        if c.happens(0.25):
            response /= np.hypot(1, (c.hertz / c.between(15, 35)) ** 2)
        x = fft.irfft(fft.rfft(x.astype(np.float32)) * response.astype(np.float32), c.n)
        x = x * c.random.lognormal(0, 0.1, (len(x), 1))
        if c.happens(0.35):
            lost = c.random.choice(len(XY), c.random.integers(1, 5), replace=False)
            fewer = missing | (np.abs(c.wiring[:, lost]) > 0.5).any(axis=1)
            missing = fewer if np.count_nonzero(~fewer) >= FEWEST_LEFT else missing
        x[missing] = np.nan
        return x
