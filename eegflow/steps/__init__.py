"""The stages of a job. They join the other packages, on Dask."""
