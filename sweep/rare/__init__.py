"""Failure probabilities too small for plain sampling, by subset simulation on Dask."""

from sweep.rare.api import rare_failure_probability

__all__ = ["rare_failure_probability"]
