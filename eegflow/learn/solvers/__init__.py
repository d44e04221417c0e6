"""Solvers of the linear models."""
