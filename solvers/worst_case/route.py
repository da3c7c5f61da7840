"""What a way to a bracket has to provide."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

from solvers import costs
from solvers.costs import Work
from solvers.numerics.arrays import Array
from solvers.numerics.lazy import lazy
from solvers.spectral.abilities import Lattice, Lattices
from solvers.worst_case.batch import Batch
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.forecast import expected_square, near_sizes
from solvers.worst_case.remainder import Products, Remainder, typical_remainder
from solvers.worst_case.result import Result

_MOST_BATCHED_M, _MOST_BATCHED_N, _MOST_BATCHED_NEAR = 48, 1500, 4096
# Over its size, the width of a step that can only raise the lower end: the larger, the better.
NO_UPPER_END = 1e30
_CAUTION = 1.25  # on the factor by which a step has missed its forecast


class Step(NamedTuple):
    """One thing that a route can do next."""

    route: type["Route"]
    variant: Any
    size: int
    work: Work  # without what the route has done already
    width: float  # that is expected of the bracket
    price: float  # the seconds by which steps are ranked

    def promises(self, tolerance: float) -> bool:
        """Whether it should meet the tolerance, although its forecast is rough."""
        return self.width <= self.route.aim * tolerance


class Route(ABC):
    """One way to a bracket. It knows nothing of the others.

    A route has *variants*. Each is a series of steps of growing *size*, mostly that of a near set,
    whose work grows and whose width falls. Where a step has missed its forecast, those of its
    variant are expected to miss theirs by the same factor.

    The planner makes routes without an error operator, and takes no step. So all but `take` must
    do without the nodes, although it may use what `take` has found.
    """

    name: ClassVar[str]
    aim: ClassVar[float] = 0.8  # of the tolerance

    def __init__(
        self, setting: Setting, error: ErrorOperator | None, catalogue: "Catalogue"
    ) -> None:
        self.setting, self._error, self.catalogue = setting, error, catalogue
        self.space, self.n, self.tolerance = setting.space, setting.n, setting.tolerance
        self.taken: dict[Any, tuple[int, float | None]] = {}  # the last size and width

    @staticmethod
    @abstractmethod
    def applies(setting: Setting) -> bool:
        """Whether it gives valid brackets there."""

    def variants(self) -> Iterable[Any]:
        """Hashable names for its series of steps."""
        return [None]

    def sizes(self, variant: Any) -> Iterable[int]:
        """Of the steps of a variant that are within the route's limits, ascending."""
        return [0]

    @abstractmethod
    def work(self, variant: Any, size: int) -> Work:
        """What a step would still cost."""

    @abstractmethod
    def width(self, variant: Any, size: int, known: Bracket) -> float:
        """The width that it expects of a step. `known` is the intersection of all so far."""

    @abstractmethod
    def take(self, step: Step, known: Bracket) -> Result | None:
        """Carry out a step. Once, it may give None instead, having revised its forecasts."""

    def shared_seconds(self, variant: Any) -> float:
        """The part of a step's work that another bracket of the trial usually has to do anyway."""
        return 0.0

    @staticmethod
    def products(variant: Any) -> Products | None:
        """How a step goes over the whole kernel matrix, if it does. Others can share its tiles."""
        return None

    def is_pilot(self, step: Step) -> bool:
        """Whether the step improves the forecasts enough to go before one that costs far more."""
        return False

    def record(self, step: Step, width: float | None) -> None:
        """Note the width that a step has reached. None leaves the forecasts as they are."""
        self.taken[step.variant] = step.size, width

    @property
    def error(self) -> ErrorOperator:
        """For `take`."""
        assert self._error is not None
        return self._error

    @property
    def remainder(self) -> Remainder:
        """At the nodes of the trial, or at typical ones."""
        return self._error.remainder if self._error else typical_remainder(self.space, self.n)

    def square(self, known: Bracket) -> float:
        """The squared error to expect: that of the forecast, moved into the bracket."""
        error = min(max(math.sqrt(expected_square(self.setting)), known.lower), known.upper)
        return max(error * error, 1e-300)

    def steps(self, known: Bracket) -> Iterator[Step]:
        """Those that are left, the cheapest first. Widths take time, so each waits its turn."""

        def priced(variant: Any) -> Iterator[tuple[float, Any, int, Work]]:
            done = self.taken.get(variant, (-1,))[0]
            for size in (size for size in self.sizes(variant) if size > done):
                work = self.work(variant, size)
                yield work.seconds - self.shared_seconds(variant), variant, size, work

        offers = heapq.merge(*map(priced, self.variants()), key=lambda offer: offer[0])
        for price, variant, size, work in offers:
            width = self.width(variant, size, known)
            last, reached = self.taken.get(variant, (0, None))
            if reached is not None and reached < math.inf:
                expected = max(self.width(variant, last, known), 1e-300)
                width = _CAUTION * reached * (width / expected)
            yield Step(type(self), variant, size, work, width, price)


class BatchRoute(Route):
    """One that takes a step for many small trials at once. It gives both ends and nothing else."""

    @staticmethod
    def applies(setting: Setting) -> bool:
        is_small = setting.kept.size <= _MOST_BATCHED_M and setting.n <= _MOST_BATCHED_N
        return setting.batched and is_small and not setting.lattice

    def sizes(self, variant: Any) -> Iterable[int]:
        span = self.setting.kept
        first = span.symmetric.size + span.size + 2
        return (
            near_sizes(self.space, first, _MOST_BATCHED_NEAR, 1.4)
            if self.space.reaches(first)
            else ()
        )

    def near_work(self, size: int) -> Work:
        """For one trial's overlaps with a near set, and its share of the calls."""
        rows = self.setting.kept.symmetric.size
        each = self.space.value_cost * costs.ELEMENT + rows * costs.MULTIPLY_ADD
        return Work(15 * costs.CALL + size * self.n * each, 3e7)

    @abstractmethod
    def take_all(self, step: Step, batch: Batch) -> Array:
        """The ends, shape (2, trials); NaN where there are none. No trial affects another."""

    def take(self, step: Step, known: Bracket) -> Result:
        raise TypeError(f"the route {self.name} takes whole batches")


class LatticeRoute(Route):
    """One that takes the sums of eigenvalues over the residues of a lattice."""

    @property
    def lattices(self) -> Lattices:
        assert self.space.lattices is not None
        return self.space.lattices

    @lazy
    def lattice(self) -> Lattice:
        """That of the trial."""
        assert self.error.lattice is not None
        return self.lattices.at(self.error.lattice, self.n)

    @property
    def sums_bytes(self) -> float:
        return self.n * (150 + 16 * self.space.d)


Catalogue = tuple[type[Route], ...]
