"""Plots, and the HTML pages that are saved with results."""
