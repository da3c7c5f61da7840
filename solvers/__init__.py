"""Least squares at given or random nodes, in memory: fits, cubature and worst-case errors."""

from solvers.api.cubature_weights import cubature_weights
from solvers.api.draw import draw
from solvers.api.fit import Fit, fit, load
from solvers.api.integration_error import integration_error
from solvers.api.interpolate import interpolate
from solvers.api.register import register
from solvers.api.trial import trial
from solvers.api.worst_function import worst_function
from solvers.bases.base import Basis
from solvers.costs import Work
from solvers.design import node_types as _designed  # noqa: F401 (it fills the catalogue)
from solvers.errors import NotApplicable, SingularError
from solvers.functions.base import TensorFunction
from solvers.nodes.base import Nodes, NodeType
from solvers.spaces.space import Space
from solvers.theory.requirements import (
    Requirement,
    information_complexity,
    required_nodes,
    singular_number_bound,
)
from solvers.trials.batch import TrialBatch
from solvers.trials.quantities.base import Quantity
from solvers.worst_case.bracket import Bracket

__all__ = [
    "Basis",
    "Bracket",
    "Fit",
    "NodeType",
    "Nodes",
    "NotApplicable",
    "Quantity",
    "Requirement",
    "SingularError",
    "Space",
    "TensorFunction",
    "TrialBatch",
    "Work",
    "cubature_weights",
    "draw",
    "fit",
    "information_complexity",
    "integration_error",
    "interpolate",
    "load",
    "register",
    "required_nodes",
    "singular_number_bound",
    "trial",
    "worst_function",
]
