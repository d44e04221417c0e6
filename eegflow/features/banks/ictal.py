"""The seizure detector's bank. Only its amplitude tells the gain, and its bipolar montage forgets the reference."""

from eegflow.features.bank import Bank
from eegflow.features.measures.ictal import power, rhythm, spread

BANK = Bank(
    [
        *(power.sustained_amplitude, power.sustained_power, power.power_trend, power.burstiness),
        *(rhythm.ridge_height, rhythm.ridge_frequency, rhythm.ridge_evolution, rhythm.ridge_power, rhythm.tone_purity),
        *(rhythm.rhythmicity, rhythm.repetition_rate, rhythm.repetition_jitter),
        *(rhythm.one_sidedness, rhythm.spikiness, rhythm.slant, rhythm.transience),
        *(spread.wave_spread, spread.rhythm_spread, spread.focality),
    ],
    name="ictal",
    bands=["raw"],
    montage="double-banana",
    sfreq=64,
    length=8,
    step=4,
)
