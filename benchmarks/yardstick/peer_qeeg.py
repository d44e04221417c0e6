"""The bank `qeeg` but for asymmetry, from SciPy, specparam, antropy and NeuroKit2: its oracle, and its peer in speed.

Each function takes (row, sample) and the rate, and gives the values of its labels.
"""

import antropy
import neurokit2
import numpy as np
from scipy import fft, ndimage, signal, stats
from specparam import SpectralModel

RHYTHMS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "low_gamma": (30, 45)}


def welch(x, sfreq):
    hertz, density = signal.welch(x, sfreq, nperseg=min(round(2 * sfreq), x.shape[1]))
    return hertz.round(10), density


def power(x, sfreq):
    hertz, density = welch(x, sfreq)
    inside = {name: (low <= hertz) & (hertz < high) for name, (low, high) in RHYTHMS.items()}
    powers = {name: density[:, bins].sum(axis=1) * hertz[1] for name, bins in inside.items()}
    delta, theta, alpha, beta, _ = powers.values()
    weights = density[:, inside["alpha"]]
    return {
        **{f"welch_power.{name}": value for name, value in powers.items()},
        **{f"relative_power.{name}": value / sum(powers.values()) for name, value in powers.items()},
        "theta_beta_ratio.raw": theta / beta,
        "theta_alpha_ratio.raw": theta / alpha,
        "delta_alpha_ratio.raw": delta / alpha,
        "slow_fast_ratio.raw": (delta + theta) / (alpha + beta),
        "alpha_gravity.raw": weights @ hertz[inside["alpha"]] / weights.sum(axis=1),
    }


def aperiodic(x, sfreq, max_peaks=6):
    hertz, density = welch(x, sfreq)
    model = SpectralModel(peak_width_limits=(1, 12), max_n_peaks=max_peaks, min_peak_height=0.1, verbose=False)
    fits = []
    for row in density:
        model.fit(hertz, row, (2, 40))
        offset, exponent = model.get_params("aperiodic")
        f, above = hertz[1:], np.log10(row[1:]) - offset + exponent * np.log10(hertz[1:])
        peaks = [k for k in signal.find_peaks(above, height=0)[0] if 7 <= f[k] <= 13]
        peak = np.nan
        if peaks:
            top = max(peaks, key=above.__getitem__)
            a, b, _ = np.polyfit(f[top - 1 : top + 2], above[top - 1 : top + 2], 2)
            peak = -b / (2 * a)
        fits.append((offset, exponent, peak))
    labels = "aperiodic_offset.raw", "aperiodic_exponent.raw", "alpha_peak_frequency.raw"
    return dict(zip(labels, np.transpose(fits), strict=True))


def lempel_ziv(x, sfreq):
    return {"lempel_ziv.raw": [antropy.lziv_complexity(row > np.median(row), normalize=True) for row in x]}


def multiscale(x, sfreq):
    def entropy(row, scale):  # antropy's is quicker than NeuroKit2's
        coarse = row[: len(row) // scale * scale].reshape(-1, scale).mean(axis=1)
        return antropy.sample_entropy(coarse, tolerance=0.15 * row.std(ddof=1))

    curves = np.array([[entropy(row, scale) for scale in range(1, 11)] for row in x])
    single = {f"multiscale_entropy_{scale}.raw": curves[:, scale - 1] for scale in (2, 5, 10)}
    return {"multiscale_entropy.raw": curves.mean(axis=1), **single}


def fuzzy(x, sfreq):
    return {"fuzzy_entropy.raw": [neurokit2.entropy_fuzzy(row)[0] for row in x]}


def dispersion(x, sfreq):
    return {"dispersion_entropy.raw": [neurokit2.entropy_dispersion(row, base=np.e)[0] for row in x]}


def _analytic(x, sfreq, low, high, slope=0):
    n = x.shape[1]
    bins = np.arange(n // 2 + 1)
    gain = (bins >= max(int(n * low / sfreq), 1)) * (bins < int(n * high / sfreq)) * (bins * sfreq / n / 10) ** slope
    return signal.hilbert(fft.irfft(fft.rfft(x) * gain, n))


def envelopes(x, sfreq):
    envelope, size = 2 * np.abs(_analytic(x, sfreq, 2, 15, 12 / 20)), round(sfreq / 2)
    means = [envelope[:, start : start + size].mean(axis=1) for start in range(0, x.shape[1] - size + 1, size)]
    values = dict(zip(("aeeg_lower.raw", "aeeg_upper.raw"), np.percentile(means, [10, 90], axis=0), strict=True))
    amplitudes = np.abs(_analytic(x, sfreq, *RHYTHMS["low_gamma"]))
    for name in "delta", "theta":
        phases = np.angle(_analytic(x, sfreq, *RHYTHMS[name]))
        means = [
            stats.binned_statistic(phase, amplitude, bins=18, range=(-np.pi, np.pi)).statistic
            for phase, amplitude in zip(phases, amplitudes, strict=True)
        ]
        values[f"phase_amplitude_coupling.{name}"] = stats.entropy(means, np.ones((1, 18)), axis=1) / np.log(18)
    return values


def suppression(x, sfreq):
    ratios = []
    for row in x:
        runs = np.bincount(ndimage.label(np.abs(row - np.median(row)) <= 5)[0])[1:]
        ratios.append(runs[runs >= sfreq / 2].sum() / len(row))
    return {"burst_suppression_ratio.raw": ratios}


PARTS = (power, aperiodic, lempel_ziv, multiscale, fuzzy, dispersion, envelopes, suppression)
