import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegflow.features import get_bank
from tests.features.windows import eeg_like, hard_signals

BANK = get_bank("catch22")
NAMES = [entry.feature.name for entry in BANK.entries]
ORACLES = Path(__file__).parents[2] / ".tools" / "oracles"


@pytest.fixture(scope="module")
def reference():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [*sys.path, str(ORACLES)])
        reason = "pycatch22 is neither installed nor in .tools/oracles, where .ci/run puts it"
        return pytest.importorskip("pycatch22", reason=reason)


def values(x):
    return dict(zip(NAMES, BANK.compute(x[None, None], 250)[0, 0], strict=True))


def disagreements(reference, rows):
    ours = BANK.compute(np.array([list(rows.values())]), 250)[0]
    expected = np.array([reference.catch22_all(row, mask_nans=False)["values"] for row in rows.values()])
    wrong = np.argwhere(~np.isclose(ours, expected, rtol=1e-6, atol=1e-6))
    return [f"{list(rows)[r]}: {NAMES[c]} is {ours[r, c]}, not {expected[r, c]}" for r, c in wrong]


def test_the_names_and_their_order_are_the_references(reference):
    names = [feature["short_name"] for feature in reference.feature_table()]
    assert [name.removesuffix("_crossover") for name in NAMES] == names


@pytest.mark.parametrize("n", [100, 501, 2560])
def test_real_eeg_gives_the_references_values(reference, real_rows, n):
    assert disagreements(reference, dict(enumerate(real_rows[:, :n]))) == []


@pytest.mark.parametrize("n", [128, 333, 2500, 9001])
def test_hard_signals_give_them_too(reference, n):
    assert disagreements(reference, hard_signals(n)) == []


@given(st.integers(79, 700), st.integers(0, 2**32))
def test_any_length_gives_them(reference, n, seed):
    rng = np.random.default_rng(seed)
    assert disagreements(reference, {"like EEG": eeg_like(rng, n), "white": rng.normal(size=n)}) == []


def test_a_sine_gives_its_period_and_frequency():
    found = values(np.sin(2 * np.pi * (np.arange(4096) + 0.25) / 32))
    expected = {
        "periodicity": 32,
        "acf_first_min": 16,
        "ami_timescale": 8,
        "stretch_high": 16,
        "stretch_decreasing": 16,
    }
    expected |= {"median_freq": np.pi / 16, "low_freq_power": 1, "acf_timescale": np.arccos(1 / np.e) * 16 / np.pi}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=5e-3)


def test_late_extremes_have_a_late_timing():
    x = np.random.default_rng(0).normal(size=2000)
    x[1500:1700] += 8
    assert values(x)["outlier_timing_pos"] == pytest.approx(0.6, abs=0.01)
    assert values(-x[::-1])["outlier_timing_neg"] == pytest.approx(-0.6, abs=0.01)


def test_gain_and_offset_change_nothing():
    x = eeg_like(np.random.default_rng(0), 1000)
    assert values(x * 1e-6 + 0.3) == pytest.approx(values(x), rel=1e-5)


def test_a_flat_channel_has_no_value():
    assert np.isnan(list(values(np.full(500, 7.7)).values())).all()
