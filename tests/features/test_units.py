"""Each declared unit against what happens when the input is scaled."""

import re

import numpy as np
import pytest

from eegflow.features import Bank, get_bank, registry
from eegflow.features.bank_lookup import BUILT_IN_BANKS
from tests.features.windows import eeg_like

SFREQ = 256
CHANNELS = ["F3", "F4", "C3", "C4"]
FEATURES = [feature for feature in registry.all_features() if feature.built_in]

# Sums over the window's samples, and a mean over a grid of bins of which a periodic signal fills few.
GROW_WITH_THE_WINDOW = {"line_length", "energy_entropy", "bispectral_magnitude"}


def degree(unit, of="µV"):
    """The power of µV, or of something else, in a unit."""
    above, _, below = unit.partition("/")
    powers = {"": 1, "²": 2, "³": 3, "⁴": 4}
    up, down = (sum(powers[power] for power in re.findall(f"{of}([²³⁴]?)", part)) for part in (above, below))
    return up - down


def bank_of(feature):
    """Its columns in the first built-in bank that has it, or else on its own bands."""
    for bank in map(get_bank, BUILT_IN_BANKS):
        if labels := [entry.label for entry in bank.entries if entry.feature is feature]:
            return bank.select(labels)
    return Bank([feature])


@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.name)
def test_a_value_follows_the_gain_as_its_unit_says_or_its_formula_names_microvolts(feature):
    bank, gain, power = bank_of(feature), 8.0, degree(feature.unit)
    x = eeg_like(np.random.default_rng(0), (2, 4, 10 * SFREQ)) + 20 * np.sin(np.arange(10 * SFREQ) * 0.25)
    low, middle, high = (bank.compute(x * each, SFREQ, CHANNELS).astype(float) for each in (1 / gain, 1, gain))
    assert np.isfinite(middle).any()
    if logarithm := re.match("log|ln|dB", feature.unit):
        step = power * {"log": np.log10(gain), "ln": np.log(gain), "dB": 10 * np.log10(gain)}[logarithm[0]]
        restored = low + step, high - step
    else:
        restored = low * gain**power, high / gain**power
    follows = np.allclose(restored, middle, rtol=1e-4, atol=1e-6 * np.nanmax(abs(middle)), equal_nan=True)
    # No power of the gain describes a feature that has a threshold in µV, or takes the logarithm of an amplitude.
    assert follows or "µV" in feature.formula, f"{feature.unit!r} does not say how it depends on the gain"


@pytest.mark.parametrize(
    "feature",
    [each for each in FEATURES if re.fullmatch("µV[^/]*", each.unit) and each.name not in GROW_WITH_THE_WINDOW],
    ids=lambda feature: feature.name,
)
def test_a_value_in_microvolts_follows_the_windows_length_as_its_unit_says(feature):
    """An unscaled sum follows the gain just as a real amplitude does. Repeating the signal tells them apart."""
    bank = bank_of(feature)
    x = 100 * np.random.default_rng(0).normal(size=(1, 4, 16 * SFREQ))
    once, twice = (np.nanmean(np.abs(bank.compute(np.tile(x, n), SFREQ, CHANNELS))) for n in (1, 2))
    assert twice / once == pytest.approx(2 ** degree(feature.unit, "samples"), rel=0.25)


def test_band_power_is_the_power_times_half_the_square_of_the_length():
    sine = 10 * np.sin(2 * np.pi * 10 * np.arange(1024) / SFREQ)  # 50 µV²
    bank = Bank(["band_power"]).select(["band_power.alpha"])
    assert (bank.compute(sine[None, None], SFREQ).item(), bank.columns[0].unit) == (26_214_400, "µV²·samples²")
