"""Passes over a Dask array."""
