"""The 56 features of Logesparan et al. (2012) that need one epoch only, and six values for the nine that need history.

`eegflow.studies.methods.history` makes those nine from `fluctuation_index`, `fluctuation_spread`, `median_square` and
`total_variation`.
"""

from eegflow.features.bank import Bank
from eegflow.features.framework.bands import Rhythm
from eegflow.features.measures import amplitude, entropy, moments, periodogram, scalogram, waveform

TIME = (
    moments.hjorth_complexity,
    amplitude.mean_square,
    waveform.katz_fd,
    moments.kurtosis,
    waveform.line_length,
    moments.crest,
    moments.mean,
    moments.trough,
    moments.hjorth_mobility,
    waveform.nonlinear_energy,
    entropy.squared_share_entropy,
    moments.skewness,
    waveform.local_extrema,
    moments.variance,
    waveform.rising_crossings,
    waveform.slope_crossings,
    waveform.fluctuation_index,
    waveform.fluctuation_spread,
)
WAVELET = (
    moments.total_variation,
    moments.mean,
    amplitude.mean_square,
    amplitude.energy_entropy,
    amplitude.relative_scale_energy,
    moments.variance,
    amplitude.median_square,
)
CONTINUOUS = (amplitude.mean_absolute_z_score, amplitude.mean_square, amplitude.standard_deviation)
SYMLET = scalogram.Scale("cwt", "sym5", 4.2)
FOURIER_BANDS = (  # named after the wavelet bands that they match at 200 Hz
    Rhythm("ft_d3", 12.5, 25),
    Rhythm("ft_d4", 6.25, 12.5),
    Rhythm("ft_d5", 3.125, 6.25),
    Rhythm("ft_a5", 0.16, 3.125),
)

BANK = Bank(
    [
        *TIME,
        *(feature.on("d3", "d4", "d5", "a5") for feature in WAVELET),
        *(feature.on(SYMLET) for feature in CONTINUOUS),
        scalogram.scalogram_entropy,
        periodogram.median_frequency,
        periodogram.peak_frequency,
        periodogram.spectral_edge,
        periodogram.band_power.on(*FOURIER_BANDS, Rhythm("ft_total", 2, 20)),
        periodogram.band_power_entropy.on(*FOURIER_BANDS),
    ],
    name="logesparan2012",
    wavelet="db4",
    level=5,
    sfreq=200,
    length=2,
    step=2,
    highpass=0.16,
)
