"""What a researcher would write with NumPy, SciPy and FINUFFT.

The rivals get our nodes, index sets and exact coefficients for nothing: they are not timed.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh, lsqr

from benchmarks.harness import TimedCall
from solvers import Space
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.streams import uniforms

Array = np.ndarray
TOLERANCE = 1e-9


def paper_m(n: int) -> int:
    return math.floor(n / (4 * math.log(n)))


def fourier_matrix(points: Array, indices: Array) -> Array:
    matrix = np.empty((len(points), len(indices)), dtype=complex)
    for start in range(0, len(points), 256):  # in blocks, or the temporaries double the memory
        rows = slice(start, start + 256)
        matrix[rows] = np.exp(2j * np.pi * (points[rows] @ indices.T))
    return matrix


def dense_operator(points: Array, indices: Array) -> LinearOperator:
    matrix = fourier_matrix(points, indices)
    return LinearOperator(
        matrix.shape, lambda c: matrix @ c, lambda y: (y.conj() @ matrix).conj(), dtype=complex
    )


def finufft_operator(points: Array, indices: Array) -> LinearOperator:
    import finufft

    reach = np.abs(indices).max(axis=0)
    box, places = tuple(map(int, 2 * reach + 1)), tuple((indices + reach).T)
    plan = finufft.Plan(2, box, eps=TOLERANCE, isign=1, nthreads=1)
    plan.setpts(*np.ascontiguousarray(2 * np.pi * points.T))

    def forward(coefficients: Array) -> Array:
        modes = np.zeros(box, dtype=complex)
        modes[places] = coefficients
        return plan.execute(modes)

    shape = len(points), len(indices)
    return LinearOperator(shape, forward, lambda y: plan.execute_adjoint(y)[places], dtype=complex)


def lsqr_trial(
    make_operator: Callable[[Array, Array], LinearOperator], d: int, n: int
) -> TimedCall:
    """The aliasing error of `kink`."""
    space, m, kink = Space(d), paper_m(n), FUNCTIONS["kink"]
    points, indices = uniforms("random", d, n, [0])[0], space.indices(m)
    exact = kink.project(space, m, n).coefficients

    def work() -> float:
        samples = kink.samples(space, points).astype(complex)
        fit, reason, *_ = lsqr(make_operator(points, indices), samples, 0, TOLERANCE, TOLERANCE)
        assert reason in (1, 2)
        return float(np.linalg.norm(fit - exact))

    return work


def extreme_eigenvalues(points: Array, indices: Array) -> Array:
    matrix = np.exp(2j * np.pi * (points @ indices.T))
    return np.linalg.eigvalsh(matrix.conj().T @ matrix / len(points))[[0, -1]]


def stability_loop(d: int, n: int, seeds: int) -> TimedCall:
    """The extreme eigenvalues at our first nodes. Then it draws its own, and keeps nothing."""
    indices = Space(d).indices(paper_m(n)).astype(float)
    first, rng = uniforms("random", d, n, range(100)), np.random.default_rng(0)

    def work() -> list[Array]:
        kept = [extreme_eigenvalues(nodes, indices) for nodes in first]
        for _ in range(seeds - len(kept)):
            extreme_eigenvalues(rng.random((n, d)), indices)
        return kept

    return work


def _kernel(points: Array, s: int) -> Array:
    """The `plain` kernel for s = 1 or 2, from the closed form of its Poisson sum."""
    slope, offset = (0, np.pi) if s == 1 else (np.pi**2, np.pi / 2)
    q = np.exp(-2 * np.pi)
    slope, offset = slope / (1 - q), offset / (1 - q) + slope * q / (1 - q) ** 2
    kernel = np.ones((len(points), len(points)))
    for x in points.T:
        t = np.abs(x[:, None] - x)
        decay = np.exp(-2 * np.pi * t)
        kernel *= (offset + slope * t) * decay + (offset + slope * (1 - t)) * (q / decay)
    return kernel


def _top_eigenvalue(diagonal: Array, columns: Array) -> float:
    def product(x: Array) -> Array:
        return diagonal * x + ((columns @ x).conj() @ columns).conj()

    operator = LinearOperator((len(diagonal),) * 2, product, dtype=complex)
    return float(eigsh(operator, 1, tol=1e-8, return_eigenvectors=False)[0])


def dense_brackets(d: int, s: int, n: int, tolerance: float) -> TimedCall:
    """The L2 error's bracket, and the integration error. The near set doubles until it will do."""
    m, points = paper_m(n), uniforms("random", d, n, [0])[0]
    indices = Space(d, s).indices(512 * m).astype(float)
    indices = indices[np.lexsort((*indices.T[::-1], np.prod(1 + indices**2, axis=1)))]
    eigenvalues = np.prod(1 + indices**2, axis=1) ** -s

    def work() -> tuple[float, float, float]:
        solve = np.linalg.pinv(fourier_matrix(points, indices[:m]))
        kernel = _kernel(points, s)
        smoothed = solve.real @ kernel + 1j * (solve.imag @ kernel)
        weights = solve[0]
        integration = math.sqrt(1 - 2 * weights.sum().real + (smoothed[0] @ weights.conj()).real)
        whole, size, aliases = smoothed @ solve.conj().T, 4 * m, np.empty((m, 0))
        while True:
            more = slice(aliases.shape[1], size)
            new = solve @ fourier_matrix(points, indices[more]) * np.sqrt(eigenvalues[more])
            aliases = np.hstack([aliases, new])
            values, vectors = np.linalg.eigh(whole - aliases @ aliases.conj().T)
            columns = np.hstack([aliases[:, m:], vectors * np.sqrt(np.maximum(values, 0))])
            lower, upper = (
                math.sqrt(_top_eigenvalue(np.append(eigenvalues[m:size], [far] * m), columns))
                for far in (0, eigenvalues[size])
            )
            if upper <= lower * (1 + tolerance):
                return lower, upper, integration
            size *= 2

    return work


def qmcpy_error(d: int, n: int) -> TimedCall:
    """The worst-case error of equal weights, from QMCPy's Korobov kernel in bands of rows."""
    from qmcpy import KernelShiftInvar

    kernel = KernelShiftInvar(d, lengthscales=[1.0] * d, alpha=1)
    points = uniforms("random", d, n, [0])[0]

    def work() -> float:
        bands = np.array_split(points, n // 20)
        return math.sqrt(sum(kernel(band[:, None], points).sum() for band in bands) / n**2 - 1)

    return work
