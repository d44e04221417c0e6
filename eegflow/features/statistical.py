"""Moments, extremes and differences."""

import numpy as np

from eegflow.features.declaration import feature


@feature(family="statistical", unit="µV", undefined="", min_samples=1, vectorized=True)
def mean(x: np.ndarray) -> np.ndarray:
    return x.mean(-1)


@feature(family="statistical", unit="µV", undefined="", min_samples=1, vectorized=True)
def crest(x: np.ndarray) -> np.ndarray:
    return x.max(-1)


@feature(family="statistical", unit="µV", undefined="", min_samples=1, vectorized=True)
def trough(x: np.ndarray) -> np.ndarray:
    return x.min(-1)


@feature(family="statistical", unit="µV²", undefined="", min_samples=1, vectorized=True)
def variance(x: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(x, axis=-1) > 0, x.var(-1), 0)


@feature(family="statistical", unit="", undefined="NaN on a flat band", min_samples=2, vectorized=True)
def skewness(x: np.ndarray) -> np.ndarray:
    return ((x - x.mean(-1, keepdims=True)) ** 3).mean(-1) / variance(x) ** 1.5


@feature(family="statistical", unit="", undefined="NaN on a flat band", min_samples=2, vectorized=True)
def kurtosis(x: np.ndarray) -> np.ndarray:
    return ((x - x.mean(-1, keepdims=True)) ** 4).mean(-1) / variance(x) ** 2 - 3


@feature(family="statistical", unit="µV", undefined="", min_samples=1, vectorized=True)
def peak(x: np.ndarray) -> np.ndarray:
    return np.abs(x).max(-1)


@feature(family="statistical", unit="µV", undefined="", min_samples=1, vectorized=True)
def rms(x: np.ndarray) -> np.ndarray:
    return np.sqrt((x * x).mean(-1))


@feature(family="statistical", unit="", undefined="", min_samples=1, vectorized=True)
def papr(x: np.ndarray) -> np.ndarray:
    return peak(x) / rms(x)


@feature(family="statistical", unit="", undefined="", min_samples=1, vectorized=True)
def form_factor(x: np.ndarray) -> np.ndarray:
    return rms(x) / np.abs(x).mean(-1)


@feature(family="statistical", unit="", undefined="NaN on a flat band", min_samples=2, vectorized=True)
def total_variation(x: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(x)).mean(-1) / np.ptp(x, axis=-1)


@feature(family="statistical", unit="", undefined="NaN on a flat band", min_samples=2, vectorized=True)
def hjorth_mobility(x: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diff(x).var(-1) / variance(x))


@feature(family="statistical", unit="", undefined="NaN on a flat band", min_samples=3, vectorized=True)
def hjorth_complexity(x: np.ndarray) -> np.ndarray:
    return hjorth_mobility(np.diff(x)) / hjorth_mobility(x)
