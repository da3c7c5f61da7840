"""The one declaration of what a store holds."""

from collections.abc import Mapping
from enum import IntEnum

from storage import Variable
from sweep.schema.axes import (
    AXES,
    AXIS_COORDINATES,
    CELL_AXES,
    CELL_FUNCTION_AXES,
    FLAG_COORDINATES,
    TRIAL_AXES,
)
from sweep.schema.quantities import DerivedTable, quantity_arrays, variables_by_quantity


class Status(IntEnum):
    PENDING = 0
    OK = 1
    FAILED = 2
    SKIPPED = 3
    SINGULAR = 4


def _by_name(*variables: Variable) -> dict[str, Variable]:
    return {variable.name: variable for variable in variables}


def _reals(dims: tuple[str, ...], **long_names: str) -> list[Variable]:
    """Counts are reals too, so that one that was not computed reads NaN."""
    return [Variable(name, dims, "float64", text) for name, text in long_names.items()]


COORDINATES = _by_name(*AXIS_COORDINATES, *FLAG_COORDINATES)

_STATUS_AND_CELLS = _by_name(
    Variable(
        "status",
        TRIAL_AXES,
        "int8",
        "state of the trial",
        # Labels that an extension adds have not been asked for until a spec says so.
        fill=Status.SKIPPED.value,
        attrs={
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
    *_reals(
        CELL_AXES,
        n_nodes="actual number of nodes",
        fixed_nodes="1 if all seeds give the same nodes, and otherwise 0",
        m="number of basis functions",
        level="wavelet level",
        sigma="first singular number left out",
        tail="sum of the squared singular numbers left out",
        bound_worst_case="bound on the worst-case L2 error",
        bound_integration="bound on the worst-case integration error",
        bound_individual="bound on the L2 error of one function of norm 1",
        bound_preasymptotic="preasymptotic bound on the worst-case L2 error",
        bound_unstable="bound on the probability that the norm of H - I exceeds 1/2",
        bound_mean_worst_case="bound on the root mean square worst-case error given a stable H",
        bound_constant="constant in the bound on the worst-case L2 error",
    ),
    Variable("theory_applies", CELL_AXES, "bool", "whether the theorems' assumptions hold", False),
    *_reals(
        CELL_FUNCTION_AXES,
        truncation_error="L2 error of the projection",
        function_norm="norm of the function in the space",
        function_noise="standard deviation of the function's values at one point",
    ),
    Variable(
        "estimate_reliable",
        CELL_FUNCTION_AXES,
        "bool",
        "whether the function's errors can be trusted",
        False,
    ),
)
_SOLVES_AND_ERRORS = _by_name(
    *_reals(
        TRIAL_AXES, iterations="iterations of the solver", seconds="computing time of the trial"
    ),
    *_reals(
        AXES,
        aliasing_error="L2 distance of the fit from the projection",
        l2_error="L2 error of the fit",
        integration_error="error of the cubature rule",
        l2_error_stderr="standard error of the estimated L2 error",
        integration_error_stderr="standard error of the estimated integration error",
    ),
)

# What every store holds, whatever the catalogue of quantities has.
FIXED_VARIABLES = _STATUS_AND_CELLS | _SOLVES_AND_ERRORS
VARIABLES: Mapping[str, Variable] = DerivedTable(
    lambda: _STATUS_AND_CELLS | quantity_arrays() | FIXED_VARIABLES, FIXED_VARIABLES
)

# Which variables each piece of a trial's work fills. A bracket is its lower end, then its upper.
QUANTITY_VARIABLES = variables_by_quantity(lambda quantity: True)
BRACKETS = variables_by_quantity(lambda quantity: quantity.bracket, most=2)
MAY_BE_NAN = variables_by_quantity(lambda quantity: quantity.may_be_nan)
KEPT_IF_SINGULAR = variables_by_quantity(lambda quantity: not quantity.depends_on_fit)
SOLVE_VARIABLES = ("iterations", "seconds")
FUNCTION_VARIABLES = tuple(v.name for v in FIXED_VARIABLES.values() if v.dims == AXES)

# The runs' own bookkeeping, in a subgroup that the dataset does not show.
MEASURE = Variable("ledger/measure", ("measure",), "string", "piece of a trial's work", "")
MEASURED = Variable(
    "ledger/measured", (*CELL_AXES, "measure", "seed"), "bool", "whether it is stored", False
)
SINGULAR = Variable("ledger/singular", TRIAL_AXES, "bool", "whether the solve was singular", False)
REASON = Variable("ledger/reason", TRIAL_AXES, "int32", "number of the trial's message", 0)
LEDGER = _by_name(MEASURE, MEASURED, SINGULAR, REASON)
# Only in a store with designed nodes. They do not depend on `m_rule`.
DESIGN = Variable("ledger/design", (*CELL_AXES[:-1], "seed"), "int64", "number of the nodes", 0)


def declared_variables(with_functions: bool) -> list[Variable]:
    """Every array of a store. Only a sweep with functions has that axis."""
    declared = (dict(VARIABLES) | COORDINATES | LEDGER).values()
    return [v for v in declared if with_functions or "function" not in v.dims]
