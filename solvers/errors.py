"""What can go wrong with one least-squares problem."""

import numpy as np


class NotApplicable(ValueError):
    """This combination of space, nodes, sizes and function has no meaning. The message says why."""


class SingularError(np.linalg.LinAlgError):
    """The least-squares matrix has no full rank, or the iteration did not converge."""
