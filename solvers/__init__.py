"""Least squares at given or random nodes, in memory: fits, cubature and worst-case errors."""

from solvers.bases.base import Basis
from solvers.calculator import information_complexity, required_nodes, singular_number_bound
from solvers.errors import NotApplicable, SingularError
from solvers.fitting import cubature_weights, fit
from solvers.functions.base import TensorFunction
from solvers.nodes.base import Nodes, NodeType
from solvers.registry import register
from solvers.single import trial
from solvers.space import Space

__all__ = [
    "Basis",
    "NodeType",
    "Nodes",
    "NotApplicable",
    "SingularError",
    "Space",
    "TensorFunction",
    "cubature_weights",
    "fit",
    "information_complexity",
    "register",
    "required_nodes",
    "singular_number_bound",
    "trial",
]
