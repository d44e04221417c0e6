"""The features of the four later papers, each against a library or a plain transcription of its formula."""

import math
import subprocess
import sys
from collections import Counter
from itertools import groupby, pairwise

import antropy
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.spatial.distance import cdist, pdist

from eegflow.core.errors import UsageError
from eegflow.features import Bank, get_bank
from eegflow.features.measures import entropy, periodogram
from eegflow.features.measures.scalogram import ENTROPY_FREQUENCIES, continuous_transform

SFREQ = 200.0
BANKS = {"molla2020": 42, "miao2019": 49, "boonyakitanont2020": 76, "logesparan2012": 62}


def series(kind, n):
    rng = np.random.default_rng(n)
    eeg = signal.lfilter([10], [1, -0.9], rng.normal(size=n))
    return {
        "eeg": eeg,
        "integers": np.round(eeg / 4),
        "clipped": np.clip(eeg, -15, 15),
        "offset": eeg + 1e5,
        "rhythmic": 300 * np.sin(np.arange(n) * 0.2) + eeg / 100,
    }[kind]


def value(name, x, **parameters):
    request = name if not parameters else getattr(entropy, name).on(**parameters)
    return Bank([request]).compute(np.asarray(x, float)[None, None], SFREQ).item()


def pincus(x, order=2, tolerance=0.2):
    def phi(m):
        templates = np.lib.stride_tricks.sliding_window_view(x, m)
        return np.log((cdist(templates, templates, "chebyshev") <= tolerance * np.std(x)).mean(axis=1)).mean()

    return phi(order) - phi(order + 1)


def ellipse(x):
    y1, y2 = np.diff(x)[:-1], np.diff(x)[1:]
    k1, k2, k12 = np.mean(y1**2), np.mean(y2**2), np.mean(y1 * y2)
    delta = math.sqrt((k1 + k2) ** 2 - 4 * (k1 * k2 - k12**2))
    return math.pi * math.sqrt(3 * (k1 + k2 + delta)) * math.sqrt(3 * (k1 + k2 - delta))


def bispectrum(x, square=False):
    n, fourier = len(x), np.fft.fft(x - x.mean())
    bins = range(1, n // 2 + 1)
    f1, f2 = np.array([(a, b) for a in bins for b in bins if square or (b <= a and a + b <= n // 2)]).T
    return np.abs(fourier[f1] * fourier[f2] * fourier[(f1 + f2) % n].conj())


def rises(x):
    y = x - x.mean()
    return sum(y[i] < 0.01 and y[i + 5] > 0.01 for i in range(len(y) - 5))


def counts(x):
    return Counter(math.floor(v + 0.5) for v in x)


def squared_shares(x):
    known = counts(x)
    shares = [known[math.floor(v + 0.5)] / len(x) for v in x]
    return -sum(p**2 * math.log2(p**2) for p in shares)


def extrema(x):
    steps = np.array([level for level, _ in groupby(x)])
    return len(signal.argrelmax(steps)[0]) + len(signal.argrelmin(steps)[0])


def power(x, low=0, high=np.inf):
    hertz, p = np.fft.rfftfreq(512, 1 / SFREQ), np.abs(np.fft.rfft(x - x.mean(), 512)) ** 2
    return hertz[(low <= hertz) & (hertz < high)], p[(low <= hertz) & (hertz < high)]


def edge(hertz, p, share):
    return next(f for i, f in enumerate(hertz) if p[: i + 1].sum() >= share * p.sum())


def renyi(x):
    p = np.abs(np.fft.fft(x))[1 : len(x) // 2 + 1] ** 2
    return -math.log(np.sum((p / p.sum()) ** 2))


def mexican_hat(x, frequency):
    return pywt.cwt(x, [0.25 * SFREQ / frequency], "mexh", precision=10)[0][0]


def scalogram_entropy(x):
    energies = [np.sum(mexican_hat(x, frequency) ** 2) for frequency in ENTROPY_FREQUENCIES]
    bands = np.histogram(ENTROPY_FREQUENCIES, [0.5, 3.125, 6.25, 12.5, 25, 50], weights=energies)[0]
    return stats.entropy(bands, base=2)


ORACLES = {
    "standard_deviation": np.std,
    "mean_square": lambda x: sum(x**2) / len(x),
    "median_square": lambda x: np.percentile(x**2, 50),
    "mean_absolute": lambda x: sum(abs(x)) / len(x),
    "coefficient_of_variation": stats.variation,
    "squared_variation": lambda x: np.var(x) / np.mean(abs(x)) ** 2,
    "mean_absolute_z_score": lambda x: np.mean(abs(stats.zscore(x))),
    "interquartile_range": stats.iqr,
    "gvix": lambda x: pdist(x[:, None], "cityblock").mean(),
    "energy_entropy": lambda x: -sum(v**2 * math.log2(v**2) for v in x if v),
    "line_length": lambda x: sum(abs(a - b) for a, b in pairwise(x)),
    "fluctuation_index": lambda x: np.mean([abs(a - b) for a, b in pairwise(x)]),
    "fluctuation_spread": lambda x: np.std([abs(a - b) for a, b in pairwise(x)]),
    "nonlinear_energy": lambda x: np.mean([x[i] ** 2 - x[i + 1] * x[i - 1] for i in range(1, len(x) - 1)]),
    "ellipse_area": ellipse,
    "katz_fd": lambda x: math.log10(sum(abs(np.diff(x)))) / math.log10(max(abs(x - x[0]))),
    "zero_crossings": lambda x: antropy.num_zerocross(x[x != 0]),
    "local_extrema": extrema,
    "rising_crossings": rises,
    "slope_crossings": lambda x: rises(np.diff(x)),
    "approximate_entropy": antropy.app_entropy,
    "shannon_entropy": lambda x: stats.entropy(list(counts(x).values()), base=2),
    "squared_share_entropy": squared_shares,
    "bispectral_entropy": lambda x: stats.entropy(bispectrum(x)),
    "bispectral_squared_entropy": lambda x: stats.entropy(bispectrum(x) ** 2),
    "bispectral_magnitude": lambda x: bispectrum(x).mean(),
    "phase_entropy": lambda x: stats.entropy(bispectrum(x, square=True) ** 2),
    "mean_frequency": lambda x: np.average(power(x)[0], weights=power(x)[1]),
    "bandwidth": lambda x: np.sqrt(np.cov(power(x)[0], aweights=power(x)[1], ddof=0)),
    "peak_frequency": lambda x: max(zip(*power(x)[::-1], strict=True))[1],
    "peak_density": lambda x: signal.periodogram(x, SFREQ, nfft=512)[1].max(),
    "median_frequency": lambda x: edge(*power(x), 0.5),
    "spectral_edge": lambda x: edge(*power(x, 2, 20), 0.9),
    "renyi_entropy": renyi,
    "scalogram_entropy": scalogram_entropy,
}


@pytest.mark.parametrize("name", ORACLES)
def test_values_match_the_oracle(name):
    for kind, n in [("eeg", 400), ("integers", 401), ("clipped", 402), ("offset", 403), ("rhythmic", 400)]:
        x = series(kind, n)
        assert value(name, x) == pytest.approx(ORACLES[name](x), rel=1e-5), kind


def test_every_new_feature_has_an_oracle():
    def names(bank):
        return {entry.feature.name for entry in get_bank(bank).entries}

    on_bands = {"relative_scale_energy", "band_power", "band_power_entropy"}
    assert set().union(*map(names, BANKS)) - names("zhang2018") == ORACLES.keys() | on_bands


def test_features_of_logesparans_bands():
    x, bank = series("eeg", 400), get_bank("logesparan2012")
    got = dict(zip(bank.labels, bank.compute(x[None, None], SFREQ).ravel(), strict=True))
    parts = dict(zip(["a5", "d5", "d4", "d3"], pywt.wavedec(x, "db4", level=5), strict=False))
    energy = {part: np.sum(values**2) * 400 / len(values) for part, values in parts.items()}
    for part, (low, high) in {"a5": (0.16, 3.125), "d5": (3.125, 6.25), "d4": (6.25, 12.5), "d3": (12.5, 25)}.items():
        p = power(x, low, high)[1]
        assert got[f"relative_scale_energy.{part}"] == pytest.approx(energy[part] / sum(energy.values()))
        assert got[f"band_power.ft_{part}"] == pytest.approx(p.sum())
        assert got[f"band_power_entropy.ft_{part}"] == pytest.approx(-np.sum(p * np.log2(p)))
    assert got["band_power.ft_total"] == pytest.approx(power(x, 2, 20)[1].sum())
    assert got["mean_square.cwt"] == pytest.approx(np.mean(continuous_transform(x[None], "sym5", 4.2 / SFREQ) ** 2))


@pytest.mark.parametrize("frequency", [0.66, 4.2, 7.0, 42.0])
@pytest.mark.parametrize("n", [33, 400])
def test_the_continuous_transform_is_that_of_pywavelets(frequency, n):
    x = series("eeg", n)
    ours = continuous_transform(x[None], "mexh", frequency / SFREQ)[0]
    np.testing.assert_allclose(ours, mexican_hat(x, frequency), atol=1e-9)


def test_the_symlet_scale_is_the_integral_against_the_stretched_wavelet():
    scale = pywt.central_frequency("sym5") * SFREQ / 4.2
    _, psi, times = pywt.Wavelet("sym5").wavefun(10)
    x, places = series("eeg", 800), np.arange(800)
    expected = [x @ np.interp((places - b) / scale + 4.5, times, psi) / np.sqrt(scale) for b in places]
    ours = continuous_transform(x[None], "sym5", 4.2 / SFREQ)[0]
    assert np.linalg.norm(ours - expected) < 0.1 * np.linalg.norm(expected)  # the two grids differ by under a sample


@given(st.lists(st.integers(-6, 6), min_size=6, max_size=200), st.integers(1, 5), st.sampled_from([0.0, 0.2, 0.7]))
def test_approximate_entropy_with_ties_and_any_order(values, order, tolerance):
    ours = value("approximate_entropy", values, order=order, tolerance=tolerance)
    assert ours == pytest.approx(pincus(np.array(values, float), order, tolerance), abs=1e-6)


@pytest.mark.parametrize("n", [3, 62, 63, 64, 65, 124, 125, 126, 127])
def test_approximate_entropy_at_the_edges_of_machine_words(n):
    x = series("integers", n)
    assert value("approximate_entropy", x, tolerance=0.5) == pytest.approx(pincus(x, 2, 0.5), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
@pytest.mark.parametrize("name", ["phase_entropy", "bispectral_squared_entropy", "approximate_entropy"])
def test_entropies_ignore_the_scale(name, scale):
    x = series("eeg", 300)
    assert value(name, x * scale) == pytest.approx(value(name, x))


def test_a_flat_window_gives_the_declared_values():
    undefined = {"mean_absolute_z_score", "katz_fd", "spectral_edge", "bandwidth", "renyi_entropy", "phase_entropy"}
    undefined |= {name for name in ORACLES if name.endswith("_frequency")}
    undefined |= {"bispectral_entropy", "bispectral_squared_entropy", "scalogram_entropy"}
    level = {"mean_square", "median_square", "mean_absolute", "energy_entropy"}
    for name in ORACLES.keys() - level:
        np.testing.assert_equal(value(name, np.full(400, 12.3)), np.nan if name in undefined else 0, name)


@pytest.mark.parametrize(
    "request_",
    [
        entropy.approximate_entropy.on(order=0),
        entropy.approximate_entropy.on(order=64),
        entropy.approximate_entropy.on(tolerance=-1),
        entropy.shannon_entropy.on(resolution=0),
        periodogram.renyi_entropy.on(alpha=1),
        periodogram.spectral_edge.on(share=90),
    ],
)
def test_a_parameter_out_of_range_is_refused(request_):
    with pytest.raises(UsageError, match=request_.feature.name):
        Bank([request_])


def test_banks_have_their_sizes_and_share_what_the_papers_share():
    assert {name: len(get_bank(name)) for name in BANKS} == BANKS
    joined = get_bank("boonyakitanont2020+logesparan2012")
    assert len(joined) < 76 + 62
    assert not [label for label in joined.labels if "@" in label]


def test_a_saved_bank_with_a_continuous_scale_loads_in_a_new_process():
    saved = get_bank("logesparan2012").select(["mean_square.cwt"]).to_dict()
    code = f"from eegflow.features import Bank; print(*Bank.from_dict({saved!r}).labels)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["mean_square.cwt"]
