"""Selectors that rank features by a measure."""
