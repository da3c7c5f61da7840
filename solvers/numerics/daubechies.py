"""Daubechies's scaling function phi and wavelet psi, to rounding. Both have the support [0, width].

The vector v(t) = (phi(t), phi(t + 1), ...) on [0, 1) satisfies v(t) = T_b v(2t - b), where b is the
first binary digit of t. A floating-point number has finitely many digits, so finitely many products
lead to it from v(0), which is an eigenvector. Nothing is interpolated.
"""

from functools import cache, cached_property

import numpy as np

from solvers.numerics.arrays import Array
from solvers.numerics.clock import loading
from solvers.numerics.compiled import compiled

MOST_DIGITS = 1074  # that a float64 has after the binary point
# The ranges of the functions are bounded on as many dyadic cells as these two limits allow.
_PRODUCT_ENTRIES = 2**19
_MOST_PRODUCTS = 2**16
_HALVINGS = 64  # after which what still straddles an integer is below rounding


class Daubechies:
    """Level 0 holds the shifts of phi, and level j >= 1 those of psi(2^(j-1) x).

    Wherever there is a pair, phi comes first and psi second.
    """

    def __init__(self, order: int) -> None:
        with loading():
            import pywt  # slow to load

        wavelet = pywt.Wavelet(f"db{order}")
        self.width = width = 2 * order - 1
        self.masks = np.sqrt(2) * np.array([wavelet.rec_lo, wavelet.rec_hi])
        self.centre = float(self.masks[0] @ np.arange(width + 1) / 2)  # the integral of x phi(x)

        digit, row, column = np.ogrid[:2, :width, :width]
        padded = np.pad(self.masks, [(0, 0), (0, width)])  # negative taps land in the padding too
        self._matrices = np.ascontiguousarray(padded[:, 2 * row + digit - column])
        system = self._matrices[0, 0] - np.eye(width)
        system[-1] = 1  # the shifts of phi add up to 1
        self._at_integers = np.linalg.solve(system, np.eye(width)[-1])

    def local_values(self, x: Array, levels: int, all_shifts: bool = False) -> tuple[Array, Array]:
        """The functions whose support holds x, without the factor that normalises them.

        On each level x lies in a dyadic cell, whose number is twice that on the level before plus
        steps[point, level]. Then values[point, level, i] belongs to the shift cell - i. Unless
        `all_shifts`, it is 0 for a function that misses (0, 1).
        """
        x = np.where(x == self.width, np.nextafter(self.width, 0), x)  # Haar's jump at the end
        steps = np.zeros((len(x), levels), dtype=np.int64)
        values = np.zeros((len(x), levels, self.width))
        _refine(x, self._matrices, self._at_integers, all_shifts, steps, values)
        return steps, values

    def draw_squares(self, kinds: Array, rng: np.random.Generator) -> Array:
        """Points of [0, width] with the density phi^2 (kind 0) or psi^2 (kind 1), by rejection.

        A proposal is a fraction. The squares of its shifts are stacked, and a height picks one.
        """
        points, pending = np.empty(len(kinds)), np.arange(len(kinds))
        while len(pending):
            fractions, heights = rng.random((2, len(pending)))
            own = kinds[pending]
            values = self.local_values(fractions, 2, all_shifts=True)[1][np.arange(len(own)), own]
            below = np.cumsum(values**2, axis=1) <= (heights * self.peaks[own])[:, None]
            points[pending] = below.sum(axis=1) + fractions
            pending = pending[below[:, -1]]
        return points

    def antiderivatives(self, times: int, parts: int = 1) -> Array:
        """phi and psi, integrated once or twice from 0, at 0, 1 / parts, ..., width.

        Doubling maps this grid to itself, so the refinement equation is a linear system on it.
        """
        last = self.width * parts
        halves = 2 * np.arange(last + 1)[:, None] - parts * np.arange(self.width + 1)
        beyond = np.where(halves >= last, 1.0 if times == 1 else halves / parts - self.centre, 0)
        within = halves[..., None] == np.arange(1, last)
        masks = self.masks / 2**times
        known, unknown = masks @ beyond.T, np.einsum("fk,pkq->fpq", masks, within)
        inner = np.linalg.solve(np.eye(last - 1) - unknown[0, 1:-1], known[0, 1:-1])
        values = known + unknown @ inner
        values[1, -1] = 0  # exactly, by the vanishing moments
        return values

    @property
    def peaks(self) -> Array:
        """Upper bounds, good to about 1 %, on the suprema of the sums of the squared shifts."""
        return self._square_ranges[:, 1]

    @cached_property
    def digit_sensitivity(self) -> float:
        """The most by which the sum of the squared shifts of psi differs from its value at 0."""
        at_zero = np.sum(np.square(self._matrices[1, 0] @ self._at_integers))
        return float(np.abs(self._square_ranges[1] - at_zero).max())

    def oscillations(self, lows: Array, depths: Array, levels: int) -> Array:
        """For the dyadic cells [low, low + 2^-depth) and each level, a bound on how far the shifts
        get from their values at `low`: a Euclidean norm, over the root of `peaks`. It has the shape
        (cells, levels), and there must be more levels than any depth.
        """
        found = np.full((len(lows), levels), np.inf)
        numbers = np.ldexp(lows, depths).astype(np.int64)
        _oscillate(numbers, depths, self._matrices, self._enclosure, found)
        return np.minimum(found / np.sqrt(self.peaks[np.minimum(np.arange(levels), 1)]), 2)

    @cached_property
    def _enclosure(self) -> Array:
        """Every v(t) - v(0) is a combination of these columns, with factors between -1 and 1.

        They are discrete orthogonal polynomials, on which the products act almost one by one.
        """
        products, reach = self._long_products()
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, self.width), self.width - 1)
        directions = np.linalg.qr(powers).Q[:, 1:]
        corners = (products @ self._at_integers - self._at_integers) @ directions
        return directions * (np.abs(corners).max(axis=0) + _slope(products) * reach)

    def _long_products(self) -> tuple[Array, float]:
        """Those of phi's matrices for all digits of a length, and a bound on |v(t) - v(0)|."""
        products = np.eye(self.width)[None]
        while products.size <= _PRODUCT_ENTRIES and len(products) < _MOST_PRODUCTS:
            products = (self._matrices[0][:, None] @ products).reshape(-1, *products.shape[1:])
        distances = np.linalg.norm(products @ self._at_integers - self._at_integers, axis=-1)
        return products, distances.max() / (1 - _slope(products))

    @cached_property
    def _square_ranges(self) -> Array:
        """For phi and psi, a lower and an upper bound on the sum of the squared shifts."""
        (products, reach), ranges = self._long_products(), []
        for first in self._matrices:
            matrices = first[:, None] @ products
            norms = np.linalg.norm(matrices @ self._at_integers, axis=-1)
            slack = _slope(matrices) * reach
            ranges.append([max(norms.min() - slack, 0) ** 2, (norms.max() + slack) ** 2])
        return np.array(ranges)

    def halves_gram(self, levels: int) -> tuple[Array, Array]:
        """The Gram matrices, left and right of an integer, of the functions that straddle it.

        Each level has width - 1 of them, in the order of their shifts. Refining them sheds scaling
        functions that lie on one side, and those are orthonormal. The rest halves with each step.
        """
        count = self.width - 1
        spread = np.zeros((2, count, 3 * count))
        for shift in range(count):
            spread[:, shift, 2 * shift : 2 * shift + self.width + 1] = self.masks / np.sqrt(2)
        straddling = np.eye(levels * count, count)
        left, right = np.zeros((2, levels * count, levels * count))
        for level in range(1, levels + _HALVINGS):
            refined = straddling @ spread[0]
            if level < levels:
                refined[level * count : (level + 1) * count] = spread[1]
            before, straddling, after = np.split(refined, 3, axis=1)
            left += before @ before.T
            right += after @ after.T
        return left, right


daubechies = cache(Daubechies)


def _slope(matrices: Array) -> float:
    """A bound on their norms on vectors of the sum 0, such as v(t) - v(0)."""
    centred = matrices - matrices.mean(axis=-1, keepdims=True)
    return float(np.linalg.norm(centred, axis=(-2, -1)).max())


@compiled(fastmath={"contract"})
def _oscillate(numbers: Array, depths: Array, matrices: Array, first: Array, found: Array) -> None:
    """Carry the enclosure `first` through each cell's digits, from the last. Fills `found`."""
    width, columns = first.shape
    state, following = np.empty(width), np.empty(width)
    for cell in range(len(numbers)):
        found[cell, : depths[cell] + 1] = 0
        for column in range(columns):
            state[:] = first[:, column]
            for level in range(depths[cell], 0, -1):
                digit, square = (numbers[cell] >> (depths[cell] - level)) & 1, 0.0
                for i in range(width):
                    phi, psi = 0.0, 0.0
                    for k in range(width):
                        phi += matrices[0, digit, i, k] * state[k]
                        psi += matrices[1, digit, i, k] * state[k]
                    following[i] = phi
                    square += psi * psi
                found[cell, level] += np.sqrt(square)
                state, following = following, state
            found[cell, 0] += np.sqrt(np.sum(state * state))


@compiled
def _refine(
    x: Array, matrices: Array, at_integers: Array, all_shifts: bool, steps: Array, values: Array
) -> None:
    """Fill `steps` (n, levels) and `values` (n, levels, width) for `local_values`.

    `matrices` has the shape (phi or psi, digit, width, width), and `at_integers` is v(0).
    """
    _, levels, width = values.shape
    digits = np.zeros(MOST_DIGITS + levels, dtype=np.int64)
    states = np.empty((2, width))  # v on the latest two levels
    for point in range(len(x)):
        # The rest keeps its sign, because x - floor(x) would be rounded for a negative x.
        rest, depth = x[point] - np.trunc(x[point]), 0
        while depth < levels or abs(rest) > 0:
            digits[depth] = np.floor(2 * rest) - 2 * np.floor(rest)
            rest = 2 * rest - np.trunc(2 * rest)
            depth += 1

        for i in range(width):
            states[depth & 1, i] = at_integers[i]
        for place in range(depth - 1, -1, -1):
            digit, own, total = digits[place], place & 1, 0.0
            for i in range(width):
                phi, psi = 0.0, 0.0
                for k in range(width):
                    phi += matrices[0, digit, i, k] * states[1 - own, k]
                    psi += matrices[1, digit, i, k] * states[1 - own, k]
                states[own, i] = phi
                total += phi
                if place + 1 < levels:
                    values[point, place + 1, i] = psi
            for i in range(width):
                states[own, i] *= 2 - total  # the sum is 1, and the one thing that could drift
        for i in range(width):
            values[point, 0, i] = states[0, i]

        from_zero, from_one = x[point], x[point] - 1  # in cells
        for level in range(levels):
            if level < 2:
                steps[point, level] = (1 - 2 * level) * np.floor(x[point])
            else:
                steps[point, level] = digits[level - 2]
                from_zero, from_one = 2 * from_zero, 2 * from_one
            for i in range(width):
                if not all_shifts and (from_one >= i or from_zero < i + 1 - width):
                    values[point, level, i] = 0
