"""The features that Boonyakitanont et al. (2020) test: 17 in time, 5 in frequency, 9 on each of six wavelet bands."""

from eegflow.features import amplitude, entropy, periodogram, regularity, statistical, waveform
from eegflow.features.bank import Bank

TIME = (
    statistical.mean,
    statistical.variance,
    amplitude.coefficient_of_variation,
    statistical.skewness,
    statistical.kurtosis,
    statistical.crest,
    statistical.trough,
    amplitude.mean_square,
    waveform.nonlinear_energy,
    waveform.line_length,
    regularity.shannon_entropy,
    regularity.approximate_entropy,
    entropy.sample_entropy,
    waveform.local_extrema,
    waveform.zero_crossings,
    statistical.hjorth_mobility,
    statistical.hjorth_complexity,
)
FREQUENCY = (
    periodogram.mean_frequency,
    periodogram.bandwidth,
    entropy.spectral_entropy,
    periodogram.peak_density,
    periodogram.peak_frequency,
)
WAVELET = (
    statistical.mean,
    amplitude.mean_absolute,
    statistical.variance,
    statistical.skewness,
    statistical.kurtosis,
    statistical.crest,
    statistical.trough,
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
