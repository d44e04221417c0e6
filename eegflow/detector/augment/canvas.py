"""What patterns are simulated with: chance, a time axis, and the fields of sources under a montage."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from eegflow.core.electrodes import electrodes_of

# The head from above, with the nose at (0, 1) and the temporal chain on the unit circle. Only the left is listed.
_LEFT = {
    ("FP1", "FP2"): (-0.31, 0.95),
    ("F7", "F8"): (-0.81, 0.59),
    ("T7", "T8"): (-1.0, 0.0),
    ("P7", "P8"): (-0.81, -0.59),
    ("O1", "O2"): (-0.31, -0.95),
    ("F3", "F4"): (-0.4, 0.52),
    ("C3", "C4"): (-0.5, 0.0),
    ("P3", "P4"): (-0.4, -0.52),
}
PLACES = {"FZ": (0.0, 0.5), "CZ": (0.0, 0.0), "PZ": (0.0, -0.5)} | {
    name: (side * x, y) for names, (x, y) in _LEFT.items() for name, side in zip(names, (1, -1), strict=True)
}
XY = np.array(list(PLACES.values()))


class Canvas:
    """Signals are (channel, sample) in µV. A channel of electrodes outside the 10-20 system gets nothing."""

    def __init__(self, channels: Sequence[str], seconds: float, sfreq: float, random: np.random.Generator) -> None:
        self.random, self.between, self.sfreq, self.n = random, random.uniform, sfreq, round(seconds * sfreq)
        self.times = np.arange(self.n) / sfreq
        self.hertz = np.maximum(fft.rfftfreq(self.n, 1 / sfreq), 0.02)
        self.lags = np.arange(-round(sfreq), round(sfreq) + 1) / sfreq  # the time axis of one wave
        self.wiring = np.array([_wiring(channel) for channel in channels])  # (channel, electrode)

    def happens(self, chance: float) -> bool:
        return self.random.random() < chance

    def scale(self, low: float, high: float) -> float:
        """Uniform in its logarithm."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def noise(self, spectrum: np.ndarray, count: int = 1) -> np.ndarray:
        """Rows of Gaussian noise of unit variance, with these magnitudes at `hertz`."""
        white = self.random.standard_normal((count, 2 * len(self.hertz)), np.float32).view(np.complex64)
        rows = fft.irfft(white * spectrum.astype(np.float32), self.n)
        return rows / rows.std(axis=1, keepdims=True)

    def rhythm(self, hertz: float, width: float, count: int = 1) -> np.ndarray:
        return self.noise(bell(self.hertz - hertz, width) + 1e-9, count)

    def drift(self, hertz: float) -> np.ndarray:
        return self.rhythm(0, hertz)[0]

    def swell(self, hertz: float, depth: float) -> np.ndarray:
        """A gain that waxes and wanes."""
        return np.exp(depth * self.drift(hertz))

    def on_and_off(self) -> np.ndarray | float:
        return 1.0 if self.happens(0.5) else 1 / (1 + np.exp(-5 * (self.drift(0.15) - self.between(-0.7, 0.7))))

    def beats(self, rate: float, irregularity: float) -> np.ndarray:
        """Impulses of about 1, whose intervals have this coefficient of variation."""
        count = int(rate * self.times[-1] * 1.5) + 5
        moments = self.random.gamma(irregularity**-2, irregularity**2 / rate, count).cumsum() - self.between(0, 2)
        places = (moments[(moments > 0) & (moments < self.times[-1])] * self.sfreq).astype(int)
        impulses = np.zeros(self.n)
        impulses[places] = self.random.lognormal(0, 0.3, len(places))
        return impulses

    def repeat(self, wave: np.ndarray, rate: float, irregularity: float) -> np.ndarray:
        return np.convolve(self.beats(rate, irregularity), wave, "same")

    def somewhere(self) -> np.ndarray:
        return self.random.choice(XY) + self.random.normal(0, 0.12, 2)

    def field(self, center: Sequence[float] | np.ndarray, width: float) -> np.ndarray:
        """(channel, 1), of at most 1."""
        weights = self.wiring @ bell(np.hypot(*(XY - center).T), width)
        return (weights / max(np.abs(weights).max(), 1e-3))[:, None]

    def patch(self, rows: np.ndarray, scatter: float) -> np.ndarray:
        """The rows as sources about one place."""
        center = self.somewhere()
        fields = [self.field(center + self.random.normal(0, scatter, 2), self.between(0.35, 0.8)) for _ in rows]
        return np.hstack(fields) @ rows / np.sqrt(len(rows))

    def one_electrode(self) -> np.ndarray:
        return self.wiring[:, [self.random.integers(len(XY))]]

    def some_electrodes(self, share: float, count: int = 1) -> np.ndarray:
        """(channel, count): each column a pattern without a field."""
        shape = len(XY), count
        return self.wiring @ (self.random.normal(size=shape) * (self.random.random(shape) < share))


def bell(x: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (x / width) ** 2)


def _wiring(channel: str) -> np.ndarray:
    first, second = (np.array([name == end for name in PLACES], float) for end in electrodes_of(channel))
    return first - (second if second.any() else first.any() / len(PLACES))
