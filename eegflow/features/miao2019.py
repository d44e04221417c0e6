"""The feature pool of Miao et al. (2019), but for its principal components, which are fitted and so not stored."""

from eegflow.features import amplitude, bispectral, entropy, fractal, regularity, statistical, waveform
from eegflow.features.bank import Bank

STATISTICS = (
    amplitude.gvix,
    statistical.mean,
    amplitude.mean_square,
    amplitude.standard_deviation,
    statistical.skewness,
    statistical.kurtosis,
    amplitude.interquartile_range,
    waveform.fluctuation_index,
)
BONN_SEGMENT = 4097 / 173.61  # seconds

BANK = Bank(
    [
        *(statistic.on("raw", "d3", "d4", "d5", "a5") for statistic in STATISTICS),
        statistical.hjorth_mobility,
        statistical.hjorth_complexity,
        fractal.higuchi_fd,
        fractal.hurst_exponent,
        bispectral.bispectral_entropy,
        bispectral.bispectral_squared_entropy,
        bispectral.bispectral_magnitude,
        regularity.shannon_entropy,
        entropy.sample_entropy,
    ],
    name="miao2019",
    wavelet="db4",
    level=5,
    sfreq=173.61,
    length=BONN_SEGMENT,
    step=BONN_SEGMENT,
)
