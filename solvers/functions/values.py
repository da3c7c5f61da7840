"""Checking the values that a user gives, or that a user's function returns."""

from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from solvers.numerics.arrays import Array


def as_vector(given: ArrayLike) -> np.ma.MaskedArray:
    """A plain masked array, of shape (n,) if `given` is a vector or a single column.

    Python's own numbers, as a table of mixed columns holds them, become floats.
    """
    values = np.ma.asarray(given if isinstance(given, np.ndarray | list) else np.asarray(given))
    data, mask = np.asarray(values.data), np.ma.getmaskarray(values)
    if data.dtype == object and all(isinstance(item, Number) for item in data[~mask]):
        data = np.where(mask, 0, data).astype(complex)
        data = data if data.imag.any() else data.real
    if data.shape[1:] == (1,):
        data, mask = data[:, 0], mask[:, 0]
    return np.ma.masked_array(data, mask)


def checked_values(name: str, values: Array, points: Array) -> Array:
    """A copy of a function's values, of shape (N,) and in double precision, if all are numbers."""
    plain = np.ma.getdata(values).ravel().astype(complex if np.iscomplexobj(values) else float)
    if np.ma.is_masked(values):
        fault, bad = "masked", np.ma.getmaskarray(values).ravel()
    else:
        fault, bad = "NaN or infinite", ~np.isfinite(plain)
    if bad.any():
        raise ValueError(
            f"the function {name} is {fault} at the point {points[bad.argmax()].tolist()}; it must "
            "have a finite value on the whole domain"
        )
    return np.asarray(plain)
