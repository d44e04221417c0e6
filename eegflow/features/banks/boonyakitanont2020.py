"""The features that Boonyakitanont et al. (2020) test: 17 in time, 5 in frequency, 9 on each of six wavelet bands."""

from eegflow.features.bank import Bank
from eegflow.features.measures import amplitude, entropy, moments, periodogram, waveform

TIME = (
    moments.mean,
    moments.variance,
    amplitude.coefficient_of_variation,
    moments.skewness,
    moments.kurtosis,
    moments.crest,
    moments.trough,
    amplitude.mean_square,
    waveform.nonlinear_energy,
    waveform.line_length,
    entropy.shannon_entropy,
    entropy.approximate_entropy,
    entropy.sample_entropy,
    waveform.local_extrema,
    waveform.zero_crossings,
    moments.hjorth_mobility,
    moments.hjorth_complexity,
)
FREQUENCY = (
    periodogram.mean_frequency,
    periodogram.bandwidth,
    entropy.spectral_entropy,
    periodogram.peak_density,
    periodogram.peak_frequency,
)
WAVELET = (
    moments.mean,
    amplitude.mean_absolute,
    moments.variance,
    moments.skewness,
    moments.kurtosis,
    moments.crest,
    moments.trough,
    amplitude.mean_square,
    waveform.line_length,
)

BANK = Bank(
    [*TIME, *FREQUENCY, *(feature.on("wavelet") for feature in WAVELET)],
    name="boonyakitanont2020",
    wavelet="db4",
    level=5,
    sfreq=256,
    length=4,
    step=1,
)
