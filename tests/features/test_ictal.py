"""The detector's features: against SciPy on real EEG, and on simulated patterns whose answer is known."""

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from eegflow.features import get_bank
from eegflow.features.measures.ictal.passband import pass_band
from tests.features.windows import eeg_like

BANK = get_bank("ictal")
T = np.arange(512) / 64
NOISE = eeg_like(np.random.default_rng(0), (1, 4, 512))[0]
NOISE *= 10 / NOISE.std()


def values(x, sfreq=64):
    found = BANK.compute(np.atleast_2d(x)[None], sfreq)[0]
    return {label.removesuffix(".raw"): column for label, column in zip(BANK.labels, found.T, strict=True)}


@pytest.fixture(scope="module")
def seizure(data):
    rows = [
        channel.data[2560 : 2560 + 2048] for channel in edfio.read_edf(data / "chbmit-clips/chb05/chb05_01.edf").signals
    ]
    band = pass_band(np.array(rows[:16]), 256)
    return {name: wave * band.scale[:, None] for name, wave in band.waves.items()}, values(rows[:16], 256)


def test_power_equals_scipys_spectrogram(seizure):
    waves, found = seizure
    hertz, _, density = signal.spectrogram(
        waves["whole"], 64, signal.windows.hann(130)[1:-1], noverlap=64, detrend=False
    )
    theta, total, low = (density[:, (hertz >= a) & (hertz < b)].sum(axis=1) / 2 for a, b in [(4, 8), (2, 18), (3.5, 5)])
    np.testing.assert_allclose(found["sustained_amplitude"], stats.gmean(np.sqrt(total), axis=1), rtol=1e-4)
    np.testing.assert_allclose(found["sustained_power_low_theta"], stats.gmean(100 * low / total, axis=1), rtol=1e-4)
    slope, intercept = np.polyfit(np.arange(7), 10 * np.log10(theta.T), 1)
    rest = 10 * np.log10(theta) - np.outer(slope, np.arange(7)) - intercept[:, None]
    np.testing.assert_allclose(
        [found["power_trend_theta"], found["burstiness_theta"]], [slope, rest.std(axis=1)], atol=1e-3
    )


def test_shapes_and_spread_equal_scipys(seizure):
    waves, found = seizure
    slow, stretches = waves["slow"], waves["sharp"].reshape(16, 4, 128)
    second, third, fourth = (stats.moment(stretches, order, axis=2, center=0) for order in (2, 3, 4))
    np.testing.assert_allclose(found["one_sidedness_sharp"], np.abs((third / second**1.5).mean(axis=1)), atol=1e-4)
    np.testing.assert_allclose(found["spikiness_sharp"], stats.gmean(fourth / second**2, axis=1), rtol=1e-4)
    np.testing.assert_allclose(found["transience_slow"], stats.kurtosis(slow, axis=1, fisher=False), rtol=1e-3)
    others = np.sort(np.abs(np.corrcoef(slow)))[:, :-1]
    spread = [found[f"wave_spread_slow_{name}"] for name in ("best", "second", "mean")]
    np.testing.assert_allclose(spread, [others[:, -1], others[:, -2], others.mean(axis=1)], atol=1e-4)


def test_rhythmicity_is_the_peak_of_scipys_correlation(seizure):
    waves, found = seizure
    peaks = np.zeros((16, 6))
    for row, frame in np.ndindex(peaks.shape):
        span = np.pad(waves["slow"][row].astype(float), (0, 48))[64 * frame :][: 192 + 47]
        energy = signal.correlate(span**2, np.ones(192), "valid")
        r = 2 * signal.correlate(span, span[:192], "valid") / (energy + energy[0])
        peaks[row, frame] = max([0, *r[[lag for lag in range(1, 47) if r[:lag].min() < 0 and r[lag] >= r[lag + 1]]]])
    np.testing.assert_allclose(
        [found["rhythmicity_slow_mean"], found["rhythmicity_slow_most"]], [peaks.mean(1), peaks.max(1)], atol=1e-3
    )


@given(st.floats(3, 12), st.floats(-0.2, 0.2), st.floats(-1, 1))
def test_a_chirps_frequency_size_and_evolution_are_found(hertz, hertz_a_second, decibels_a_second):
    wave = 10 ** (decibels_a_second * (T - 4) / 20) * np.sin(
        2 * np.pi * (hertz * (T - 4) + hertz_a_second * (T - 4) ** 2 / 2)
    )
    found = values(200 * wave + NOISE[0])
    assert found["ridge_frequency"] == pytest.approx(hertz, abs=0.1)
    assert found["ridge_evolution_drift"] * hertz / 100 == pytest.approx(hertz_a_second, abs=0.04)
    assert found["sustained_amplitude"] == pytest.approx(200 / 2**0.5, rel=0.05)
    assert found["rhythmicity_slow_least"] > 0.85 > values(NOISE[0])["rhythmicity_slow_most"]


@given(st.sampled_from([128, 200, 250, 512]), st.floats(0.01, 100), st.sampled_from([50, 60]), st.floats(-2e4, 2e4))
def test_rate_gain_offset_and_mains_change_next_to_nothing(sfreq, gain, mains, offset):
    rhythm = NOISE + np.outer([40, 30, 20, 0.1], np.sin(2 * np.pi * 5 * T)) * signal.windows.tukey(512, 0.1)
    rhythm *= signal.windows.tukey(512, 0.05)
    hum = 100 * np.sin(2 * np.pi * mains * np.arange(8 * sfreq) / sfreq) * signal.windows.tukey(8 * sfreq, 0.05)
    before, after = values(rhythm), values(gain * (signal.resample(rhythm, 8 * sfreq, axis=1) + hum) + offset, sfreq)
    after["sustained_amplitude"] /= gain
    for name, expected in before.items():
        np.testing.assert_allclose(after[name][:3], expected[:3], rtol=0.02, atol=0.02, err_msg=name)


def test_each_mimic_shows_its_sign():
    pulses = np.exp(-0.5 * (((T % 1) - 0.5) / 0.06) ** 2)
    muscle = signal.sosfilt(
        signal.butter(4, 18, "high", fs=64, output="sos"), np.random.default_rng(1).normal(0, 60, 512)
    )
    plain = values(NOISE[0])
    for added, sign in [
        (60 * np.sin(2 * np.pi * 10 * T), "ridge_height_alpha"),
        (200 * pulses, "one_sidedness_slow"),
        (muscle, "sustained_power_high_beta"),
        (400 * np.exp(-np.abs(T - 3) / 0.05), "transience_sharp"),
        (300 * (np.arange(512) % 21 == 0), "rhythmicity_sharp_mean"),
    ]:
        assert values(NOISE[0] + added)[sign] > 2 * plain[sign], sign
    steady, wandering = (values(NOISE[0] + 99 * np.sin(2 * np.pi * (5 * T + depth * np.sin(T)))) for depth in (0, 0.5))
    assert steady["tone_purity"] > wandering["tone_purity"] + 10


def test_one_bad_electrode_has_no_spread():
    rhythm = 80 * np.sin(2 * np.pi * 5 * T)
    electrode, field = (values(NOISE + np.outer(sizes, rhythm)) for sizes in ([1, -1, 0, 0], [1, -0.7, 0.5, 0]))
    assert electrode["wave_spread_slow_second"][0] < 0.3 and field["wave_spread_slow_second"][0] > 0.9
    assert field["rhythm_spread_second"][0] > electrode["rhythm_spread_second"][0] + 5
    assert field["focality"].sum() == pytest.approx(0, abs=1e-3) and field["focality"].argmax() == 0


def test_flat_and_short_input_is_undefined_and_spoils_no_other_channel():
    whole, without = values(np.vstack([NOISE, np.full(512, 7.0)])), values(NOISE)
    for name, found in whole.items():
        np.testing.assert_allclose(found, [*without[name], np.nan], rtol=1e-5, atol=1e-5, err_msg=name)
    assert np.isnan(list(values(NOISE[:, :250]).values())).all()
