"""The kernels against the yardstick and the libraries that it is made of."""

import os
import subprocess
import sys

import antropy
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from mne_features.univariate import compute_svd_fisher_info
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from scipy.spatial import cKDTree

from benchmarks.bank_windows import real_windows
from eegflow.core.errors import UsageError
from eegflow.features import Bank, Rhythm, feature, get_bank
from eegflow.features.measures import entropy, fractal, rhythms
from tests.features.windows import SFREQ, disagreements, eeg_like, hard_signals

ZHANG = get_bank("zhang2018")


def value(request, x, sfreq=SFREQ):
    return Bank([request]).compute(np.asarray(x, float)[None, None], sfreq)[0, 0, 0]


def values(bank, x, sfreq=SFREQ):
    return dict(zip(bank.labels, bank.compute(np.asarray(x, float)[None, None], sfreq)[0, 0], strict=True))


def test_real_windows_agree_with_the_yardstick(data):
    rows = real_windows(data / "chbmit-clips", 3).reshape(-1, 2500)
    assert disagreements(ZHANG, dict(enumerate(rows)), rtol=1e-6) == []


# The default length; the shortest, a prime; a power of two; an odd one, at the Bonn rate.
@pytest.mark.parametrize(("n", "sfreq"), [(2500, 250), (823, 250), (1024, 512), (1737, 173.61)])
def test_hard_signals_agree_with_the_yardstick(n, sfreq):
    assert disagreements(ZHANG, hard_signals(n), sfreq) == []


def test_a_long_window_agrees_with_the_yardstick():
    signals = hard_signals(7500)
    assert disagreements(ZHANG, {name: signals[name] for name in ("like EEG", "clipped", "one spike")}) == []


@pytest.mark.skipif("NUMBA_CPU_NAME" in os.environ, reason="this run is already for a chosen processor")
def test_the_same_source_is_right_on_a_generic_processor():
    code = (
        "from eegflow.features import get_bank; from tests.features.windows import disagreements, hard_signals;"
        "print(disagreements(get_bank('zhang2018'), hard_signals(1000)))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.stdout == "[]\n", result.stderr


def test_sample_entropy_is_right_with_the_registers_of_other_processors(tmp_path):
    # LLVM fits either width to this processor. The kernels' cache knows nothing of the swap, so it gets its own.
    code = (
        "from eegflow.features.kernels import simd; simd.AVX512 = not simd.AVX512; simd.REGISTER = 96 - simd.REGISTER;"
        "from tests.features import test_values as tests; tests.test_sample_entropy_of_a_long_window(32000)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def sample_entropy_by_tree(x, tolerance):
    trees = (cKDTree(sliding_window_view(x, 3)[:, :length]) for length in (2, 3))
    shorter, longer = (tree.count_neighbors(tree, tolerance * x.std(), np.inf) - tree.n for tree in trees)
    return np.log(shorter / longer) if longer else np.nan


@pytest.mark.parametrize("n", [32000, 33000])  # either side of what 16 bits can count
def test_sample_entropy_of_a_long_window(n):
    x = np.random.default_rng(0).normal(size=n)
    for tolerance in 0.2, 5.0:  # at which nearly every pair matches
        expected = sample_entropy_by_tree(x, tolerance)
        assert value(entropy.sample_entropy.on(tolerance=tolerance), x) == pytest.approx(expected)


# Lengths around the blocks of 248 templates, and few levels, so that ties abound.
@given(
    n=st.integers(6, 40) | st.integers(245, 256) | st.integers(494, 520),
    levels=st.sampled_from([2, 7, 10**6]),
    order=st.sampled_from([1, 2, 2, 3, 4]),
    tolerance=st.sampled_from([0.2, 0.77, 9.0]),
    seed=st.integers(0, 99),
)
def test_sample_entropy_counts_every_pair(n, levels, order, tolerance, seed):
    x = np.random.default_rng(seed).integers(levels, size=n) * 0.37
    expected = antropy.sample_entropy(x, order, float(tolerance * x.std()))
    ours = value(entropy.sample_entropy.on(order=order, tolerance=tolerance), x)
    np.testing.assert_allclose(ours, np.nan if np.isinf(expected) else expected, rtol=2e-7)


def test_a_difference_of_exactly_the_tolerance_is_no_match():
    x = np.random.default_rng(0).permutation([-7, -1, 1, 7] * 64).astype(float)  # its SD is exactly 5
    assert value(entropy.sample_entropy.on(tolerance=0.4), x) == np.float32(antropy.sample_entropy(x, 2, 2.0))
    assert antropy.sample_entropy(x, 2, 2.0) != antropy.sample_entropy(x, 2, 2.001)


@given(n=st.integers(60, 700), seed=st.integers(0, 99), order=st.integers(2, 7), delay=st.integers(1, 4))
def test_any_length_and_parameters_agree_with_the_libraries(n, seed, order, delay):
    x = np.round(eeg_like(np.random.default_rng(seed), n)) + 0.0
    embedding = {"order": 2 * order - 1, "delay": min(delay, 3)}
    for request, expected in [
        (entropy.permutation_entropy.on(order=order, delay=delay), antropy.perm_entropy(x, order, delay)),
        (entropy.svd_entropy.on(**embedding), antropy.svd_entropy(x, **embedding)),
        (entropy.fisher_information.on(order=order, delay=delay), compute_svd_fisher_info(x[None], delay, order)[0]),
        (entropy.spectral_entropy, antropy.spectral_entropy(x, 1.0)),
        (fractal.higuchi_fd.on(kmax=3 * order), antropy.higuchi_fd(x, 3 * order)),
        (fractal.dfa, antropy.detrended_fluctuation(x)),
    ]:
        assert value(request, x) == pytest.approx(expected, rel=1e-6), request


@given(n=st.integers(1, 300), wavelet=st.sampled_from(["haar", "db4", "sym8", "coif3", "bior3.5"]))
@pytest.mark.filterwarnings("ignore:Level value")
def test_wavelet_bands_are_those_of_pywavelets(n, wavelet):
    seen = []

    @feature
    def look(x):
        seen.append(x)
        return 0

    x = np.random.default_rng(n).normal(size=n)
    for reconstructed in (False, True):
        values(Bank([look], bands=["a3", "d3", "d2", "d1"], wavelet=wavelet, reconstructed=reconstructed), x)
    if n > 1:  # a single sample is a flat window
        for ours, theirs in zip(seen[:4], pywt.wavedec(x, wavelet, level=3), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-14)
    np.testing.assert_allclose(sum(seen[4:]), x, atol=1e-9)


def test_a_pure_sinusoid_has_two_singular_values():
    x = 50 * np.sin(2 * np.pi * 9.7 * np.arange(2500) / SFREQ)
    assert value(entropy.svd_entropy, x) == pytest.approx(antropy.svd_entropy(x, 10, 2), rel=1e-6)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_features_without_a_unit_ignore_the_scale(scale):
    bank = ZHANG.select(c.label for c in ZHANG.columns if "µV" not in c.unit and c.type != "mandelbrot_fd")
    x = eeg_like(np.random.default_rng(0), (1, 2, 1000))
    np.testing.assert_allclose(bank.compute(x * scale, SFREQ), bank.compute(x, SFREQ), rtol=1e-5, equal_nan=False)


def test_sample_entropy_without_a_long_match_is_nan_not_infinite():
    assert np.isnan(value(entropy.sample_entropy, [0, 0, 10, 0, 0, 20, 0, 0, 30]))


def test_a_window_too_short_for_higuchi_is_refused():
    with pytest.raises(UsageError, match=r"5 samples .* too short for higuchi_fd\.raw.* needs 20 samples"):
        value(fractal.higuchi_fd, [-1, 2, 1, 3, 3])


@pytest.mark.parametrize("level", [0.0, -12.3])
def test_a_flat_window_gives_the_documented_values(level):
    found = values(ZHANG, np.full(1024, level))
    undefined = "skewness kurtosis total_variation hurst_exponent dfa hjorth_mobility hjorth_complexity"
    undefined += " fisher_information higuchi_fd sample_entropy svd_entropy rir"
    fixed = dict.fromkeys(undefined.split(), np.nan) | {"mandelbrot_fd": 1, "petrosian_fd": 1}
    fixed |= dict.fromkeys(["variance", "permutation_entropy", "spectral_entropy", "psi"], 0)
    for label, ours in found.items():
        name, band = label.split(".")
        height = {"raw": level, "a4": 4 * level}.get(band, 0)
        sized = dict.fromkeys(["mean", "crest", "trough"], height) | dict.fromkeys(["peak", "rms"], abs(height))
        sized |= dict.fromkeys(["papr", "form_factor"], 1 if height else np.nan)
        np.testing.assert_equal(ours, np.float32((fixed | sized)[name]), label)


def test_a_rhythm_beyond_the_nyquist_frequency_is_named():
    x = np.random.default_rng(0).normal(size=1736)
    assert ZHANG.check(1736, 173.61) == []
    assert np.isfinite(list(values(ZHANG, x, 173.61).values())).all()
    assert ZHANG.check(1736, 100) == ["the rhythm gamma (30-60 Hz) is cut off at the Nyquist frequency, 50 Hz"]
    assert disagreements(ZHANG, {"noise": x}, 100) == []
    assert "gamma (30-60 Hz) lies above the Nyquist" in ZHANG.check(1736, 50)[1]
    assert [label for label, v in values(ZHANG, x, 50).items() if np.isnan(v)] == ["psi.gamma", "rir.gamma"]


@pytest.mark.parametrize(("hertz", "rhythm"), [(10, "alpha"), (2, "delta")])
def test_a_short_window_has_power_in_the_low_rhythms(hertz, rhythm):
    x = 10 * np.sin(2 * np.pi * hertz * np.arange(1024) / 512)
    found = values(ZHANG + Bank(["variance"], bands=["rhythms"]), x, 512)
    assert found[f"variance.{rhythm}"] == pytest.approx(50)
    assert found[f"psi.{rhythm}"] == pytest.approx(10 * 1024 / 2)
    assert found[f"rir.{rhythm}"] == pytest.approx(1)


def test_a_rhythm_from_zero_holds_the_mean():
    x = 5 + np.random.default_rng(0).normal(size=250)
    psi = rhythms.psi.on(Rhythm("slow", 0, 4))
    assert value(psi, x) == pytest.approx(np.abs(np.fft.rfft(x))[:4].sum())


@pytest.mark.parametrize("n", [31, 32, 33, 512, 513, 1025, 4097, 32_800])
def test_sample_entropy_and_gvix_are_exact_at_the_edges_of_their_blocks(n):
    """17 rows are more than two groups. The longest needs ranks of 32 bits. The spike leaves many keys equal."""
    x = eeg_like(np.random.default_rng(n), (17 if n < 2000 else 2, n))
    x[1, 5] = 3e4
    ours = Bank(["sample_entropy", "gvix"]).compute(x[None], 1)[0]
    for row, (sample_entropy, gvix) in zip(x, ours, strict=True):
        np.testing.assert_allclose(sample_entropy, sample_entropy_by_tree(row, 0.2), rtol=1e-7)
        assert gvix == pytest.approx(2 * stats.lmoment(row, 2), rel=1e-7)
