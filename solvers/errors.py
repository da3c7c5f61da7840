"""What can go wrong with one least-squares problem."""

import numpy as np


class NotApplicable(ValueError):
    """This combination of space, nodes, sizes and function has no meaning. The message says why.

    A sweep records such a cell as skipped. A node type of your own may raise it to the same end.

    Examples
    --------
    >>> import solvers
    >>> solvers.trial(solvers.Space(2), n=10, m=11)
    Traceback (most recent call last):
    solvers.errors.NotApplicable: m_rule "11" gives m = 11 for 10 nodes; least squares needs m <= n
    """


class SingularError(np.linalg.LinAlgError):
    """The least-squares matrix has no full rank, or is too large for that to be decided.

    A sweep records such a trial as singular.

    Examples
    --------
    >>> import solvers
    >>> solvers.fit(solvers.Space(1), nodes=[0.5, 0.5, 0.5], samples=[1, 1, 1], m=2)
    Traceback (most recent call last):
    solvers.errors.SingularError: 3 nodes do not determine 2 coefficients: ...
    """
