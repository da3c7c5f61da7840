"""Reproducing kernels at the nodes of a trial, streamed in tiles."""
