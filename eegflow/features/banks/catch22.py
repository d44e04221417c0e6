"""The canonical time-series characteristics of Lubba et al. (2019), in the order of pycatch22."""

from eegflow.features.bank import Bank
from eegflow.features.measures.catch22 import autocorrelation, course, distribution

BANK = Bank(
    [
        distribution.mode_5,
        distribution.mode_10,
        distribution.outlier_timing_pos,
        distribution.outlier_timing_neg,
        autocorrelation.acf_timescale,
        autocorrelation.acf_first_min,
        autocorrelation.low_freq_power,
        autocorrelation.median_freq,
        course.forecast_error,
        autocorrelation.whiten_timescale,
        course.high_fluctuation,
        course.stretch_high,
        course.stretch_decreasing,
        distribution.entropy_pairs,
        distribution.ami2,
        course.trev,
        autocorrelation.ami_timescale,
        distribution.transition_variance,
        autocorrelation.periodicity,
        distribution.embedding_dist,
        course.rs_range,
        course.dfa_crossover,
    ],
    name="catch22",
)
