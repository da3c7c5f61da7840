"""Values that are known only as brackets, and when a bracket is too wide to stand for a number.

A worst-case error is stored as its two ends. A function's error is stored with a standard error,
from which its bracket is formed here.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import xarray as xr

from sweep.text import counted

# upper/lower - 1 beyond which the two ends differ in the digits that people quote. It does not
# follow a spec's `tolerance`, since a bracket that meets a loose one is no closer to the truth.
WIDE = 0.01
# On each side of an estimate. A standard error rests on 16 replicates, so this holds 99 %.
STANDARD_ERRORS = 3
_STDERR = {
    "l2_error": "l2_error_stderr",
    "integration_error": "integration_error_stderr",
    "aliasing_error": "l2_error_stderr",  # It has none of its own, and comes from the same points.
}


def with_ends(ds: xr.Dataset, names: Iterable[str]) -> list[str]:
    """Those of `names` that `ds` holds, and the variables from which `bracket` takes their ends."""
    wanted = (each for name in names for each in (name, f"{name}_upper", _STDERR.get(name)))
    return [name for name in dict.fromkeys(wanted) if name and name in ds]


def has_stderr(ds: xr.Dataset, name: str) -> bool:
    return name in _STDERR and _STDERR[name] in ds


def has_bracket(ds: xr.Dataset, name: str) -> bool:
    return f"{name}_upper" in ds or has_stderr(ds, name)


def bracket(block: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Lower and upper end of a variable; they are the same object where it is not a bracket."""
    value = block[name]
    if has_stderr(block, name):
        # An estimate of format 1 has none. It is marked as not reliable instead.
        return around(value, block[_STDERR[name]].fillna(0))
    if f"{name}_upper" not in block:
        return value, value
    return value, block[f"{name}_upper"].fillna(float("inf"))


def around(error: Any, stderr: Any) -> tuple[Any, Any]:
    """The bracket of an estimated error, for arrays."""
    reach = STANDARD_ERRORS * stderr
    return (error - reach).clip(min=0), error + reach


def is_wide(lower: Any, upper: Any) -> Any:
    """Elementwise, for numbers or arrays that are not negative. False where an end is NaN."""
    return upper > lower * (1 + WIDE)


def is_swamped(lower: Any, upper: Any) -> Any:
    """Whether a bracket is so wide that it does not tell the value from 0."""
    return (lower == 0) & (upper > 0)


def warn_of_brackets(marked: xr.DataArray, consequence: str) -> None:
    """Tell the caller of a public statistic how many of its results the brackets leave open."""
    if count := int(marked.sum()):
        warnings.warn(
            f"The brackets are too wide for {counted(count, 'result')}: {consequence}. "
            "The intervals still hold. A lower `tolerance` in a new store may narrow the brackets "
            f"of a worst-case error; that of a function's error is ± {STANDARD_ERRORS} standard "
            "errors.",
            stacklevel=3,
        )


def warn_of_wide_estimates(result: xr.Dataset) -> None:
    if "wide" in result:
        warn_of_brackets(
            is_wide(result.estimate_lower, result.estimate_upper),
            "`estimate` is only known to lie between `estimate_lower` and `estimate_upper`",
        )
