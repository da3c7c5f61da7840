"""All routes. Their order only breaks ties."""

from solvers.worst_case.route import Catalogue
from solvers.worst_case.routes import (
    batched_fit,
    batched_rule,
    crude,
    dense,
    dual_lattice,
    kernel,
    lattice,
    matrix_free,
    optimal_dense,
    optimal_kernel,
    series,
    sketch,
    suboptimal,
)

ROUTES: Catalogue = (
    dense.Dense,
    sketch.Sketched,
    matrix_free.MatrixFree,
    crude.Crude,
    batched_fit.BatchedFit,
    series.Series,
    kernel.ByKernel,
    batched_rule.BatchedRule,
    lattice.ByResidues,
    dual_lattice.DualLattice,
    optimal_dense.OptimalDense,
    optimal_kernel.OptimalKernel,
    suboptimal.Suboptimal,
)
