"""The file of a saved fit. docs/reference/surrogates.md describes it.

Reading it imports and evaluates nothing that it names: a basis and a distribution are looked up
among those that are built in.
"""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from solvers.bases.catalogue import BASES
from solvers.files import renamed
from solvers.nodes.base import Nodes
from solvers.nodes.given import checked_points
from solvers.numerics.arrays import Array
from solvers.numerics.chosen_sets import listed_set
from solvers.numerics.index_sets import ranks_of
from solvers.spaces.catalogue import basis_names
from solvers.spaces.space import Space, with_indices
from solvers.surrogate.inputs import Inputs, Interval, family_of, inputs_of

FORMAT, VERSION = "lsq-sweep fit", 1
_SPACE = "d", "s", "basis", "norm", "anisotropy", "order", "gamma", "length"
_CLOUD_ERROR = 1e-8  # of the largest value


class Saved(NamedTuple):
    space: Space
    coefficients: Array
    nodes: Nodes | None
    inputs: Inputs | None
    terms: Array | None
    is_real: bool
    cv_error: Array | None


def describe(space: Space, inputs: Inputs | None) -> dict[str, Any]:
    """Their part of the header. Raises ValueError if they hold a user's code."""
    if not _is_built_in(space.basis):
        raise ValueError(
            f"cannot save this fit: the basis or kernel {space.system.name} is your own code, "
            "and the file holds none; use pickle"
        )
    return {
        "space": {key: getattr(space, key) for key in _SPACE},
        "inputs": inputs and [_entry(axis, law) for axis, law in enumerate(inputs.laws)],
    }


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    """Whole or not at all."""
    space, coefficients, nodes = saved[:3]
    optional = {"terms": saved.terms, "cv_error": saved.cv_error}
    if nodes is not None:
        optional |= {"nodes": nodes.points, "scales": nodes.scales}
    if space.cloud:
        values = _on_cloud(space, len(coefficients)).T @ coefficients
        optional |= {"cloud": space.cloud.points, "cloud_values": values}
    arrays: dict[str, Any] = {"coefficients": coefficients}
    arrays["indices"] = space.indices(len(coefficients))
    arrays |= {name: array for name, array in optional.items() if array is not None}
    header = {"format": FORMAT, "version": VERSION, "arrays": list(arrays), "real": saved.is_real}
    arrays["header"] = json.dumps(header | describe(space, saved.inputs))

    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is a folder or a device")
    with renamed(target) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> Saved:
    """Raises OSError if the file cannot be opened, and ValueError for all else."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                if stored.zip is None or stored.zip.testzip():
                    raise ValueError("a checksum is wrong")
                header = json.loads(stored["header"].item())
                if header["format"] != FORMAT:
                    raise ValueError("its header has another format")
                if (version := header["version"]) == VERSION:
                    arrays = {name: stored[name] for name in header["arrays"]}
        except Exception as error:  # zipfile and NumPy raise many kinds
            raise ValueError(f"{path} is damaged, or is no file of Fit.save: {error}") from None
    if version != VERSION:
        raise ValueError(
            f"{path} has the format version {version!r}, and this release reads version "
            f"{VERSION}; install a newer lsq-sweep"
        )
    try:
        return _restored(header, arrays)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"{path} holds no fit that can be restored: {error}") from None


def _is_built_in(basis: Any) -> bool:
    is_ours = isinstance(basis, str) and basis in basis_names()
    return is_ours and not (basis in BASES and basis in BASES.registered)


def _entry(axis: int, law: Any) -> Any:
    if isinstance(law, Interval):
        return law.support()
    if (family := family_of(law)) is None:
        raise ValueError(
            f"cannot save this fit: inputs[{axis}] is no frozen distribution that scipy.stats "
            "knows by name, and the file holds no code; use pickle"
        )
    keywords = {key: float(value) for key, value in law.kwds.items()}
    return {"name": family, "args": list(map(float, law.args)), "kwds": keywords}


def _given(entry: Any) -> Any:
    if isinstance(entry, list):
        return entry
    from scipy import stats  # slow to import

    if not isinstance(family := vars(stats).get(entry["name"]), stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {entry['name']!r}")
    return family.freeze(*entry["args"], **entry["kwds"])


def _on_cloud(space: Space, m: int) -> Array:
    assert space.cloud is not None
    return space.span(m).real_values(space.cloud.points)


def _restored(header: dict[str, Any], arrays: dict[str, Array]) -> Saved:
    arguments = {key: header["space"][key] for key in _SPACE}
    if not _is_built_in(arguments["basis"]):
        raise ValueError(f"the basis {arguments['basis']!r} is not built in, or has been replaced")
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc" or (name != "cv_error" and not np.isfinite(array).all()):
            raise ValueError(f"its {name} are not all finite numbers")
    space = Space(**arguments, points=arrays.get("cloud"))
    coefficients, indices = arrays["coefficients"], arrays["indices"]
    m, k = len(coefficients), coefficients[0].size
    if space.is_product and not np.array_equal(space.indices(m), indices):
        ranks = ranks_of(indices) if space.system.two_sided else indices
        space = with_indices(space, listed_set(ranks))
    if coefficients.ndim > 2 or not np.array_equal(space.indices(m), indices):
        raise ValueError("its indices do not match its coefficients")
    n = len(arrays.get("nodes", ()))
    for name, shape in {"terms": (m, k), "cv_error": (k,), "scales": (n,)}.items():
        if name in arrays and arrays[name].shape != shape:
            raise ValueError(f"its {name} have the shape {arrays[name].shape}, and not {shape}")
    if space.cloud:
        # Another machine may find eigenvectors of other signs, or mix those of one eigenvalue.
        functions, values = _on_cloud(space, m), arrays["cloud_values"]
        coefficients = coefficients + functions @ (values - functions.T @ coefficients) / len(
            values
        )
        if np.any(
            abs(functions.T @ coefficients - values) > _CLOUD_ERROR * abs(values).max(axis=0)
        ):
            raise ValueError("here the first m eigenfunctions of its cloud span another space")
    nodes = Nodes(checked_points(arrays["nodes"], space), arrays.get("scales")) if n else None
    inputs = inputs_of(space, header["inputs"] and list(map(_given, header["inputs"])))
    terms = arrays["terms"].astype(bool) if "terms" in arrays else None
    return Saved(space, coefficients, nodes, inputs, terms, header["real"], arrays.get("cv_error"))
