"""The feature pool of Miao et al. (2019), but for its principal components, which are fitted and so not stored."""

from eegflow.features.bank import Bank
from eegflow.features.measures import amplitude, bispectral, entropy, fractal, moments, waveform

STATISTICS = (
    amplitude.gvix,
    moments.mean,
    amplitude.mean_square,
    amplitude.standard_deviation,
    moments.skewness,
    moments.kurtosis,
    amplitude.interquartile_range,
    waveform.fluctuation_index,
)
BONN_SEGMENT = 4097 / 173.61  # seconds

BANK = Bank(
    [
        *(statistic.on("raw", "d3", "d4", "d5", "a5") for statistic in STATISTICS),
        moments.hjorth_mobility,
        moments.hjorth_complexity,
        fractal.higuchi_fd,
        fractal.hurst_exponent,
        bispectral.bispectral_entropy,
        bispectral.bispectral_squared_entropy,
        bispectral.bispectral_magnitude,
        entropy.shannon_entropy,
        entropy.sample_entropy,
    ],
    name="miao2019",
    wavelet="db4",
    level=5,
    sfreq=173.61,
    length=BONN_SEGMENT,
    step=BONN_SEGMENT,
)
