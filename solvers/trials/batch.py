"""Trials that are measured together: several seeds of cells that share their nodes."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from solvers.errors import SingularError
from solvers.least_squares.batched import BatchSolution, solve_batch
from solvers.least_squares.perturbation import Correction
from solvers.least_squares.problem import SMALL_M, Problem
from solvers.limits import RISK
from solvers.nodes.base import NodeBatch, Nodes
from solvers.numerics.arrays import Array
from solvers.numerics.lazy import lazy
from solvers.numerics.scaling import balanced
from solvers.trials.cell import Cell

Result = TypeVar("Result")


def _chernoff_spectrum(cell: Cell, nodes: Nodes) -> tuple[float, float] | None:
    """What the matrix Chernoff inequality says of H's eigenvalues, where it gives a full rank.

    One lies beyond t with a chance of at most m exp(-(1 - t + t log t) n / N).
    """
    if not cell.has_full_rank or balanced(nodes.scales)[1] != 1:  # the mean of H must be I
        return None
    spectral = cell.node_type.guarantee(cell.space, cell.m).spectral
    rest = 1 - math.log(cell.m / RISK) * spectral / cell.n_nodes  # t - t log t at both ends
    low, high = (math.e * math.exp(lambertw(-rest / math.e, k).real) for k in (-1, 0))
    return low, high


class TrialBatch:
    """What a `Quantity` is computed from: the trials of some seeds, in cells that differ in s.

    A trial is named by its position in the batch, from 0 to ``len(batch) - 1``. A run makes the
    batches, and no value may depend on which trials or cells come together in one.

    Attributes
    ----------
    spaces : list of Space
        One for each cell.
    cells : sequence of Cell
        Each has its `space`, `node_type`, `n_nodes` and `m`.
    seeds : ndarray, shape (trials,)
    nodes : NodeBatch
        `nodes.points` has the shape (trials, n, d). `nodes.scales`, the factors on the rows of a
        weighted problem, has the shape (trials, n) or is None. `nodes.trial(t)` gives one `Nodes`.
    quantities : collection of str
        The names of all the quantities that are computed from this batch.
    tolerance : float
        The relative width that a bracket should reach.
    threads : int
        How many cores the computation may use.
    singular : ndarray of bool, shape (trials,)
        The trials that have been found singular. Setting an entry marks that trial.

    Examples
    --------
    >>> import solvers
    >>> class WeightSum(solvers.Quantity):
    ...     name = "weight_sum"
    ...     variables = {"weight_sum": "sum of the cubature weights"}
    ...     def compute(self, batch):
    ...         return batch.each_trial(lambda t: batch.problem(t).cubature().sum().real)
    >>> round(solvers.trial(solvers.Space(2), 50, quantities=[WeightSum()])["weight_sum"], 9)
    1.0
    """

    def __init__(
        self,
        cells: Sequence[Cell],
        seeds: Array,
        nodes: NodeBatch,
        quantities: Collection[str],
        tolerance: float,
        threads: int,
        samples: Sequence[Array] = (),
        guesses: Sequence[Array] = (),
    ) -> None:
        self.cells, self.seeds, self.nodes = cells, seeds, nodes
        self.spaces = [cell.space for cell in cells]
        self.quantities, self.tolerance, self.threads = quantities, tolerance, threads
        self.singular = np.zeros(len(seeds), dtype=bool)
        self._samples, self._guesses = samples, guesses
        self._problems: dict[int, Problem] = {}
        self._shared: dict[Callable, Any] = {}

    def __len__(self) -> int:
        return len(self.seeds)

    @lazy
    def normal_equations(self) -> BatchSolution:
        """All trials solved at once, if m is small. It counts only where it is `accurate`."""
        span = self.cells[0].span
        if span.size <= SMALL_M:
            return solve_batch(span, self.nodes, self._samples, self._guesses)
        unknown = np.full((len(self._samples), len(self), span.size), np.nan)
        return BatchSolution(
            np.full((2, len(self)), np.nan),
            np.ones(len(self)),
            Correction(unknown, unknown[..., 0]),
            np.zeros(len(self), dtype=bool),
        )

    @property
    def iterations(self) -> Array:
        """For each trial, the steps of its longest iteration so far."""
        steps = np.zeros(len(self))
        for trial, problem in self._problems.items():
            steps[trial] = problem.iterations
        return steps

    def problem(self, trial: int) -> Problem:
        """The least-squares problem of one trial. All quantities share it and its factors.

        Parameters
        ----------
        trial : int
            The position in the batch.

        Returns
        -------
        Problem
            `coefficients(samples)` fits n samples, `cubature()` gives the n cubature weights, and
            `extremes` is the least and the largest eigenvalue of H. The first two raise
            SingularError if the trial is singular.

        Examples
        --------
        >>> import solvers
        >>> class Condition(solvers.Quantity):
        ...     name, variables = "condition", {"condition": "condition number of H"}
        ...     def compute(self, batch):
        ...         def ratio(trial):
        ...             least, largest = batch.problem(trial).extremes
        ...             return largest / least
        ...         return batch.each_trial(ratio)
        >>> found = solvers.trial(solvers.Space(1), 8, "lattice", m=3, quantities=[Condition()])
        >>> round(found["condition"], 9)
        1.0
        """
        if trial not in self._problems:
            cell, nodes, solved = self.cells[0], self.nodes.trial(trial), self.normal_equations
            low, high = solved.extremes[:, trial].tolist()
            known = (low, high) if solved.accurate[trial] else _chernoff_spectrum(cell, nodes)
            self._problems[trial] = Problem(cell.span, nodes, self.threads, known)
        return self._problems[trial]

    def shared(self, compute: Callable[["TrialBatch"], Result]) -> Result:
        """``compute(batch)``, evaluated once however many quantities ask for it.

        Parameters
        ----------
        compute : callable
            A function of the batch. Quantities share its result if they pass the same object.

        Returns
        -------
        What `compute` returned.

        Examples
        --------
        >>> def spans(batch):
        ...     return np.ptp(batch.nodes.points, axis=(1, 2))
        >>> import solvers
        >>> class Spread(solvers.Quantity):
        ...     name, variables = "spread", {"spread": "range of the coordinates"}
        ...     def compute(self, batch):
        ...         return batch.shared(spans)[:, None, None]
        >>> found = solvers.trial(solvers.Space(1), 8, "lattice", m=3, quantities=[Spread()])
        >>> round(found["spread"], 9)
        0.857142857
        """
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        return self._shared[compute]

    def each_trial(
        self, measure: Callable[[int], ArrayLike], columns: int = 1, where: Array | None = None
    ) -> Array:
        """Measure the trials one at a time, leaving out those that are known to be singular.

        Parameters
        ----------
        measure : callable
            Maps a trial's position to real values of shape (cells, columns), or (columns,) if they
            do not depend on s. If it raises SingularError, the trial is marked as singular.
        columns : int
            How many values it gives for a cell.
        where : ndarray of bool, shape (trials,), optional
            The trials to measure; by default all.

        Returns
        -------
        ndarray, shape (trials, cells, columns)
            NaN for the trials that were left out.

        Examples
        --------
        >>> import solvers
        >>> class Count(solvers.Quantity):
        ...     name, variables = "count", {"count": "number of nodes"}
        ...     def compute(self, batch):
        ...         return batch.each_trial(lambda trial: len(batch.nodes.points[trial]))
        >>> found = solvers.trial(solvers.Space(1), 8, "lattice", m=3, quantities=[Count()])
        >>> round(found["count"], 9)
        7.0
        """
        table = np.full((len(self), len(self.cells), columns), np.nan)
        chosen = ~self.singular if where is None else where & ~self.singular
        for trial in np.flatnonzero(chosen).tolist():
            try:
                table[trial] = measure(trial)
            except SingularError:
                self.singular[trial] = True
        return table
