"""Each way to a bracket, forced on one problem."""

import numpy as np

from solvers import Nodes
from solvers.least_squares.problem import Problem
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.tensor import spectral_of
from solvers.worst_case import loop
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares, Optimal, Rule
from solvers.worst_case.routes.catalogue import ROUTES
from solvers.worst_case.routes.dense import Dense


def refine(space, method, integrates, tolerance, routes=ROUTES):
    return loop.refine(ErrorOperator(spectral_of(space), method, integrates), tolerance, routes)


def l2(problem, space, tolerance, routes=ROUTES):
    return refine(space, LeastSquares(problem), False, tolerance, routes).bracket


def integral(method, space, tolerance, routes=ROUTES):
    """For a rule, or for the least squares of a problem."""
    method = LeastSquares(method) if isinstance(method, Problem) else method
    return refine(space, method, True, tolerance, routes).bracket


def brackets(space, points, m, scales=None, tolerance=1e-3):
    """Both, by the routes for one trial."""
    problem = Problem(space.span(m), Nodes(points, scales))
    return l2(problem, space, tolerance), integral(problem, space, tolerance)


def problem_of(space, nodes, n, m, seed=0, threads=1):
    drawn = NODE_TYPES[nodes].draw(space, m, n, np.array([seed])).trial(0)
    return Problem(space.span(space.usable_size(m)), drawn, threads)


class Reference(Dense):
    applies = staticmethod(lambda setting: True)  # whatever a test has done to the limits


def dense(problem, space, tolerance=1e-5):
    """The L2 bracket from QR, which test_dense.py holds to brute force."""
    plain = Problem(problem.span, problem.nodes._replace(lattice=None))
    found = l2(plain, space, tolerance, (Reference,))
    assert found.width < 100 * tolerance
    return found


def lattice_nodes(vector, n):
    return Nodes(np.outer(np.arange(n), vector) % n / n, lattice=np.array(vector))


def lattice_integration(space, vector, n, tolerance):
    return integral(Rule(lattice_nodes(vector, n), np.full(n, 1 / n)), space, tolerance)


def lattice_recovery(space, span, vector, n, tolerance):
    return l2(Problem(span, lattice_nodes(vector, n)), space, tolerance)


def optimal_recovery(space, nodes, tolerance):
    return refine(space, Optimal(nodes), False, tolerance).bracket


def optimal_integration(space, nodes, tolerance):
    return refine(space, Optimal(nodes), True, tolerance).bracket


def assert_overlap(one, other):
    assert max(one[0], other[0]) <= min(one[1], other[1]), (one, other)
