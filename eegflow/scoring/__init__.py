"""Scores of windows and of events, and the result that holds them."""
