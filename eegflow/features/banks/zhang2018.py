"""The bank of Zhang et al. (2018): 23 types on five bands, and PSI and RIR in six rhythms."""

from eegflow.features.bank import Bank
from eegflow.features.measures import entropy, fractal, moments, rhythms

BANK = Bank(
    [
        moments.mean,
        moments.crest,
        moments.trough,
        moments.variance,
        moments.skewness,
        moments.kurtosis,
        moments.peak,
        moments.rms,
        moments.papr,
        moments.form_factor,
        moments.total_variation,
        fractal.hurst_exponent,
        fractal.dfa,
        moments.hjorth_mobility,
        moments.hjorth_complexity,
        entropy.fisher_information,
        fractal.mandelbrot_fd,
        fractal.petrosian_fd,
        fractal.higuchi_fd,
        entropy.sample_entropy,
        entropy.permutation_entropy,
        entropy.svd_entropy,
        entropy.spectral_entropy,
        rhythms.psi,
        rhythms.rir,
    ],
    name="zhang2018",
    bands=["raw", "d2", "d3", "d4", "a4"],
    wavelet="db4",
    level=4,
    sfreq=250,
    length=10,
    step=10,
)
