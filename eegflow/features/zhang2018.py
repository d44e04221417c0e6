"""The bank of Zhang et al. (2018): 23 types on five bands, and PSI and RIR in six rhythms."""

from eegflow.features import entropy, fractal, spectral, statistical
from eegflow.features.bank import Bank

BANK = Bank(
    [
        statistical.mean,
        statistical.crest,
        statistical.trough,
        statistical.variance,
        statistical.skewness,
        statistical.kurtosis,
        statistical.peak,
        statistical.rms,
        statistical.papr,
        statistical.form_factor,
        statistical.total_variation,
        fractal.hurst_exponent,
        fractal.dfa,
        statistical.hjorth_mobility,
        statistical.hjorth_complexity,
        entropy.fisher_information,
        fractal.mandelbrot_fd,
        fractal.petrosian_fd,
        fractal.higuchi_fd,
        entropy.sample_entropy,
        entropy.permutation_entropy,
        entropy.svd_entropy,
        entropy.spectral_entropy,
        spectral.psi,
        spectral.rir,
    ],
    name="zhang2018",
    bands=["raw", "d2", "d3", "d4", "a4"],
    wavelet="db4",
    level=4,
    sfreq=250,
    length=10,
    step=10,
)
