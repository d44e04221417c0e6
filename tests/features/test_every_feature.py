"""What holds for every column of every built-in bank."""

import numpy as np
import pytest

from eegflow.core.errors import UsageError
from eegflow.features import engine, get_bank
from eegflow.features.bank_lookup import BUILT_IN_BANKS
from tests.features.windows import eeg_like, hard_signals

SFREQ = 200


@pytest.fixture(params=BUILT_IN_BANKS)
def bank(request):
    return get_bank(request.param)


# `test_connectivity` holds the other banks to the same.
with_columns_of_one_channel = pytest.mark.parametrize(
    "bank", [name for name in BUILT_IN_BANKS if name not in ("connectivity", "network")], indirect=True
)


def of_one_channel(bank):
    return bank.select(entry.label for entry in bank.entries if not entry.feature.across)


@pytest.fixture
def windows(bank):
    return eeg_like(np.random.default_rng(1), (3, 7, int(bank.defaults.length * SFREQ)))


def labels_where(bank, found):
    return [label for label, column in zip(bank.labels, found.reshape(-1, len(bank)).T, strict=True) if column.any()]


@with_columns_of_one_channel
def test_nan_and_infinity_spoil_only_their_own_row(bank, windows):
    bank = of_one_channel(bank)
    clean = bank.compute(windows, SFREQ)
    windows[0, 0], windows[1, 2, -1], windows[2, 6, 0], windows[2, 3, 99] = np.nan, np.nan, np.inf, -np.inf
    clean[0, 0] = clean[1, 2] = clean[2, 6] = clean[2, 3] = np.nan
    np.testing.assert_array_equal(bank.compute(windows, SFREQ), clean)
    assert np.isnan(bank.compute(np.full_like(windows, np.nan), SFREQ)).all()


def test_no_input_gives_infinity_or_a_warning(bank, windows, recwarn):
    x, ramp = windows[0, 0], np.arange(windows.shape[2], dtype=float)
    rows = [*hard_signals(len(x)).values(), 0 * x, 0 * x + 7.7, ramp, ramp % 2, x * 1e-320, x * 1e-160, x * 1e160]
    assert labels_where(bank, np.isinf(bank.compute(np.array([[*rows, x * 1e306]]), SFREQ))) == []
    assert [str(warning.message) for warning in recwarn if warning.category is RuntimeWarning] == []


def test_a_feature_that_can_be_undefined_says_when(bank, windows):
    flat = bank.compute(np.array([[0 * windows[0, 0], 0 * windows[0, 0] + 7.7]]), SFREQ)
    undefined = labels_where(bank, np.isnan(flat))
    assert [entry.label for entry in bank.entries if entry.label in undefined and not entry.feature.undefined] == []


def test_the_shortest_window_is_accepted_and_a_shorter_one_refused(bank):
    for entry in bank.entries:
        one, n = bank.select([entry.label]), entry.shortest_window()
        assert not np.isinf(one.compute(eeg_like(np.random.default_rng(0), (1, 3, n)), SFREQ)).any()
        with pytest.raises(UsageError, match="too short"):
            one.check(n - 1, SFREQ)


@with_columns_of_one_channel
def test_a_value_does_not_depend_on_what_else_is_computed(bank, windows, monkeypatch):
    bank = of_one_channel(bank)
    windows[1, 1], windows[1, 2] = 3.0, hard_signals(windows.shape[2])["slow near-sinusoid"]
    whole = bank.compute(windows, SFREQ)
    for window, channel in (0, 0), (1, 1), (1, 2), (1, 3), (2, 6):
        alone = bank.compute(windows[window, channel][None, None], SFREQ)
        np.testing.assert_array_equal(alone[0, 0], whole[window, channel])
    for start in range(5):
        np.testing.assert_array_equal(bank.select(bank.labels[start::5]).compute(windows, SFREQ), whole[..., start::5])
    np.testing.assert_array_equal(bank.compute(windows[::-1, ::-2], SFREQ), whole[::-1, ::-2])
    monkeypatch.setattr(engine, "SAMPLES_IN_A_BLOCK", 1)
    np.testing.assert_array_equal(bank.compute(np.asfortranarray(windows), SFREQ), whole)


def test_the_input_may_be_read_only(bank, windows):
    expected = bank.compute(windows.copy(), SFREQ)
    windows.flags.writeable = False
    np.testing.assert_array_equal(bank.compute(windows, SFREQ), expected)
