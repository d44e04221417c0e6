"""Kernels for pairs of channels."""
