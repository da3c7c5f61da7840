"""Datasets in the stored layout, with values that the test chooses."""

import numpy as np
import xarray as xr

CELL = ("d", "s", "n", "nodes", "m_rule")
PENDING, OK, FAILED, SKIPPED, SINGULAR = range(5)
PER_FUNCTION = {"l2_error", "aliasing_error", "integration_error"}
PER_FUNCTION_UNSEEDED = {"function_norm", "truncation_error"}
UNSEEDED = {"n_nodes", "m", "sigma", "tail", "theory_applies"}


def dataset(seeds, *, d=(2,), s=(1.0,), n=(100,), nodes=("random",), function=(), **variables):
    """Each variable is a DataArray, or an array that broadcasts against its stored dims."""
    coords = {"d": list(d), "s": list(s), "n": list(n), "nodes": list(nodes), "m_rule": ["n/2"]}
    if function:
        coords["function"] = list(function)
    coords["seed"] = np.arange(seeds)
    ds = xr.Dataset(coords=coords, attrs={"delta": 0.01, "specs": [], "basis": "fourier"})
    ds.coords["deterministic"] = ("nodes", [not name.startswith("random") for name in nodes])
    for name, values in ({"status": OK, "n_nodes": ds.n} | variables).items():
        dims = CELL + _extra_dims(name)
        template = xr.DataArray(np.zeros([ds.sizes[dim] for dim in dims]), dims=dims)
        if isinstance(values, xr.DataArray):
            values = values.broadcast_like(template).transpose(*dims).values
        ds[name] = (dims, np.broadcast_to(values, template.shape).copy(), {"long_name": name})
    return ds


def _extra_dims(name):
    if name in PER_FUNCTION:
        return ("function", "seed")
    if name in PER_FUNCTION_UNSEEDED:
        return ("function",)
    return () if name in UNSEEDED or name.startswith("bound_") else ("seed",)


def coin_flips(probability, cells, seeds, rng):
    """Independent cells along n, each unstable with the given probability."""
    unstable = xr.DataArray(rng.random((cells, seeds)) < probability, dims=("n", "seed"))
    return dataset(seeds, n=range(10, 10 + cells), eig_min=0.9 - 0.6 * unstable, eig_max=1.1)
