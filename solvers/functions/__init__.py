"""Functions to recover and integrate."""
