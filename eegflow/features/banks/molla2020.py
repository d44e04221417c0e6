"""The bank of Molla et al. (2020): seven features on the window and on five signals rebuilt from its wavelet bands."""

from eegflow.features.bank import Bank
from eegflow.features.measures import amplitude, bispectral, entropy, periodogram, waveform

SPIKE_FEATURES = (waveform.ellipse_area, amplitude.squared_variation, waveform.fluctuation_index)
ENTROPY_FEATURES = (
    entropy.permutation_entropy,
    entropy.approximate_entropy,
    periodogram.renyi_entropy,
    bispectral.phase_entropy,
)

BANK = Bank(
    [*SPIKE_FEATURES, *ENTROPY_FEATURES],
    name="molla2020",
    bands=["wavelet", "raw"],
    wavelet="db4",
    level=4,
    reconstructed=True,
    sfreq=None,
    length=10,
    step=5,
)
