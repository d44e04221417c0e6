"""Simulated scalp EEG: a patient's background, seizures and artefacts, made a block at a time.

It is built to be hard in the ways that real EEG is: people differ, seizures begin faintly,
the background drifts, and sleep and artefacts are rhythmic too. It is no model of the brain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

Array = NDArray[np.floating]

# Seen from above, with the nose at y = 1.
POSITIONS = {
    "FP1": (-0.31, 0.95), "FP2": (0.31, 0.95), "F3": (-0.41, 0.52), "F4": (0.41, 0.52), "C3": (-0.5, 0.0),
    "C4": (0.5, 0.0), "P3": (-0.41, -0.52), "P4": (0.41, -0.52), "O1": (-0.31, -0.95), "O2": (0.31, -0.95),
    "F7": (-0.81, 0.59), "F8": (0.81, 0.59), "T3": (-1.0, 0.0), "T4": (1.0, 0.0), "T5": (-0.81, -0.59),
    "T6": (0.81, -0.59), "FZ": (0.0, 0.5), "CZ": (0.0, 0.0), "PZ": (0.0, -0.5), "A1": (-1.25, 0.1), "A2": (1.25, 0.1),
}  # fmt: skip
ELECTRODES = list(POSITIONS)
_XY = np.array(list(POSITIONS.values()))
_BLOCK_SECONDS = 30


@dataclass(frozen=True)
class SeizureKind:
    focal: bool
    seconds: tuple[float, float]
    hertz: tuple[float, float]  # at its start and at its end
    strength: float  # against the patient's background
    muscle: float


KINDS = {
    "fnsz": SeizureKind(True, (20, 110), (7.0, 3.0), 3.2, 0.0),
    "cpsz": SeizureKind(True, (35, 130), (6.0, 2.0), 4.0, 0.5),
    "gnsz": SeizureKind(False, (20, 90), (5.0, 2.0), 3.6, 0.2),
    "absz": SeizureKind(False, (8, 25), (3.6, 2.6), 7.0, 0.0),
    "tnsz": SeizureKind(False, (12, 40), (18.0, 9.0), 2.2, 0.6),
    "tcsz": SeizureKind(False, (50, 120), (10.0, 1.5), 5.0, 1.2),
}


@dataclass(frozen=True)
class Patient:
    size: float  # of the background, in µV
    alpha_hertz: float
    rhythms: Array  # the strength of delta, theta, alpha, spindles and beta
    focus: Array
    kinds: tuple[str, ...]  # the first is the usual one
    tempo: float  # scales the frequency of their seizures
    clarity: float  # scales their strength
    spikes_per_hour: float
    restlessness: float  # scales the rate of artefacts

    @classmethod
    def draw(cls, rng: Generator, usual_kind: str) -> "Patient":
        return cls(
            size=rng.lognormal(np.log(20), 0.35),
            alpha_hertz=rng.uniform(7.5, 11.5),
            rhythms=rng.lognormal(np.log([0.5, 0.4, 0.9, 0.9, 0.2]), 0.5),
            focus=_XY[rng.choice([2, 3, 4, 5, 10, 11, 12, 13, 14, 15])] + rng.normal(0, 0.08, 2),
            kinds=(usual_kind, usual_kind, usual_kind, "fnsz" if KINDS[usual_kind].focal else "gnsz"),
            tempo=rng.lognormal(0, 0.2),
            clarity=rng.lognormal(0, 0.3),
            spikes_per_hour=rng.choice([0, 30, 120, 400]),
            restlessness=rng.lognormal(0, 0.5),
        )


@dataclass(frozen=True)
class Event:
    onset: float
    duration: float
    # From a generator and the seconds since the onset, to µV at each electrode.
    wave: Callable[[Generator, Array], Array]
    seed: int


def field(centre: Array | tuple[float, float], width: float) -> Array:
    """How strongly a source shows at each electrode."""
    return np.exp(-((_XY - centre) ** 2).sum(axis=1) / (2 * width**2))


def seizure_field(patient: Patient, kind: str) -> Array:
    return field(patient.focus, 0.45) if KINDS[kind].focal else 0.15 + 0.85 * field((0, 0.5), 0.7)


def _seed(rng: Generator) -> int:
    return int(rng.integers(2**32))


def _wander(rng: Generator, t: Array, seconds: float) -> Array:
    """A slow random course of about unit size."""
    knots = np.arange(0, t[-1] + 2 * seconds, seconds)
    return np.interp(t, knots, rng.standard_normal(len(knots)))


def _fade(t: Array, rise: float, fall: float) -> Array:
    return np.minimum(np.minimum(t / rise, (t[-1] - t) / fall), 1)


def _phase(t: Array, hertz: Array) -> Array:
    return 2 * np.pi * np.cumsum(hertz) * t[1]


def _hiss(rng: Generator, t: Array) -> Array:
    """The fast noise of muscle, different at each electrode."""
    noise = rng.standard_normal((len(_XY), len(t) + 2), np.float32)
    return (noise[:, 2:] - noise[:, :-2]) * 0.7


def _temples(rng: Generator) -> Array:
    return (rng.uniform(0.3, 1) * field((-1, 0.2), 0.45) + rng.uniform(0.3, 1) * field((1, 0.2), 0.45))[:, None]


def seizure(patient: Patient, name: str, rng: Generator, t: Array) -> Array:
    """A rhythm that grows, slows, sharpens and spreads."""
    kind, progress = KINDS[name], t / t[-1]
    first, last = np.array(kind.hertz) * (1 if name == "absz" else patient.tempo) * rng.lognormal(0, 0.1, 2)
    phase = _phase(t, first * (last / first) ** progress * np.exp(0.07 * _wander(rng, t, 0.7)))
    sharpness = 1.0 if name == "absz" else rng.uniform(0.2, 0.9) * progress
    envelope = _fade(t, 0.5 if name == "absz" else t[-1] * rng.uniform(0.1, 0.4), 1.5)
    envelope = envelope * np.exp(0.3 * _wander(rng, t, 2.5))
    size = patient.size * patient.clarity * kind.strength * rng.lognormal(0, 0.25)
    core = seizure_field(patient, name) * rng.lognormal(0, 0.2 if kind.focal else 0.35, len(_XY))
    spread = field(patient.focus, 0.9) * rng.uniform(0.1, 0.7) if kind.focal else core * rng.normal(0, 0.4, len(_XY))
    waves = [np.sin(angle) + sharpness * (2 * np.exp(9 * (np.cos(angle) - 1)) - 0.27) for angle in (phase, phase - 1)]
    values = np.outer(core, waves[0] * envelope) + np.outer(spread, waves[1] * envelope * progress)
    if kind.muscle:
        values += kind.muscle * 0.4 * _temples(rng) * _hiss(rng, t) * envelope * (1 + progress * np.cos(phase))
    return size * values


def _slowing(patient: Patient, rng: Generator, t: Array) -> Array:
    wave = np.sin(_phase(t, 1.3 * np.exp(0.4 * _wander(rng, t, 0.5)))) * _fade(t, 1, t[-1])
    return np.outer(field(patient.focus, 0.8), wave) * patient.size * rng.uniform(0.3, 1.2)


def _spike(patient: Patient, rng: Generator, t: Array) -> Array:
    wave = np.exp(-(((t - 0.1) / 0.018) ** 2)) - 0.5 * np.exp(-(((t - 0.3) / 0.09) ** 2))
    return np.outer(field(patient.focus, 0.4), wave) * patient.size * rng.uniform(3, 7)


def _blink(patient: Patient, rng: Generator, t: Array) -> Array:
    return np.outer(field((0, 1.2), 0.45), np.sin(np.pi * t / t[-1]) ** 2) * rng.uniform(100, 260)


def _muscle(patient: Patient, rng: Generator, t: Array) -> Array:
    envelope = _fade(t, 0.2, 0.4) * np.exp(0.5 * _wander(rng, t, 0.6))
    return _temples(rng) * _hiss(rng, t) * envelope * rng.uniform(8, 45)


def _chewing(patient: Patient, rng: Generator, t: Array) -> Array:
    cycle = np.sin(_phase(t, rng.uniform(1.1, 1.9) * np.exp(0.08 * _wander(rng, t, 1))))
    return _temples(rng) * (_hiss(rng, t) * np.maximum(cycle, 0) ** 2 + cycle) * _fade(t, 1, 1) * rng.uniform(25, 70)


def _pop(patient: Patient, rng: Generator, t: Array) -> Array:
    wave = np.exp(-6 * t / t[-1]) * rng.choice([-1, 1]) * rng.uniform(150, 700)
    return np.outer(np.arange(len(_XY)) == rng.integers(len(_XY)), wave)


def _patting(patient: Patient, rng: Generator, t: Array) -> Array:
    """Tremor, patting or brushing: as rhythmic as a seizure, but it does not evolve."""
    phase = _phase(t, rng.uniform(1.5, 6) * np.exp(0.04 * _wander(rng, t, 1)))
    where = field(_XY[rng.integers(len(_XY))], rng.uniform(0.2, 0.5)) * rng.normal(1, 0.4, len(_XY))
    wave = (np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase)) * _fade(t, 0.5, 0.5)
    return np.outer(where, wave * np.exp(0.25 * _wander(rng, t, 2))) * rng.uniform(20, 90)


def _movement(patient: Patient, rng: Generator, t: Array) -> Array:
    waves = np.array([_wander(rng, t, seconds) for seconds in (0.15, 0.4, 0.9)]) * _fade(t, 0.4, 0.4)
    return rng.normal(0, rng.uniform(15, 70), (len(_XY), 3)) @ waves


def _drowsy_burst(patient: Patient, rng: Generator, t: Array) -> Array:
    wave = np.sin(_phase(t, rng.uniform(2, 5) * np.exp(0.08 * _wander(rng, t, 0.7)))) * _fade(t, 1, 1)
    return np.outer(field((0, 0.4), 0.7), wave) * patient.size * rng.uniform(1, 2.5)


def _k_complex(patient: Patient, rng: Generator, t: Array) -> Array:
    wave = np.sin(2 * np.pi * t / t[-1]) * np.sin(np.pi * t / t[-1])
    return np.outer(field((0, 0.2), 0.6), wave) * patient.size * rng.uniform(4, 7)


# The wave, how many an hour awake and asleep, and its shortest and longest seconds.
_PASSING = (
    (_blink, 500, 0, (0.25, 0.5)),
    (_muscle, 45, 4, (1, 15)),
    (_chewing, 5, 0, (10, 60)),
    (_pop, 12, 8, (0.5, 3)),
    (_patting, 6, 1, (8, 50)),
    (_movement, 15, 3, (2, 8)),
    (_drowsy_burst, 4, 12, (3, 12)),
    (_k_complex, 0, 70, (0.7, 1.2)),
)


class Session:
    """One recording of one patient. Seizures are (onset, duration, kind)."""

    def __init__(
        self, rng: Generator, patient: Patient, duration: int, sfreq: int, seizures: list[tuple[float, float, str]]
    ) -> None:
        self._rng, self._patient, self._duration, self._sfreq = rng, patient, duration, sfreq
        seconds = np.arange(duration + 1.0)
        hour = rng.uniform(0, 24) + seconds / 3600
        night = np.clip(4 * (np.cos(2 * np.pi * (hour - 3) / 24) - 0.45 + 0.2 * _wander(rng, seconds, 1200)), 0, 1)
        self._sleep = night * (0.65 + 0.35 * np.sin(2 * np.pi * hour / 1.5))
        self._drift = np.exp(0.2 * _wander(rng, seconds, 900) + 0.1 * _wander(rng, seconds, 20))
        self._rhythms = self._rhythm_courses(seconds)
        self._events = sorted(self._draw_events(seizures), key=lambda event: event.onset)

    def _rhythm_courses(self, seconds: Array) -> Array:
        rng, sleep = self._rng, self._sleep
        in_bursts = np.maximum(_wander(rng, seconds, 1) - 0.5, 0) * 3
        state = np.array([0.6 + 3.5 * sleep**2, 1 + sleep, 1 - 0.9 * sleep, sleep * in_bursts, 1 - 0.5 * sleep])
        waxing = [np.exp(0.35 * _wander(rng, seconds, 12) + 0.25 * _wander(rng, seconds, 600)) for _ in state]
        return state * waxing * self._patient.rhythms[:, None] * self._patient.size * self._drift

    def _draw_events(self, seizures: list[tuple[float, float, str]]) -> Iterator[Event]:
        rng, patient = self._rng, self._patient
        for onset, duration, kind in seizures:
            yield Event(onset, duration, partial(seizure, patient, kind), _seed(rng))
            if kind != "absz":
                yield Event(onset + duration, rng.uniform(10, 90), partial(_slowing, patient), _seed(rng))
        spikes = _spike, patient.spikes_per_hour, 2 * patient.spikes_per_hour, (0.6, 0.6)
        for wave, awake, asleep, lengths in (*_PASSING, spikes):
            per_second = (awake * patient.restlessness * (1 - self._sleep) + asleep * self._sleep) / 3600
            for second in np.flatnonzero(rng.random(len(per_second)) < per_second):
                yield Event(second + rng.random(), rng.uniform(*lengths), partial(wave, patient), _seed(rng))

    def blocks(self) -> Iterator[tuple[int, Array]]:
        """Each block's first second, and its µV (electrode, sample)."""
        sfreq, waiting = self._sfreq, self._events[::-1]
        active: list[tuple[int, Array]] = []
        for second, block in self._background():
            start, stop = second * sfreq, second * sfreq + block.shape[1]
            while waiting and waiting[-1].onset * sfreq < stop:
                event = waiting.pop()
                t = np.arange(max(2, round(event.duration * sfreq))) / sfreq
                active.append((int(event.onset * sfreq), event.wave(np.random.default_rng(event.seed), t)))
            for first, values in active:
                low, high = max(first, start), min(first + values.shape[1], stop)
                block[:, low - start : high - start] += values[:, low - first : high - first]
            active = [(first, values) for first, values in active if first + values.shape[1] > stop]
            yield second, block

    def _background(self) -> Iterator[tuple[int, Array]]:
        rng, patient, sfreq, count = self._rng, self._patient, self._sfreq, len(_XY)
        # Each electrode's own noise falls with frequency, and is shared with its neighbours.
        poles, zeros = (
            np.exp(-2 * np.pi * np.array(hertz) / sfreq) for hertz in ([1, 16 * rng.lognormal(0, 0.3)], [9])
        )
        aperiodic = _Noise(rng, count, (np.poly(zeros), np.poly(poles)), sfreq)
        sharing = np.array([field(centre, 0.3) for centre in _XY])
        sharing *= patient.size * rng.lognormal(0, 0.12, (count, 1)) / np.linalg.norm(sharing, axis=1, keepdims=True)
        # Each rhythm has a source in each hemisphere.
        bands = (1.3, 1.5), (5.5, 2.0), (patient.alpha_hertz, 1.0), (13, 1.0), (rng.uniform(17, 25), 6.0)
        rhythms = [_Noise(rng, 2, signal.iirpeak(hertz, hertz / width, sfreq), sfreq) for hertz, width in bands]
        places = (0.4, 0.5), (0.7, 0.1), (0.35, -0.9), (0.2, 0.0), (0.4, 0.5)
        fields = np.array([field((side * x, y), 0.5) for x, y in places for side in (-1, 1)]).T
        mains = rng.lognormal(rng.choice([-2.0, 0.0, 1.5]), 0.8, (count, 1))
        mixing = np.hstack([sharing, fields, mains]).astype(np.float32)
        hum = np.sin(2 * np.pi * 60 * np.arange(_BLOCK_SECONDS * sfreq) / sfreq)
        for second in range(0, self._duration, _BLOCK_SECONDS):
            length = min(_BLOCK_SECONDS, self._duration - second)
            t, knots = np.arange(length * sfreq) / sfreq, np.arange(length + 1)
            drift, *courses = (
                np.interp(t, knots, course[second : second + length + 1]).astype(np.float32)
                for course in (self._drift, *self._rhythms)
            )
            sources = [aperiodic.next(len(t)) * drift]
            sources += [noise.next(len(t)) * course for noise, course in zip(rhythms, courses, strict=True)]
            yield second, mixing @ np.vstack([*sources, hum[: len(t)]], dtype=np.float32)


class _Noise:
    """Filtered noise of unit variance that runs on from block to block."""

    def __init__(self, rng: Generator, rows: int, coefficients: tuple[Array, Array], sfreq: int) -> None:
        b, a = coefficients
        response = signal.lfilter(b, a, signal.unit_impulse(4 * sfreq))
        self._b, self._a = (b * np.sqrt(12) / np.linalg.norm(response)).astype(np.float32), a.astype(np.float32)
        self._rng, self._state = rng, np.zeros((rows, 2), np.float32)
        self.next(2 * sfreq)  # settle, so that a recording's first window is like any other

    def next(self, samples: int) -> Array:
        white = self._rng.random((len(self._state), samples), np.float32)  # cheaper than normal; filtering evens it
        white -= 0.5
        values, self._state = signal.lfilter(self._b, self._a, white, zi=self._state)
        return values
