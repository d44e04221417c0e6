"""Kernels of the features of catch22."""
