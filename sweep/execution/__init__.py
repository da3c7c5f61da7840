"""Running a plan's trials on Dask."""
