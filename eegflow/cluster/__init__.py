"""Dask clusters: starting one, checking its workers, and giving them work."""
