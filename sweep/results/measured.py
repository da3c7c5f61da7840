"""Which variables of a store hold values. Every store has those of the first seven quantities."""

import textwrap

import xarray as xr

from sweep.schema.quantities import asked_quantities
from sweep.schema.variables import QUANTITY_VARIABLES
from sweep.statistics.trials import load

_WIDTH = 100


def unmeasured(ds: xr.Dataset) -> list[str]:
    """The variables of the quantities that no spec of a store of trials has asked for."""
    asked = asked_quantities(ds.attrs)
    names = (v for q, own in QUANTITY_VARIABLES.items() if q not in asked for v in own if v in ds)
    return [name for name in names if ds[name].attrs.get("quantity") not in asked]


def measured_facts(ds: xr.Dataset) -> dict[str, str]:
    """What was measured, and which variables are therefore NaN throughout."""
    functions = ds["function"].size if "function" in ds.dims else 0
    measured = sorted(asked_quantities(ds.attrs))
    measured += ["the errors of the function" + "s" * (functions > 1)] * bool(functions)
    of_cells = [name for name in ds.data_vars if "seed" not in ds[name].dims]
    cells = load(ds[[name for name in of_cells if ds[name].dtype.kind == "f"]])
    empty = [str(name) for name, values in cells.items() if values.isnull().all()]
    facts = {
        "Measured": ", ".join(measured) or "only whether each trial is singular",
        "Not asked for, and so NaN": ", ".join(unmeasured(ds)),
        "Not defined here, and so NaN": ", ".join(empty) * bool(cells.m.notnull().any()),
    }
    return {heading: text for heading, text in facts.items() if text}


def measured_lines(ds: xr.Dataset) -> list[str]:
    texts = (f"{heading}: {text}." for heading, text in measured_facts(ds).items())
    return [line for text in texts for line in textwrap.wrap(text, _WIDTH, subsequent_indent="  ")]
