"""Simulated patterns: a seizure, and the artefacts and normal rhythms that mimic one. The ranges are textbook ones."""

from collections.abc import Callable

import numpy as np

from eegflow.detector.augment.canvas import XY, Canvas, bell

HIGHEST_HARMONIC = 28  # Hz

Patterns = dict[Callable[[Canvas], np.ndarray], int]  # with how often each is drawn


def discharge(c: Canvas) -> np.ndarray:
    """A rhythm of 2 to 7.5 Hz with a field, evolving in frequency and size. Its third largest channel has RMS 1."""
    progress = (c.times - c.times[-1]) / 20 + 0.6
    wander = c.drift(0.15) * c.between(0.02, 0.1) + c.drift(1.5) * c.between(0.02, 0.13)
    hertz = c.scale(2, 7.5) * np.exp(c.random.normal(-0.1, 0.22) * progress + wander)
    phase, twist = 2 * np.pi * np.cumsum(hertz) / c.sfreq, c.between(0, 2 * np.pi)
    most, decay = (1, c.between(0.6, 0.9)) if c.happens(0.5) else (0.5, 0.5)  # spikes, or smooth waves
    harmonics = {k: c.between(0.05, most) * decay ** (k - 1) * (k * hertz < HIGHEST_HARMONIC) for k in range(2, 8)}
    center, width, total = c.somewhere(), c.scale(0.38, 0.9), np.zeros((len(c.wiring), c.n))
    for _ in range(c.random.integers(2, 5)):
        own = (phase + c.random.normal(0, 0.7) + 0.3 * c.drift(0.5)).astype(np.float32)
        wave = np.cos(own) + sum(size * np.cos(k * own + twist) for k, size in harmonics.items())
        wave *= c.swell(0.6, c.between(0.1, 0.35))
        total += c.field(center + c.random.normal(0, 0.6 * width, 2), width) * wave
    total *= np.exp(c.random.normal(0.2, 0.5) * progress)
    return total / np.sort(total[:, c.n // 2 :].std(axis=1))[-3]


def blinks(c: Canvas) -> np.ndarray:
    """Up to the flutter of the lids."""
    rate, rise = c.scale(0.3, 3) if c.happens(0.8) else c.between(3, 6), c.between(0.04, 0.11)
    wave = bell(c.lags, 0.2 / rate if rate > 2 else np.where(c.lags < 0, rise, rise * c.between(1, 2.2)))
    eyes = c.field((c.random.normal(0, 0.06), 1.3), c.between(0.35, 0.6))
    return eyes * (c.repeat(wave, rate, c.between(0.15, 0.7)) * c.on_and_off() * c.scale(30, 300) / max(1, rate / 1.5))


def gaze(c: Canvas) -> np.ndarray:
    steps = np.cumsum(c.beats(c.scale(0.5, 4), c.between(0.2, 0.8)) * c.random.choice([-1, 1], c.n))
    angle = np.convolve(steps - np.linspace(0, steps[-1], c.n), (wave := bell(c.lags, 0.018)) / wave.sum(), "same")
    return (c.field((1, 0.8), 0.4) - c.field((-1, 0.8), 0.4)) * (angle * c.scale(10, 70))


def muscle(c: Canvas) -> np.ndarray:
    """Mostly at the rim of the scalp; tonic, or in the rhythm of chewing."""
    active = c.random.random(len(XY)) < np.where(np.hypot(*XY.T) > 0.9, 0.55, 0.12)
    sizes = c.random.lognormal(0, 0.5, active.sum())
    fibres = (c.wiring[:, active] * sizes) @ c.noise((c.hertz / 30) ** c.between(0.5, 1.6), active.sum())
    if not c.happens(0.35):
        return fibres * (c.swell(c.scale(0.1, 1.5), c.between(0.1, 1)) * c.on_and_off() * c.scale(4, 50))
    bites = c.repeat(bell(c.lags, c.between(0.06, 0.14)), c.between(0.8, 2), c.between(0.08, 0.3))
    tongue = c.field(c.somewhere(), 0.7) * np.roll(bites, round(c.between(-0.2, 0.2) * c.sfreq))
    return fibres * (bites * c.scale(10, 100)) + tongue * c.scale(5, 100)


def pops(c: Canvas) -> np.ndarray:
    wave = np.where(c.lags >= 0, np.exp(-np.abs(c.lags) / c.scale(0.02, 0.5)), 0)
    return c.one_electrode() * (c.repeat(wave, c.scale(0.2, 4), c.between(0.2, 1)) * c.on_and_off() * c.scale(30, 400))


def loose_electrode(c: Canvas) -> np.ndarray:
    """One that a pulse or a tremor rocks."""
    wave = c.rhythm(c.scale(1, 8), c.scale(0.1, 0.6))[0]
    return c.one_electrode() * ((wave + c.between(0, 0.4) * wave**2) * c.on_and_off() * c.scale(8, 80))


def movement(c: Canvas) -> np.ndarray:
    count = int(c.random.integers(1, 6))
    rows = c.noise(1 / (1 + (c.hertz / c.scale(0.5, 4)) ** c.between(1, 3)), count)
    rows = rows * c.swell(c.scale(0.1, 0.6), c.between(0.4, 1.3)) * c.on_and_off() * c.scale(8, 100)
    return c.some_electrodes(c.between(0.1, 1), count) @ rows


def heart(c: Canvas) -> np.ndarray:
    wave = bell(c.lags, 0.014) * (1 + c.between(-60, 60) * c.lags) + c.between(-0.3, 0.3) * bell(c.lags - 0.25, 0.05)
    return c.some_electrodes(1) * (np.convolve(c.beats(c.between(0.9, 2.2), 0.04) > 0, wave, "same") * c.scale(4, 30))


def machine(c: Canvas) -> np.ndarray:
    """A nearly steady tone with harmonics, as from a pump or from aliased mains."""
    hertz = c.scale(2, 20)
    phase = 2 * np.pi * np.cumsum(hertz + c.drift(0.1) * c.scale(0.002, 0.15)) / c.sfreq
    sizes = {k: c.between(0, 1) ** 2 / k if k > 1 else 1 for k in range(1, 5) if k * hertz < HIGHEST_HARMONIC}
    wave = sum(size * np.sin(k * phase + c.between(0, 2 * np.pi)) for k, size in sizes.items())
    return c.some_electrodes(c.between(0.15, 1)) * (wave * c.swell(0.2, c.between(0, 0.06)) * c.scale(2, 40))


def slowing(c: Canvas) -> np.ndarray:
    """Irregular delta and theta, as in deep sleep, in children and after a seizure."""
    rows = c.noise(1 / (1 + (c.hertz / c.scale(1, 5)) ** c.between(2, 3.5)), 6) * c.swell(0.3, c.between(0, 0.5))
    return c.patch(rows, c.scale(0.2, 1)) * c.scale(10, 90)


def light_sleep(c: Canvas) -> np.ndarray:
    """Spindles, with vertex waves or K-complexes."""
    bursts = c.repeat(bell(c.lags, c.between(0.2, 0.4)), c.between(0.1, 0.4), 0.5) * c.scale(8, 40)
    fields = np.hstack([c.field(c.random.normal(0, 0.3, 2), 0.6) for _ in range(3)])
    complexes = c.repeat(-c.lags / 0.15 * bell(c.lags, c.between(0.08, 0.25)), 0.2, 0.8) * c.scale(20, 150)
    return fields @ (c.rhythm(c.between(11, 15), 0.5, 3) * bursts) + c.field((0, 0.2), 0.5) * complexes


def alpha(c: Canvas) -> np.ndarray:
    """At the back of the head, or central as mu."""
    rows, (back, front) = c.rhythm(c.between(7.5, 12), c.between(0.2, 0.7), 4), (-1.1, -0.6)
    if c.happens(0.3):
        back, front = -0.3, 0.1
    fields = [c.field((c.between(-0.6, 0.6), c.between(back, front)), c.between(0.35, 0.7)) for _ in rows]
    return np.hstack(fields) @ (rows + c.between(0, 0.25) * rows**2) * c.scale(3, 30)


def beta(c: Canvas) -> np.ndarray:
    return c.patch(c.rhythm(c.between(14, 25), c.between(1, 3), 4) * c.swell(0.7, 0.4), 0.7) * c.scale(3, 20)


def short_runs(c: Canvas) -> np.ndarray:
    """Rhythmic delta or theta for a second or two, as in drowsiness."""
    bursts = c.repeat(bell(c.lags, c.between(0.25, 0.45)), c.between(0.1, 0.25), 0.4)
    return c.patch(c.rhythm(c.between(2.5, 7), 0.5, 2) * bursts, 0.3) * c.scale(15, 100)


def spikes(c: Canvas) -> np.ndarray:
    """Interictal: each alone, with its slow wave."""
    wave = bell(c.lags, c.between(0.012, 0.035)) - 0.4 * bell(c.lags - 0.06, 0.03)
    wave += c.between(0.2, 0.7) * bell(c.lags - 0.2, 0.08)
    return c.field(c.somewhere(), c.between(0.3, 0.8)) * (c.repeat(wave, c.scale(0.15, 1), 0.9) * c.scale(50, 300))


ARTEFACTS: Patterns = {blinks: 3, muscle: 3, movement: 2, machine: 2, gaze: 1, pops: 1, loose_electrode: 1, heart: 1}
BRAIN_RHYTHMS: Patterns = {slowing: 4, alpha: 4, light_sleep: 2, beta: 2, short_runs: 1, spikes: 1}
