"""Plots of a cube, for notebooks."""

from eegflow.report.plots import eeg, over_time, scalp, seizure_vs_background

__all__ = ["eeg", "over_time", "scalp", "seizure_vs_background"]
