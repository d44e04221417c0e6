"""Plots of a cube, for notebooks."""

from eegflow.report.pairs import connections, matrix
from eegflow.report.plots import eeg, over_time, scalp, seizure_vs_background

__all__ = ["connections", "eeg", "matrix", "over_time", "scalp", "seizure_vs_background"]
