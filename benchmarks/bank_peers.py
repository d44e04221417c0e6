"""Each feature of the default bank as antropy, mne-features and the yardstick compute it, on (row, sample).

mne-features defines the Hurst exponent otherwise, and its nearest thing to PSI and RIR is the power in each rhythm.
"""

from functools import partial

import antropy
import numpy as np
from mne_features import univariate as mne

from benchmarks.bank_windows import SFREQ
from benchmarks.yardstick.peer_bank import RHYTHMS, TYPES

IN_ANTROPY = {
    "hjorth_mobility": antropy.hjorth_params,
    **{name: TYPES[name] for name in ("dfa", "hjorth_complexity", "petrosian_fd", "higuchi_fd")},
    **{name: TYPES[name] for name in TYPES if name.endswith("entropy")},
}
_band_power = partial(mne.compute_pow_freq_bands, SFREQ, freq_bands=np.array([*RHYTHMS.values()]), psd_method="fft")
IN_MNE_FEATURES = {
    "mean": mne.compute_mean,
    "variance": mne.compute_variance,
    "skewness": mne.compute_skewness,
    "kurtosis": mne.compute_kurtosis,
    "rms": mne.compute_rms,
    "hurst_exponent": mne.compute_hurst_exp,
    "hjorth_mobility": mne.compute_hjorth_mobility,
    "hjorth_complexity": mne.compute_hjorth_complexity,
    "fisher_information": mne.compute_svd_fisher_info,
    "higuchi_fd": mne.compute_higuchi_fd,
    "sample_entropy": mne.compute_samp_entropy,
    "svd_entropy": mne.compute_svd_entropy,
    "spectral_entropy": partial(mne.compute_spect_entropy, SFREQ, psd_method="fft"),
    "psi": partial(_band_power, normalize=False),
    "rir": _band_power,
}
PEERS = {
    name: (IN_ANTROPY.get(name), IN_MNE_FEATURES.get(name), None if name in IN_ANTROPY else TYPES.get(name))
    for name in [*TYPES, "psi", "rir"]
}
