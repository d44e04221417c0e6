"""Kernels of the ictal features. All take float32 rows at 64 Hz, or their spectra in bins of 0.5 Hz."""
