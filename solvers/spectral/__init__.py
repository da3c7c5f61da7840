"""All that the solvers need to know of a reproducing kernel Hilbert space, whatever its basis."""
