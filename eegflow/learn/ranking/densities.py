"""One feature's density in each class, from Gaussian kernels, and the Bayes rule that follows."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

STEPS_PER_BANDWIDTH = 16
REACH = 6  # bandwidths; a kernel has 2e-9 of its mass beyond
NARROWEST = 1e-6  # the bandwidth of a class whose values are all equal, as a share of the feature's spread


class Density:
    """A kernel density estimate with the bandwidth 1.06 σ N^(-1/5), held on a grid, so that its cost is linear in N."""

    def __init__(self, values: np.ndarray, least_bandwidth: float) -> None:
        self.values = np.sort(values)
        spread = values.std(ddof=1) if len(values) > 1 else 0.0
        self.bandwidth = max(1.06 * spread * len(values) ** -0.2, least_bandwidth)
        step, start = self.bandwidth / STEPS_PER_BANDWIDTH, self.values[0] - REACH * self.bandwidth
        below, beyond = np.divmod((self.values - start) / step, 1)
        cells = below.astype(np.intp)
        size = cells[-1] + REACH * STEPS_PER_BANDWIDTH + 2
        mass = np.bincount(cells, 1 - beyond, size) + np.bincount(cells + 1, beyond, size)
        self.grid = start + step * np.arange(size)
        self.heights = gaussian_filter1d(mass, STEPS_PER_BANDWIDTH, mode="constant", truncate=REACH)
        self.heights /= len(values) * step

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.grid, self.heights, left=0, right=0)

    def log_at(self, x: np.ndarray) -> np.ndarray:
        """Far from every value, where the grid holds 0, the nearest value's kernel stands for the sum."""
        after = np.searchsorted(self.values, x)
        distance = np.abs(x - self.values.take([after - 1, after], mode="clip")).min(axis=0) / self.bandwidth
        nearest = -(distance**2) / 2 - np.log(len(self.values) * self.bandwidth * np.sqrt(2 * np.pi))
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(self.at(x)), nearest)


class BayesRule:
    """Chooses the class whose density times prior is highest. Values are finite; classes count from 0, none empty."""

    def __init__(self, values: np.ndarray, classes: np.ndarray, *, balanced: bool = False) -> None:
        counts = np.bincount(classes)
        self.priors = np.full(len(counts), 1 / len(counts)) if balanced else counts / len(classes)
        self._origin = np.float64(np.median(values))  # keeps an offset from rounding the grids' steps away
        values = values - self._origin
        least = NARROWEST * values.std() or 1.0
        self.densities = [Density(values[classes == label], least) for label in range(len(counts))]

    def error(self) -> float:
        """The share of wrong answers, if the densities are right."""
        grid = np.unique(np.concatenate([density.grid for density in self.densities]))
        joint = self.priors[:, None] * [density.at(grid) for density in self.densities]
        return float(min(np.trapezoid(joint.sum(axis=0) - joint.max(axis=0), grid), 1 - self.priors.max()))

    def predict(self, values: np.ndarray) -> np.ndarray:
        """A missing value gets the commonest class."""
        known = np.isfinite(values)
        joint = np.tile(np.log(self.priors), (len(values), 1))
        joint[known] += np.transpose([density.log_at(values[known] - self._origin) for density in self.densities])
        return joint.argmax(axis=1)
