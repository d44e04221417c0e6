import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.yardstick import peer_qeeg
from eegflow.core.errors import UsageError
from eegflow.features import Bank, get_bank
from eegflow.features.measures.qeeg import aperiodic, complexity, envelope, power
from tests.features.windows import eeg_like, hard_signals

BANK = get_bank("qeeg")
SFREQ = 250
TIME = np.arange(10 * SFREQ) / SFREQ
EXACT_PARTS = [part for part in peer_qeeg.PARTS if part is not peer_qeeg.aperiodic]


def values(rows, *labels, sfreq=SFREQ, bank=BANK, channels=None):
    """(row, column), without the axes of length 1."""
    return bank.select(labels or bank.labels).compute(np.atleast_2d(rows)[None], sfreq, channels).squeeze()


def sine(hertz, amplitude):
    return amplitude * np.sin(2 * np.pi * hertz * TIME)


def assert_agrees(part, rows, sfreq):
    expected = part(rows, sfreq)
    for label, wanted in expected.items():
        np.testing.assert_allclose(values(rows, label, sfreq=sfreq), np.squeeze(wanted), rtol=1e-6, err_msg=label)


@pytest.mark.parametrize("part", EXACT_PARTS)
def test_real_eeg_gives_the_values_of_the_libraries(real_rows, part):
    assert_agrees(part, real_rows[::10], 256)


@pytest.mark.parametrize("part", EXACT_PARTS)
@pytest.mark.parametrize(("n", "sfreq"), [(1001, 173.61), (777, 500)])
def test_odd_lengths_and_rates_give_them_too(part, n, sfreq):
    assert_agrees(part, eeg_like(np.random.default_rng(n), (2, n)), sfreq)


def test_the_oracle_covers_the_bank():
    row = eeg_like(np.random.default_rng(0), (1, 1000))
    checked = {label for part in peer_qeeg.PARTS for label in part(row, SFREQ)}
    assert checked == {label for label in BANK.labels if not label.startswith("asymmetry")}


def test_the_aperiodic_fit_is_specparams(real_rows):
    """Two searches for the same peaks can end in different minima, so a few windows differ."""
    for label, expected in peer_qeeg.aperiodic(real_rows, 256).items():
        ours = values(real_rows, label, sfreq=256)
        np.testing.assert_array_equal(np.isnan(ours), np.isnan(expected))
        median, most, worst = np.nanpercentile(np.abs(ours - expected), [50, 90, 100])
        assert median < 5e-4 and most < 0.01 and worst < 0.2, label


def test_without_peaks_the_fit_is_specparams_exactly(real_rows):
    bank = Bank([aperiodic.aperiodic_exponent.on(max_peaks=0)])
    expected = peer_qeeg.aperiodic(real_rows[:9], 256, max_peaks=0)["aperiodic_exponent.raw"]
    np.testing.assert_allclose(values(real_rows[:9], sfreq=256, bank=bank), expected, atol=1e-5)


def test_a_known_background_and_alpha_peak_are_found():
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(60 * SFREQ, 1 / SFREQ)[1:]
    density = 100 / hertz**1.5 * 10 ** np.exp(-((hertz - 9.3) ** 2) / (2 * 0.6**2))
    magnitudes = np.sqrt(density * SFREQ * len(hertz))
    rows = np.fft.irfft(np.pad(magnitudes * np.exp(2j * np.pi * rng.random((8, len(hertz)))), [(0, 0), (1, 0)]))
    found = values(rows, "aperiodic_exponent", "aperiodic_offset", "alpha_peak_frequency").mean(axis=0)
    np.testing.assert_allclose(found, [1.5, 2, 9.3], atol=0.06)


def test_the_power_of_a_sine_is_half_its_squared_amplitude():
    x = sine(10, 10) + sine(6, 20) + 300
    np.testing.assert_allclose(values(x, "welch_power"), [0, 200, 50, 0, 0], atol=1e-4)
    np.testing.assert_allclose(values(x, "relative_power.alpha", "theta_alpha_ratio"), [0.2, 4], rtol=1e-6)


def test_the_aeeg_of_a_sine_at_10_hz_is_its_peak_to_peak_amplitude():
    np.testing.assert_allclose(values(sine(10, 25) + sine(1, 90) + sine(50, 90), "aeeg"), [50, 50], rtol=1e-6)


def test_only_long_quiet_runs_are_suppression():
    loud = np.where(np.arange(len(TIME)) % 2, 40.0, -40.0)
    x = np.where((TIME < 2) | (TIME >= 9) | ((TIME >= 5) & (TIME < 5.4)), loud / 10, loud) + 100
    assert values(x, "burst_suppression_ratio") == np.float32(0.3)
    assert_agrees(peer_qeeg.suppression, x[None], SFREQ)
    assert np.isnan(values(x[:100], "burst_suppression_ratio"))


def test_coupling_is_found_at_the_rhythm_that_modulates():
    x = sine(6, 30) + sine(1.7, 30) + sine(38, 5) * (1 + sine(6, 0.8))
    delta, theta = values(x, "phase_amplitude_coupling")
    assert theta > 0.05 and delta < 0.001


def test_asymmetry_compares_mirror_images_however_they_are_spelt():
    x = np.outer([1, 2, 1, 3, 1, 1, 1, 5, 1, 1], sine(10, 10))
    channels = ["F3", "F4", "EEG T3-Ref", "T8", "Cz", "O1", "Fp1-F7", "F8-FP2", "C3-C4", "ECG1"]
    expected = np.log([1 / 4, 4, 1 / 9, 9, np.nan, np.nan, 1 / 25, 25, np.nan, np.nan])
    np.testing.assert_allclose(values(x, "asymmetry.alpha", channels=channels), expected, rtol=1e-6)
    x[0, 7], x[2], expected[:4] = np.nan, 0, np.nan
    np.testing.assert_allclose(values(x, "asymmetry.alpha", channels=channels), expected, rtol=1e-6)
    assert BANK.check_channels(channels) == []
    assert "asymmetry is NaN" in BANK.check_channels(["F3", "Cz"])[0]


def test_a_flat_channel_follows_the_rules():
    found = dict(zip(BANK.labels, values(0 * TIME + 7.7), strict=True))
    assert {label: value for label, value in found.items() if not np.isnan(value)} == {
        **{f"welch_power.{name}": 0 for name in peer_qeeg.RHYTHMS},
        "lempel_ziv.raw": np.float32(2 * np.log2(2500) / 2500),
        "aeeg_lower.raw": 0,
        "aeeg_upper.raw": 0,
        "burst_suppression_ratio.raw": 1,
    }


@given(st.lists(st.tuples(st.text("01", min_size=1, max_size=9), st.integers(1, 90)), min_size=2, max_size=6))
def test_lempel_ziv_parses_long_repeats(runs):
    x = np.array(list("".join(word * times for word, times in runs)), float)
    assert_agrees(peer_qeeg.lempel_ziv, x[None], SFREQ)


def test_fuzzy_entropy_counts_each_pair_once_in_spite_of_ties():
    assert_agrees(peer_qeeg.fuzzy, np.array([x for name, x in hard_signals(520).items() if name != "tiny"]), SFREQ)


@pytest.mark.parametrize("tolerance", [0.01, 0.001])
def test_fuzzy_entropy_survives_a_tolerance_whose_exponentials_overflow(tolerance):
    x = np.random.default_rng(0).normal(size=400)
    expected = peer_qeeg.neurokit2.entropy_fuzzy(x, tolerance=tolerance * x.std(ddof=1))[0]
    assert values(x, bank=Bank([complexity.fuzzy_entropy.on(tolerance=tolerance)])) == pytest.approx(expected)


def test_a_bank_file_moves_a_rhythm_in_every_column(tmp_path, caplog):
    (tmp_path / "own.toml").write_text(
        'include = ["qeeg"]\nrhythms = { theta = [4, 6], alpha = [6, 13], total = [4, 6], mu = [8, 9] }'
    )
    own = get_bank(tmp_path / "own.toml")
    labels = "welch_power.alpha", "relative_power.theta", "theta_alpha_ratio", "alpha_gravity"
    np.testing.assert_allclose(values(sine(7, 10) + sine(5, 20), *labels, bank=own), [50, 1, 4, 7], rtol=1e-6)
    assert own.labels == BANK.labels
    assert Bank.from_dict(own.to_dict(), exact=True).columns == own.columns != BANK.columns
    assert len(caplog.messages) == 1 and "own.toml: no feature uses the rhythm mu" in caplog.text


@pytest.mark.parametrize("include", ["", 'include = ["qeeg"]'])
def test_a_rhythm_moves_in_the_ratios_though_a_feature_lists_it(tmp_path, caplog, include):
    (tmp_path / "own.toml").write_text(f"""{include}
        rhythms = {{ alpha = [7, 12] }}
        features = [
            {{ feature = "welch_power", bands = ["alpha"] }},
            "theta_alpha_ratio",
            {{ feature = "alpha_gravity", name = "narrow", alpha = [9, 11] }},
        ]""")
    entries = {entry.label: entry for entry in get_bank(tmp_path / "own.toml").entries}
    assert {entry.band.edges(250) for label, entry in entries.items() if label.endswith(".alpha")} == {(7, 12)}
    assert [entries[f"{name}.raw"].parameters["alpha"] for name in ("theta_alpha_ratio", "narrow")] == [
        (7, 12),
        (9, 11),
    ]
    assert "@" not in "".join(entries) and not caplog.text


@pytest.mark.parametrize("features", ["", 'features = [{ feature = "variance", bands = ["alpha"] }]'])
def test_the_features_of_the_first_release_keep_their_rhythms(tmp_path, caplog, features):
    (tmp_path / "own.toml").write_text(f'include = ["zhang2018"]\nrhythms = {{ alpha = [7, 12] }}\n{features}')
    assert get_bank(tmp_path / "own.toml").columns[:127] == get_bank("zhang2018").columns
    assert "psi.alpha keeps its own edges of alpha" in caplog.text


def test_relative_power_is_a_share_of_its_total():
    x = sine(10, 10) + sine(40, 10) + sine(50, 100)
    bank = Bank(["relative_power", power.relative_power.on("gamma", name="outside", total=[1, 20])])
    np.testing.assert_allclose(values(x, bank=bank), [0, 0, 0.5, 0, 0, 0.5, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [
        power.welch_power.on(segment=0),
        power.theta_beta_ratio.on(theta=[8, 4]),
        power.relative_power.on(total=45),
        aperiodic.aperiodic_offset.on(max_peaks=-1),
        complexity.multiscale_entropy.on(scales=[]),
        complexity.multiscale_entropy.on(scales=[1, 0]),
        complexity.dispersion_entropy.on(order=9),
        complexity.fuzzy_entropy.on(tolerance=None),
        envelope.phase_amplitude_coupling.on(fast=["a", "b"]),
    ],
)
def test_a_parameter_out_of_range_is_refused(wrong):
    with pytest.raises(UsageError, match=wrong.feature.name):
        Bank([wrong])


@pytest.mark.parametrize("name", ["qeeg", "catch22"])
def test_no_feature_spoils_the_memory_of_those_after_it(name):
    bank, x = get_bank(name), eeg_like(np.random.default_rng(0), (3, 600))
    expected = values(x, bank=bank)
    for first in range(1, len(bank)):
        found = values(x, *np.roll(bank.labels, -first), bank=bank)
        np.testing.assert_array_equal(found, np.roll(expected, -first, axis=1), err_msg=bank.labels[first])
