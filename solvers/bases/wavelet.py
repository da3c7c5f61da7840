"""The Daubechies wavelets that meet (0, 1), on the union Omega of their supports.

Multiplied by sqrt|Omega| they are orthonormal under the uniform measure on Omega, but they are no
basis there: the space holds their series of finite norm. Ranks run through the levels, and within
a level through the shifts. The "degree" of level j is 2^j, so the weight is the degree to the 2s.
"""

from functools import lru_cache
from numbers import Integral

import numpy as np
from scipy import linalg, sparse

from solvers.bases.base import Basis, LocalBasis
from solvers.errors import NotApplicable
from solvers.kernels.base import AxisKernel
from solvers.kernels.wavelet import WaveletKernel
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.daubechies import Daubechies, daubechies
from solvers.numerics.series import Term, running_tails

_DEFAULT_ORDER = 2  # the smallest Omega among the continuous wavelets
_MAX_ORDER = 10
_LEVELS = np.arange(58)  # as many as have ranks within int64
_CELLS = 2 ** np.maximum(_LEVELS - 1, 0)  # into which each level cuts [0, 1]
_DRAWN_LEVELS = 35  # on finer ones, floating point has too few digits for a place within a cell
_DRAWN_AT_ONCE = 2**13  # the random streams depend on it
_VALUES_AT_ONCE = 512  # points, each with its values on all levels
_LEVEL_TIE = 1e-10  # weighted sums of levels this close are equal but for rounding


class Wavelet(LocalBasis):
    name = "wavelet"
    has_constant = False
    peak_growth = 1.0
    kernel_cost = 9.0

    @classmethod
    def configured(cls, norm: str | None, order: int | None) -> Basis:
        super().configured(norm, None)
        order = _DEFAULT_ORDER if order is None else order
        if (
            isinstance(order, bool)
            or not isinstance(order, Integral)
            or not 0 < order <= _MAX_ORDER
        ):
            raise ValueError(
                f"order = {order!r}: use a number of vanishing moments from 1 to {_MAX_ORDER}"
            )
        return cls(None, int(order))

    @property
    def family(self) -> Daubechies:
        return daubechies(self.order)

    @property
    def domain(self) -> tuple[float, float]:
        return 1.0 - self.family.width, float(self.family.width)

    @property
    def measure_mass(self) -> float:
        return 2.0 * self.family.width - 1

    @property
    def integration_mass(self) -> float:
        return self.measure_mass

    @property
    def order_depends_on_s(self) -> bool:
        return False

    @property
    def level_sizes(self) -> Array:
        return _CELLS + self.family.width - 1

    @property
    def level_starts(self) -> Array:
        return np.cumsum(self.level_sizes) - self.level_sizes

    def rank(self, levels: Array, shifts: Array) -> Array:
        return self.level_starts[levels] + self.family.width - 1 + shifts

    def levels(self, ranks: Array | int) -> Array:
        return np.searchsorted(self.level_starts, ranks, side="right") - 1

    def degrees(self, count: int) -> Array:
        return 2.0 ** self.levels(np.arange(count))

    def weight(self, degrees: Array, s: float) -> Array:
        return degrees ** (2 * s)

    def peak(self, degrees: Array) -> Array:
        """This bounds even the sum of the squared functions of the level."""
        of_phi, of_psi = self.measure_mass * self.family.peaks
        return np.where(degrees > 1, of_psi * degrees / 2, of_phi)

    def whole_levels(self, factors: tuple[float, ...], m: int) -> int:
        """Axis by axis, keep the different weighted sums of levels, with their sizes."""
        sums, counts = np.zeros(1), np.ones(1)
        for factor in factors:
            combined = np.add.outer(sums, factor * _LEVELS).ravel()
            order = np.argsort(combined)
            combined, sizes = combined[order], np.outer(counts, self.level_sizes).ravel()[order]
            distinct = np.flatnonzero(np.diff(combined, prepend=-1) > _LEVEL_TIE * combined)
            sums, counts = combined[distinct], np.add.reduceat(sizes, distinct)
            # The first sum that no longer fits stays, and keeps all later ones out.
            kept = np.searchsorted(np.cumsum(counts), m, side="right") + 1
            sums, counts = sums[:kept], np.minimum(counts[:kept], m + 1)
        if len(counts) == 1:
            raise NotApplicable(
                f"m = {m} is less than the {self.family.width}^{len(factors)} functions of level 0 "
                f"of the wavelets of order {self.order}; raise n or m, or lower the order"
            )
        return int(counts[:-1].sum())

    def tails(self, term: Term, decay: float, count: int) -> Array:
        """From level 1 on, `term` must be a pure power."""
        ranks = np.arange(self.level_starts[self.levels(count) + 2])
        terms = term(self.degrees(len(ranks)))
        beyond = self._finer_levels(self.levels(ranks[-1]), decay)
        return running_tails(terms, terms[-1] * beyond if decay > 1 else np.inf)[: count + 1]

    def _finer_levels(self, level: Array, decay: float) -> float:
        """The sum of 2^(-decay (j - level)) over all functions of the levels j > level > 0."""
        return _CELLS[level] * _geometric(decay - 1) + (self.family.width - 1) * _geometric(decay)

    def kept_peaks(self, count: int) -> Array:
        # A level counts in full as soon as its first function is in the span.
        return self.peak(self.degrees(count)) * np.isin(np.arange(count), self.level_starts)

    def left_out_peaks(self, s: float, count: int, factor: Term) -> tuple[Array, Array]:
        # A level counts in full as long as its last function is left out.
        ends = self.level_starts[1 : self.levels(count) + 3] - 1
        degrees, terms = 2.0**_LEVELS, np.zeros(ends[-1] + 1)
        levels = self.eigenvalue(degrees, s) * self.peak(degrees) * factor(degrees)
        terms[ends] = levels[: len(ends)]
        finer = levels[len(ends) :].sum() + levels[-1] * _geometric(2 * s - 1)
        return terms, running_tails(terms, finer)

    def _local_values(self, x: Array, levels: int) -> tuple[Array, Array]:
        """Ranks and values, of shape (len(x), levels, width). A rank with the value 0 is void."""
        cells, values = self.family.local_values(x, levels)
        for level in range(1, levels):
            cells[:, level] += 2 * cells[:, level - 1]
        ranks = self.rank(_LEVELS[:levels], cells)[..., None] + np.arange(1 - self.family.width, 1)
        return ranks, values[..., ::-1] * np.sqrt(self.measure_mass * _CELLS[:levels, None])

    def sparse_values(self, x: Array, count: int) -> sparse.csr_array:
        ranks, values = self._local_values(x, int(self.levels(count - 1)) + 1)
        kept = (values != 0) & (ranks < count)
        starts = np.append(0, np.cumsum(kept.sum(axis=(1, 2))))
        return sparse.csr_array((values[kept], ranks[kept], starts), shape=(len(x), count))

    def support_shares(self, count: int) -> Array:
        return self.family.width / self.measure_mass / _CELLS[self.levels(np.arange(count))]

    @property
    def point_operations(self) -> float:
        return 800 + 40 * self.family.width**2

    def draw_squares(self, ranks: Array, rng: np.random.Generator) -> Array:
        points = np.empty(len(ranks))
        for part in blocks(len(ranks), _DRAWN_AT_ONCE):
            shifts, cells = self._shifts_and_cells(ranks[part])
            kinds = np.minimum(self.levels(ranks[part]), 1)
            points[part] = (shifts + self.family.draw_squares(kinds, rng)) / cells
        return points

    def far_start(self, count: int) -> int:
        return int(self.level_starts[self.levels(count - 1) + 1])

    def _far_shares(self, start: int, s: float) -> Array:
        """The probability of each level that is drawn, and last that of all finer ones."""
        first, levels = self.levels(start), _LEVELS[:_DRAWN_LEVELS]
        eigenvalues = (levels >= first) * 4.0 ** (-s * np.maximum(levels - first, 0))
        finer = self._finer_levels(levels[-1], 2 * s) * eigenvalues[-1]
        shares = np.append(eigenvalues * self.level_sizes[levels], finer)
        return shares / shares.sum()

    def draw_far(self, start: int, s: float, size: int, rng: np.random.Generator) -> Array:
        choices, points = rng.random((2, size))
        levels = np.searchsorted(np.cumsum(self._far_shares(start, s))[:-1], choices, side="right")
        drawn = levels < _DRAWN_LEVELS  # the others stay uniform on [0, 1], their weak limit
        within = (points[drawn] * self.level_sizes[levels[drawn]]).astype(np.int64)
        points[drawn] = self.draw_squares(self.level_starts[levels[drawn]] + within, rng)
        return points

    def far_density(self, start: int, s: float, x: Array) -> Array:
        shares = self._far_shares(start, s)
        factors = shares[:-1] / self.level_sizes[:_DRAWN_LEVELS]
        density = shares[-1] * self.integration_density(x)
        for part in blocks(len(x), _VALUES_AT_ONCE):
            _, values = self._local_values(x[part], _DRAWN_LEVELS)
            density[part] += np.square(values).sum(axis=2) @ factors
        return density

    def _shifts_and_cells(self, ranks: Array) -> tuple[Array, Array]:
        """The shift of each function, and into how many cells its level cuts [0, 1]."""
        levels = self.levels(ranks)
        return ranks - self.rank(levels, np.array(0)), _CELLS[levels]

    def integrals(self, count: int) -> Array:
        return self._integrals_of(np.arange(count))

    def _integrals_of(self, ranks: Array) -> Array:
        """Over [0, 1], for ranks of any shape."""
        shifts, cells = self._shifts_and_cells(ranks)
        ends = np.clip([-shifts, cells - shifts], 0, self.family.width)
        at_zero, at_one = self.family.antiderivatives(1)[np.minimum(self.levels(ranks), 1), ends]
        return np.sqrt(self.measure_mass / cells) * (at_one - at_zero)

    def integration_density(self, x: Array) -> Array:
        return self.measure_mass * ((x >= 0) & (x <= 1))

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel:
        return WaveletKernel(self.family, x, s * power, self.measure_mass)

    def kernel_integrals(self, x: Array, s: float) -> tuple[float, Array]:
        # Level j adds about 4^(-sj), so that the levels left out are below rounding.
        eigenvalues = self.eigenvalue(2.0**_LEVELS, s)
        integrable = np.union1d(np.append(*self._straddling(len(_LEVELS))), self.family.width - 1)
        double = eigenvalues[self.levels(integrable)] @ self._integrals_of(integrable) ** 2
        single = np.empty(len(x))
        for part in blocks(len(x), _VALUES_AT_ONCE):
            ranks, values = self._local_values(x[part], len(_LEVELS))
            values *= self._integrals_of(np.where(values != 0, ranks, 0))
            single[part] = values.sum(axis=2) @ eigenvalues
        return float(double), single

    def _straddling(self, levels: int) -> tuple[Array, Array]:
        """The ranks of the functions that reach across 0, and across 1."""
        shifts = np.arange(1 - self.family.width, 0)
        across_zero = self.rank(_LEVELS[:levels, None], shifts)
        return across_zero.ravel(), (across_zero + _CELLS[:levels, None]).ravel()

    def cube_factor(self, count: int) -> sparse.csc_array:
        ranks, triangle = _boundary_factor(self, int(self.levels(count - 1)) + 1)
        rows, columns = np.triu_indices(int(np.searchsorted(ranks, count)))
        interior = np.setdiff1d(np.arange(count), ranks)
        entries = np.append(triangle[rows, columns], np.ones(len(interior)))
        places = np.append(ranks[rows], interior), np.append(ranks[columns], interior)
        return sparse.csc_array((np.sqrt(self.measure_mass) * entries, places), (count, count))


def _geometric(decay: float) -> float:
    """The sum of 2^(-decay j) over j >= 1."""
    return float(2.0**-decay / -np.expm1(-decay * np.log(2))) if decay > 0 else np.inf


@lru_cache(maxsize=64)
def _boundary_factor(basis: Wavelet, levels: int) -> tuple[Array, Array]:
    """The ranks that reach out of [0, 1], and a triangular factor of their Gram matrix within."""
    across = basis._straddling(levels)
    ranks = np.union1d(*across)
    gram = np.eye(len(ranks))
    for own, outside in zip(across, basis.family.halves_gram(levels), strict=True):
        places = np.searchsorted(ranks, own)
        gram[np.ix_(places, places)] -= outside
    # Within [0, 1] they are linearly dependent, so Cholesky's method would break down.
    eigenvalues, vectors = linalg.eigh(gram)
    return ranks, np.linalg.qr((vectors * np.sqrt(np.maximum(eigenvalues, 0))).T).R
