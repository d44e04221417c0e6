"""The measures of quantitative EEG."""
