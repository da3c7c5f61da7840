"""A few far functions that recover most of what a lower bound loses by leaving all of them out.

Given the weights w of a nearly optimal method, the worst function has the far coefficients
lambda_k (b_k - w . eta_k(X)). Its parts in disjoint bands of eigenvalues are orthogonal to each
other and to the near set, both in L2 and in the space. So they can join the head.
"""

import numpy as np

from solvers.numerics.arrays import Array, blocks
from solvers.numerics.scaling import norms
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.optimal.head import Head
from solvers.worst_case.optimal.rest import block_nodes, value_rounding

_BANDS = 8


def band_functions(
    space: Spectral,
    near: Eigenfunctions,
    outer: Eigenfunctions,
    points: Array,
    weights: Array,
    integrates: bool,
) -> tuple[Head, Array]:
    """From what the symmetric set `outer` has beyond `near`, and their coefficients there.

    Unless the method `integrates`, b = 0.
    """
    parts = list(blocks(len(points), block_nodes(outer.size)))
    errors, squares = outer.integrals * float(integrates), np.zeros(outer.size)
    for part in parts:
        values = outer.real_values(points[part])
        errors -= values @ weights[part]
        squares += np.einsum("kj,kj->k", values, values)

    eigenvalues = space.eigenvalues(outer)
    far = np.flatnonzero(outer.outside(near) & (eigenvalues * errors != 0))
    far = far[np.argsort(-eigenvalues[far], kind="stable")]
    edges = np.geomspace(near.size, outer.size, _BANDS + 1)[1:-1].astype(int) - near.size
    bands = [band for band in np.split(far, edges) if len(band)]
    coefficients, sigmas = np.zeros((len(bands), outer.size)), np.empty(len(bands))
    for which, band in enumerate(bands):
        own = eigenvalues[band] * errors[band]
        coefficients[which, band] = own = own / norms(own)
        sigmas[which] = 1 / norms(own / np.sqrt(eigenvalues[band]))

    columns = np.hstack([coefficients @ outer.real_values(points[part]) for part in parts])
    rounding = np.abs(coefficients) @ (value_rounding(outer) * np.sqrt(squares))
    kept = (sizes := norms(columns)) > rounding
    integrals = coefficients[kept] @ outer.integrals
    head = Head(columns[kept].T, sigmas[kept], integrals, rounding[kept] / sizes[kept])
    return head, coefficients[kept]
