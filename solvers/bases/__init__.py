"""Univariate orthonormal systems with their smoothness weights, one a file."""
