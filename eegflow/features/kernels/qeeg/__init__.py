"""Kernels of the measures of quantitative EEG."""
